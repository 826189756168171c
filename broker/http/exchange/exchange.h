/*
 * One HTTP request and its response, as a route sees them. The first failure sticks, as in a change
 * of the store: after it no command runs, and the problem becomes the response.
 */
#ifndef BROKER_HTTP_EXCHANGE_EXCHANGE_H
#define BROKER_HTTP_EXCHANGE_EXCHANGE_H

#include "broker/http/exchange/answer.h"
#include "broker/http/exchange/download.h"
#include "broker/http/exchange/fields.h"
#include "broker/http/exchange/json_writer.h"
#include "broker/http/exchange/message.h"
#include "broker/http/exchange/route.h"
#include "broker/http/exchange/scrape.h"
#include "common/records/reader.h"
#include "common/text.h"

#define RELAY_NUMBERS_MAX 8

enum exchange_phase {
    PHASE_HEAD,
    PHASE_LOGIN,
    PHASE_BODY,
    PHASE_SERVE,
    PHASE_ANSWER, /* a command has run, and its reply is being written as JSON */
    PHASE_DONE,
};

/* The command that a route puts together, and its reply. */
struct relay {
    struct buffer words; /* of struct slice */
    char numbers[RELAY_NUMBERS_MAX][NUMBER_DIGITS_MAX];
    size_t number_count;
    struct buffer reply;
};

/* How far a push has got in dividing its body into records. */
struct division {
    struct excerpt charset;
    struct reader reader;
    size_t fed;    /* bytes of the body */
    size_t parsed; /* bytes of the reader's text, if that is JSON */
};

/* How far a PUT has got with its staged version. */
struct upload {
    uint64_t version;
    uint64_t block_bytes;
    size_t stored_bytes;
    bool is_filled;
};

struct exchange {
    struct session *session;
    enum exchange_phase phase;

    /* The request. */
    struct message message;
    const struct route *route;
    struct buffer name;
    struct fields parameters;
    struct fields pairs;

    /* These hold for one step. */
    enum patience patience;
    struct buffer *out;
    struct sequel sequel; /* NEXT_REQUEST, unless a command must run again */
    struct relay relay;

    /* A route keeps these from step to step. */
    bool is_prepared; /* it has done what comes before a command that may run again */
    struct buffer kept;
    uint64_t kept_count;
    struct buffer cursor;
    struct download download;
    struct upload upload;
    struct division division;
    struct scrape scrape;

    /* The response. */
    struct problem problem;
    struct buffer headers; /* the route's own lines */
    const char *policy;    /* its content security policy; NULL lets nothing run or load */
    bool head_sent;
    struct json_writer writer; /* it reads the relay's reply, */
    struct buffer body;        /* and writes this */
};

static inline struct slice exchange_name(const struct exchange *exchange)
{
    return buffer_slice(&exchange->name);
}

static inline struct slice exchange_header(const struct exchange *exchange, enum header header)
{
    return message_header(&exchange->message, header);
}

/* Whether it has neither failed nor been put off. */
static inline bool exchange_goes_on(const struct exchange *exchange)
{
    return !problem_is_set(&exchange->problem) && exchange->sequel.next == NEXT_REQUEST;
}

#endif
