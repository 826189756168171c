/* Reads requests as their bytes arrive: RESP arrays of bulk strings, or words on a line. */
#ifndef BROKER_CALL_REQUEST_H
#define BROKER_CALL_REQUEST_H

#include "common/buffer.h"
#include "common/status.h"

struct request_limits {
    size_t bytes;
    size_t words;
    const char *advice; /* ends the message of a refusal */
};

/* It points into the input and the parser. A blank line has no words. */
struct request {
    struct slice *words;
    size_t count;
    struct slice raw;
};

/* The memory that a connection's requests take, for backpressure. */
struct footprint {
    size_t unfinished_bytes; /* of the requests that have not run yet */
    size_t expected_bytes;   /* what those will probably come to; never less than they are */
    size_t parsed_memory;    /* that holds them, besides the input */
    size_t reply_bytes;      /* of a reply whose command has run, and that is not in the output */
};

/* A transaction, or a body in chunks, is expected to grow to this many times its size. */
#define UNDECLARED_FACTOR 4

/* A zeroed parser is at the start of a request. */
struct request_parser {
    size_t position;   /* of the first byte that has not been understood */
    size_t words_left; /* of those that the array declared */
    size_t word_bytes; /* that the unfinished word declared, or 0 */
    struct buffer spans;
    struct buffer words;
};

enum request_outcome {
    REQUEST_COMPLETE,
    REQUEST_PARTIAL,
    REQUEST_REFUSED, /* and the stream cannot be followed any further */
};

/*
 * The input starts at the request's first byte. It may have grown and moved since the last call,
 * and parsing resumes where it stopped. A complete request is given again until request_next.
 */
enum request_outcome request_parse(struct request_parser *parser, struct slice input,
                                   const struct request_limits *limits, struct request *request,
                                   struct error *error);

/* The size of the request under way, if its further words are like those so far. */
size_t request_expected_bytes(const struct request_parser *parser);

void request_next(struct request_parser *parser);
void request_parser_free(struct request_parser *parser);

#endif
