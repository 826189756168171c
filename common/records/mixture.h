/*
 * Finds where text goes on in another encoding. Nearly any bytes convert from UTF-16 or a code
 * page without an error, so such a part would otherwise become records of nonsense.
 */
#ifndef COMMON_RECORDS_MIXTURE_H
#define COMMON_RECORDS_MIXTURE_H

#include "common/slice.h"

/* Fewer lines of UTF-8 could be UTF-16 that has the byte of an LF in its characters, like U+4E0A.
 */
#define UTF8_LINES_ENOUGH 3

enum text_width {
    WIDTH_8_BITS,
    WIDTH_16_BITS_LITTLE,
    WIDTH_16_BITS_BIG,
    WIDTH_OTHER, /* nothing is looked for */
};

/* The bytes since the last NUL, read as UTF-8 text. */
struct utf8_run {
    bool is_broken;
    bool is_beyond_ascii;
    uint64_t lines; /* that have ended since then */
    char pending[sizeof(uint32_t)];
    size_t pending_size;
};

/* Set `width`, zero the rest. */
struct mixture {
    enum text_width width;
    uint64_t recent; /* the last bytes, with the newest lowest */
    uint64_t count;  /* of all bytes */
    uint64_t ascii;  /* how many of the last ones are an LF and then ASCII text */
    struct utf8_run utf8;
};

/* Takes the next bytes. Returns how many come before the first sign of another encoding. */
size_t mixture_scan(struct mixture *mixture, struct slice bytes);

/* Whether the end of the text, after those bytes, is such a sign. */
bool mixture_shows_at_end(const struct mixture *mixture);

/* Printable ASCII, a tab or a line end. */
static inline bool is_ascii_text(unsigned char byte)
{
    return (byte >= ' ' && byte <= '~') || byte == '\t' || byte == '\n' || byte == '\r';
}

#endif
