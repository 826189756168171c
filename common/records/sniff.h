/* Detects a text's encoding from its bytes, a change of encoding within it, and binary files. */
#ifndef COMMON_RECORDS_SNIFF_H
#define COMMON_RECORDS_SNIFF_H

#include "common/slice.h"

/* The encoding that a byte-order mark or the shape of UTF-16 shows, or NULL. */
const char *sniff_encoding(struct slice start);

/* The kind of binary file that starts so, as in "compressed with gzip", or NULL. */
const char *sniff_binary(struct slice start);

/*
 * Whether more bytes are unlikely to change the answers. A first line is enough, so that a slow
 * pipe is not held up. Where the user named an encoding, only a mark is waited for.
 */
bool sniff_has_enough(struct slice start, bool encoding_is_named);

/* Whether a line that was cut as 8-bit text is UTF-16. `rest` is what has come after its LF. */
bool sniff_line_is_wide(struct slice line, struct slice rest);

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
    uint64_t all_lines;
    uint64_t lines; /* that have ended since it went beyond ASCII */
    char pending[sizeof(uint32_t)];
    size_t pending_size;
};

/*
 * Finds where text goes on in another encoding. Nearly any bytes convert from UTF-16 or a code
 * page without an error, so such a part would otherwise become records of nonsense.
 * Set `width`, and zero the rest.
 */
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

#endif
