/* Splits the body of a push into records, a step at a time. */
#ifndef BROKER_HTTP_ROUTES_SPLIT_H
#define BROKER_HTTP_ROUTES_SPLIT_H

#include "broker/http/exchange/exchange.h"
#include "common/records/reader.h"

/* A zeroed one is at the start. */
struct split_body {
    struct excerpt charset;
    struct reader reader;
    bool is_json; /* one value or an array, which is parsed once the reader has decoded all of it */
    size_t fed;   /* bytes of the body */
    size_t parsed; /* bytes of that JSON */
    bool is_complete;

    struct buffer records; /* as values of encoder.h */
    uint64_t record_count;
    uint64_t record_bytes;

    /* What envelopes add. */
    struct buffer attributes; /* a value for each record */
    uint8_t priority;
    struct buffer group;
};

/* Whether the request asks for its body to be split. False also after a failure. */
bool split_is_wanted(struct exchange *exchange);

/* Does one step. Returns the records once it has all, and else NULL. */
const struct split_body *split_step(struct exchange *exchange);

#endif
