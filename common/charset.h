/* Character sets, through iconv. */
#ifndef COMMON_CHARSET_H
#define COMMON_CHARSET_H

#include <iconv.h>

#include "common/buffer.h"

#define CHARSET_UTF8 "UTF-8"

struct converter {
    iconv_t iconv;
    const struct correction *corrections; /* to what iconv gives; may be NULL */
};

/* False if a name is unknown, or asks iconv to drop or change characters, as //IGNORE does. */
bool charset_open(const char *from, const char *to, struct converter *converter);
void charset_close(struct converter converter);

bool charset_is_known(const char *name);

/* The character set whose byte-order mark the bytes start with, or NULL. */
const char *charset_of_mark(struct slice bytes);

/*
 * Appends what it can convert, and takes that off `text`. Returns 0, EILSEQ at a character that is
 * invalid or has no counterpart, EINVAL at one that is cut short, or ENOMEM. A NULL `text` is the
 * end, and gives what the converter held back.
 */
int charset_convert(struct converter converter, struct slice *text, struct buffer *out);

/* Converts a whole text in place, as far as `position`. It can also return ENOENT, for the name. */
int charset_to_utf8(const char *charset, struct buffer *text, size_t *position);

#endif
