/* Reads one HTTP/1.1 request as its bytes arrive. It stops after the head, before any body. */
#ifndef BROKER_HTTP_EXCHANGE_MESSAGE_H
#define BROKER_HTTP_EXCHANGE_MESSAGE_H

#include "broker/http/exchange/problem.h"
#include "common/bounds.h"
#include "common/buffer.h"

/* The headers that are looked up by their number. */
enum header {
    HEADER_AMZ_DATE,
    HEADER_AMZ_TRACE,
    HEADER_AMZ_TARGET,
    HEADER_AUTHORIZATION,
    HEADER_CONTENT_ENCODING,
    HEADER_CONTENT_RANGE,
    HEADER_CONTENT_TYPE,
    HEADER_EXPECT,
    HEADER_HOST,
    HEADER_IDEMPOTENCY_KEY,
    HEADER_IF_MATCH,
    HEADER_IF_NONE_MATCH,
    HEADER_IF_RANGE,
    HEADER_ORIGIN,
    HEADER_RANGE,
    HEADER_SEC_FETCH_SITE,
    HEADER_TRANSFER_ENCODING,
    HEADER_USER_AGENT,
    HEADER_COUNT,
};

enum message_stage {
    MESSAGE_HEAD,
    MESSAGE_BODY,
    MESSAGE_WHOLE,
};

/* A zeroed one is at the start of a request. */
struct message {
    enum message_stage stage;
    struct buffer target;
    struct buffer headers[HEADER_COUNT];
    bool has_header[HEADER_COUNT];
    struct buffer header_lines; /* all of them, for message_take_header */
    struct buffer body;

    void *parser; /* the library's, which only message.c knows */
    size_t head_bytes;
    size_t name_start;  /* among the lines */
    enum header header; /* whose value is being read; HEADER_COUNT for one without a number */
    bool in_value;
    struct problem *problem;
};

/* Takes bytes off the input, to its end or that of a stage. False if the request is refused. */
bool message_feed(struct message *message, struct slice *input, struct problem *problem);

/* Leaves a zeroed one. */
void message_free(struct message *message);

/* Such as "GET". */
const char *message_method(const struct message *message);

/* The rest is for a message whose head is in. */

/* Empty if it is missing. A repeated header's values are joined with commas. */
struct slice message_header(const struct message *message, enum header header);

/* Takes lines off what is left of `header_lines`, through the next with this name in any case. */
bool message_take_header(struct slice *lines, struct slice name, struct slice *value);

/* The least that the body will hold, by what has been declared and read so far. */
uint64_t message_body_bytes(const struct message *message);

/* The path and the query of its target, still encoded. False if that is no URL. */
bool message_split_target(const struct message *message, struct slice *path, struct slice *query);

bool message_is_http_1_1(const struct message *message);
bool message_keeps_alive(const struct message *message);

/* Such as "Not Found". */
const char *http_reason(enum http_code code);

#endif
