/*
 * Cuts a stream of bytes into records, for the command line and for HTTP. It does no I/O: the
 * caller feeds it chunks, and takes the records out after each. It holds one chunk and one
 * unfinished record.
 */
#ifndef COMMON_RECORDS_READER_H
#define COMMON_RECORDS_READER_H

#include "common/charset.h"
#include "common/records/csv.h"
#include "common/records/format.h"
#include "common/records/json_array.h"
#include "common/records/sniff.h"

/* Turns text, however it was saved, into UTF-8 with LF line ends. Set only the first two. */
struct decoder {
    const char *named; /* the user's encoding, or NULL; what the text itself shows wins */
    bool keeps_line_ends;

    const char *encoding;         /* NULL until it is chosen */
    struct buffer start;          /* the input until then */
    struct transcoder transcoder; /* closed for UTF-8 */
    struct mixture mixture;
    bool after_cr;
};

/* A place in a text. Both count from 0. */
struct text_position {
    uint64_t line;
    uint64_t byte; /* in the line */
};

/* Set `format`, `decoder.named`, `skip` and what is known of `csv`; zero the rest. */
struct reader {
    const struct format *format;
    struct decoder decoder;
    uint64_t skip; /* records still to pass over; these are not checked */

    struct buffer text;
    size_t start;    /* of the next piece */
    size_t searched; /* no separator lies between `start` and here */
    struct buffer scratch;
    bool ended;

    struct csv csv;
    struct json_array array;
    struct text_position position; /* of `start`, in JSON */
    struct buffer opening;         /* the first of the text, in lines */

    /* The last record's priority, group and attributes, which live as long as it; else zeroes. */
    struct envelope envelope;

    uint64_t pieces; /* the number of the last record's line or piece, or of the one at fault */
    struct flaw flaw;
};

void reader_free(struct reader *reader);

/* Only at the start or after READ_NEEDS_INPUT. An empty chunk is the end. */
void reader_feed(struct reader *reader, struct slice chunk);

/* The record lives until the next call. */
enum read_outcome reader_next(struct reader *reader, struct slice *record);

/* What it was fed and has not given as records, decoded as far as it could be. */
struct slice reader_rest(const struct reader *reader);

/* FORMAT_CSV or FORMAT_JSON if lines were plainly that, by the text and its file's name. */
enum format_id reader_guess_format(const struct reader *reader, const char *name);

#endif
