/* The text encodings of writers and readers: common/charset.h with the library's failures. */
#ifndef CLIENT_STREAM_ENCODING_H
#define CLIENT_STREAM_ENCODING_H

#include "client/handle/failure.h"
#include "common/charset.h"
#include "common/media_type.h"

#define ENCODING_NAME_SIZE 64

struct encoding {
    char name[ENCODING_NAME_SIZE];
    struct charset_form form;
};

/* NULL is UTF-8. An unknown name is INVALID. */
blockq_status encoding_find(struct encoding *encoding, const char *name, struct failure *failure);

/* The `encoding` in a map of properties as FILE.META gives it, or NULL. */
const char *encoding_property(const blockq_reply *meta);

/* A zeroed struct is closed, and passes bytes on as they are. */
struct conversion {
    const char *from;
    const char *to;
    struct transcoder transcoder;
    struct buffer output;
};

/* The names must outlive it. */
blockq_status conversion_open(struct conversion *conversion, const char *from, const char *to,
                              struct failure *failure);
void conversion_close(struct conversion *conversion);

/*
 * Converts the next piece, or with NULL ends the text. It gives bytes that last until the next
 * call: after a failure, those before the fault.
 */
blockq_status conversion_feed(struct conversion *conversion, const struct slice *piece,
                              struct slice *converted, struct failure *failure);

#endif
