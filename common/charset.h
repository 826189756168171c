/* Character sets, through iconv: what one is like, and converting a text whole or in pieces. */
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

#define LINE_END_BYTES_MAX 4

struct charset_form {
    char line_end[LINE_END_BYTES_MAX];
    size_t line_end_size; /* 0 if it has no line feed */
    bool has_mark; /* a text begins with a byte-order mark, without which it cannot be read */
};

/* How a character set writes text. Returns 0, ENOENT for an unknown name, or ENOMEM. */
int charset_describe(const char *name, struct charset_form *form);

/* Converts a stream whose pieces may end inside a character. A zeroed struct is closed. */
struct transcoder {
    bool is_open;
    bool drops_mark; /* UTF-8's byte-order mark, at the start of the input */
    struct converter converter;
    uint64_t offset;       /* in the input, of the first byte that is not converted */
    struct buffer pending; /* the bytes from there on: a cut character, or an invalid one */
};

/* False as for charset_open. */
bool transcoder_open(struct transcoder *transcoder, const char *from, const char *to);
void transcoder_close(struct transcoder *transcoder);

/* Appends what it can convert. Returns 0, EILSEQ or ENOMEM. */
int transcoder_feed(struct transcoder *transcoder, struct slice piece, struct buffer *out);

/* Appends what the converter held back. Returns 0, EINVAL if a character is cut, or ENOMEM. */
int transcoder_end(struct transcoder *transcoder, struct buffer *out);

#endif
