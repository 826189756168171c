/* Turns text, however it was saved, into UTF-8 with LF line ends, a chunk at a time. */
#ifndef COMMON_RECORDS_DECODER_H
#define COMMON_RECORDS_DECODER_H

#include "common/charset.h"
#include "common/records/format.h"
#include "common/records/sniff.h"

/* Set the first two, zero the rest. */
struct decoder {
    const char *named; /* the user's encoding, or NULL; what the text itself shows wins */
    bool keeps_line_ends;

    const char *encoding;         /* NULL until it is chosen */
    struct buffer start;          /* the input until then */
    struct transcoder transcoder; /* closed for UTF-8 */
    struct mixture mixture;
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
