/* What streams need to know of a named encoding, and conversion to and from it, piece by piece. */
#ifndef CLIENT_STREAM_ENCODING_H
#define CLIENT_STREAM_ENCODING_H

#include "client/base/failure.h"
#include "common/charset.h"
#include "common/media_type.h"

#define ENCODING_NAME_SIZE 64
#define LINE_END_BYTES_MAX 4

struct encoding {
    char name[ENCODING_NAME_SIZE];
    char line_end[LINE_END_BYTES_MAX];
    size_t line_end_size; /* 0 if it has no line feed */
    bool has_mark;        /* a text begins with a mark, without which the rest cannot be read */
};

/* NULL is UTF-8. An unknown name is INVALID. */
blockq_status encoding_find(struct encoding *encoding, const char *name, struct failure *failure);

/* The `encoding` in a map of properties as FILE.META gives it, or NULL. */
const char *encoding_property(const blockq_reply *meta);

/* A zeroed struct is closed, and passes bytes on as they are. */
struct transcoder {
    bool is_open;
    struct converter converter;
    const char *from;
    const char *to;
    uint64_t offset;       /* in the input, of the first byte that is not converted */
    struct buffer pending; /* the start of a character that the last piece cut */
    struct buffer output;
};

/* The names must outlive it. */
blockq_status transcoder_open(struct transcoder *transcoder, const char *from, const char *to,
                              struct failure *failure);
void transcoder_close(struct transcoder *transcoder);

/* Each gives bytes that last until the next call: after a failure, those before the fault. */
blockq_status transcoder_feed(struct transcoder *transcoder, struct slice piece,
                              struct slice *converted, struct failure *failure);
blockq_status transcoder_end(struct transcoder *transcoder, struct slice *converted,
                             struct failure *failure);

#endif
