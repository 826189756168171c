/* Tells what input is from its bytes, where they leave no doubt. */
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

#endif
