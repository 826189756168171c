/*
 * An exchange is one HTTP request and its response. The first failure sticks, as in a change of
 * the store: after it no command runs, and the problem becomes the response.
 */
#ifndef BROKER_HTTP_EXCHANGE_EXCHANGE_H
#define BROKER_HTTP_EXCHANGE_EXCHANGE_H

#include "broker/call/command.h"
#include "broker/http/exchange/fields.h"
#include "broker/http/exchange/json.h"
#include "broker/http/exchange/message.h"
#include "common/text.h"

/* A row of the route table. Matching, parameter checks and the OpenAPI document follow it. */

/* In a path, it stands for any bytes, slashes included. */
#define NAME_PLACEHOLDER "{name}"

/* The starts of parameters that set a property, or an attribute. */
#define PROPERTY_PREFIX  "meta."
#define ATTRIBUTE_PREFIX "attribute."

#define ROUTE_PARAMETERS_MAX 12
#define OWN_PARAMETERS_MAX   4

struct exchange;

enum route_body {
    BODY_NONE,
    BODY_PARAMETERS, /* the same as in the query, as JSON or as a form */
    BODY_PAIRS,      /* keys of the user's own, in either form */
    BODY_BYTES,      /* a document, or else the command's DATA */
    BODY_RECORDS,
};

struct route {
    const char *method; /* GET serves HEAD too */
    const char *path;
    const char *id;      /* clients are generated from it, so it never changes */
    const char *summary; /* NULL for its command's */
    bool is_public;
    bool is_local; /* it is about this broker, and so is never forwarded */

    /* Its parameters are its command's, in the order in which that takes them. */
    const char *command;
    enum parameter_id takes[ROUTE_PARAMETERS_MAX];
    const char *own_parameters[OWN_PARAMETERS_MAX]; /* more, which only its handler knows */
    bool takes_properties;
    bool is_conditional; /* it knows If-Match and If-None-Match */
    enum route_body body;

    enum http_code success; /* 0 for 200 */
    const char *result_key; /* for a reply that is no map: its key in the response */
    const char *schema;     /* in openapi.json, of a JSON response */
    const char *media_type; /* of any other; with neither, there is no content */

    /* Called for each step, until it responds or fails. NULL responds with the command's reply. */
    void (*serve)(struct exchange *exchange);
};

/* Whether the path, which is still encoded, is the route's. If so, `name` is the name in it. */
bool route_matches(const struct route *route, struct slice path, struct slice *name);

static inline bool route_is_get(const struct route *route)
{
    return strcmp(route->method, "GET") == 0;
}

/* What HTTP calls a command's parameter. */
struct lower_name route_parameter_name(enum parameter_id id);

/* ARG_NONE past the last one. */
static inline enum parameter_id route_parameter(const struct route *route, size_t position)
{
    return position < ROUTE_PARAMETERS_MAX ? route->takes[position] : ARG_NONE;
}

/* NULL past the last one. */
static inline const char *route_own_parameter(const struct route *route, size_t position)
{
    return position < OWN_PARAMETERS_MAX ? route->own_parameters[position] : NULL;
}

#define COMMAND_NUMBERS_MAX 8

/* An exchange goes through these in order. After a failure it goes straight to PHASE_DONE. */
enum exchange_phase {
    PHASE_HEAD,  /* the request line and the headers arrive */
    PHASE_LOGIN, /* a wrong token waits here */
    PHASE_BODY,
    PHASE_SERVE,   /* the route runs, perhaps in many steps */
    PHASE_JSON,    /* a command has run, and the draft of its reply is being finished */
    PHASE_FORWARD, /* another broker serves it; if that fails, it may go back to PHASE_SERVE */
    PHASE_DONE,
};

/* The command that a route puts together; see command.h. */
struct command_words {
    struct buffer slices;
    char numbers[COMMAND_NUMBERS_MAX][NUMBER_DIGITS_MAX];
    size_t number_count;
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
    enum wait_policy wait_policy;
    struct buffer *out;
    struct outcome outcome; /* NEXT_REQUEST, unless a command must run again */
    struct command_words words;
    struct buffer reply; /* of the last command; it stays for all of PHASE_JSON */

    /* What the route keeps from step to step, and the memory of the request that this holds. */
    struct task task;
    size_t task_bytes;

    /* The response. */
    struct problem problem;
    struct buffer headers; /* the route's own lines */
    const char *policy;    /* its content security policy; NULL lets nothing run or load */
    bool head_sent;
    struct json_writer writer; /* from `reply` to `body` */
    struct buffer body;
};

static inline struct slice exchange_name(const struct exchange *exchange)
{
    return buffer_slice(&exchange->name);
}

static inline struct slice exchange_header(const struct exchange *exchange, enum header header)
{
    return message_header(&exchange->message, header);
}

static inline bool exchange_is_head(const struct exchange *exchange)
{
    return strcmp(message_method(&exchange->message), "HEAD") == 0;
}

/* False once it has failed, or if a command must run again in a later step. */
static inline bool exchange_can_continue(const struct exchange *exchange)
{
    return !problem_is_set(&exchange->problem) && exchange->outcome.next == NEXT_REQUEST;
}

/* The state of a route that runs in steps; see broker/call/task.h. NULL fails the exchange. */
void *exchange_state(struct exchange *exchange, size_t size, task_destructor destroy);

/* Whether the request sets a parameter that is on or off. A bad value fails the exchange. */
bool exchange_flag(struct exchange *exchange, const char *name);

/* Writing the response. Those that send a whole one end the exchange. */

#define TYPE_JSON  "application/json"
#define TYPE_BYTES "application/octet-stream"

/* Whether the text is valid as a header's value. */
bool response_allows_value(struct slice value);

/* Leaves the header out if the value is empty, or is not valid. */
void response_add_header(struct exchange *exchange, const char *name, struct slice value);

/* Writes the head. The caller then appends that many bytes to `out`, unless the method is HEAD. */
void response_begin(struct exchange *exchange, enum http_code status, uint64_t length);

void response_send(struct exchange *exchange, enum http_code status, const char *media_type,
                   struct slice body);

/* The same for a body that was just built, which it frees. */
void response_send_built(struct exchange *exchange, enum http_code status, const char *media_type,
                         struct buffer *body);

void response_send_nothing(struct exchange *exchange, enum http_code status);

/* No head may have been sent. */
void response_send_problem(struct exchange *exchange);

#endif
