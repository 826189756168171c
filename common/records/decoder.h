/* Turns text, however it was saved, into UTF-8 with LF line ends, a chunk at a time. */
#ifndef COMMON_RECORDS_DECODER_H
#define COMMON_RECORDS_DECODER_H

#include "common/charset.h"
#include "common/records/flaw.h"
#include "common/records/mixture.h"

/* Set the first two, zero the rest. */
struct decoder {
    const char *named; /* the user's encoding, or NULL; what the text itself shows wins */
    bool keeps_line_ends;

    const char *encoding; /* NULL until it is settled */
    bool converts;
    struct converter converter;
    struct mixture mixture;
    struct buffer pending; /* the start while the encoding is open; later, a cut character */
    bool after_cr;
};

void decoder_free(struct decoder *decoder);

/*
 * Appends what can be decoded so far. An empty chunk is the end. After a failure, `out` holds all
 * that came before the bad bytes. Text that is taken for UTF-8 is passed on unchecked.
 */
enum status decoder_feed(struct decoder *decoder, struct slice chunk, struct buffer *out,
                         struct flaw *flaw);

#endif
