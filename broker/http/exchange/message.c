#include "broker/http/exchange/message.h"

#include <http_parser.h>
#include <limits.h>
#include <stdlib.h>

#include "common/text.h"

#define HEAD_BYTES_MAX (16 * KIB)

/* What http-parser's callbacks return. */
enum {
    CONTINUE = 0,
    STOP = -1,
};

static const char *const HEADER_NAMES[HEADER_COUNT] = {
    [HEADER_AMZ_DATE] = "X-Amz-Date",
    [HEADER_AMZ_TRACE] = "X-Amzn-Trace-Id",
    [HEADER_AMZ_TARGET] = "X-Amz-Target",
    [HEADER_AUTHORIZATION] = "Authorization",
    [HEADER_CONTENT_ENCODING] = "Content-Encoding",
    [HEADER_CONTENT_RANGE] = "Content-Range",
    [HEADER_CONTENT_TYPE] = "Content-Type",
    [HEADER_EXPECT] = "Expect",
    [HEADER_HOST] = "Host",
    [HEADER_IDEMPOTENCY_KEY] = "Idempotency-Key",
    [HEADER_IF_MATCH] = "If-Match",
    [HEADER_IF_NONE_MATCH] = "If-None-Match",
    [HEADER_IF_RANGE] = "If-Range",
    [HEADER_ORIGIN] = "Origin",
    [HEADER_RANGE] = "Range",
    [HEADER_SEC_FETCH_SITE] = "Sec-Fetch-Site",
    [HEADER_TRANSFER_ENCODING] = "Transfer-Encoding",
    [HEADER_USER_AGENT] = "User-Agent",
};

static http_parser *parser_of(const struct message *message)
{
    return message->parser;
}

static int keep(struct message *message, struct buffer *buffer, const char *data, size_t size)
{
    buffer_append(buffer, data, size);
    return !buffer->failed || problem_no_memory(message->problem) ? CONTINUE : STOP;
}

static int on_target(http_parser *parser, const char *data, size_t size)
{
    struct message *message = parser->data;
    return keep(message, &message->target, data, size);
}

/* This and the next are also called for the trailers of a chunked body, which are dropped. */
static int on_header_name(http_parser *parser, const char *data, size_t size)
{
    struct message *message = parser->data;
    if (message->stage != MESSAGE_HEAD) {
        return CONTINUE;
    }

    /* The parser allows that, but a proxy could mistake such a header for another. */
    if (memchr(data, ' ', size) != NULL) {
        problem_set(message->problem, HTTP_BAD_REQUEST, "a header's name holds a space");
        return STOP;
    }
    if (message->in_value) {
        message->in_value = false;
        buffer_append(&message->header_lines, "\n", 1);
        message->name_start = message->header_lines.size;
    }
    return keep(message, &message->header_lines, data, size);
}

static void begin_value(struct message *message)
{
    struct slice name = slice_after(buffer_slice(&message->header_lines), message->name_start);
    enum header header = 0;
    while (header < HEADER_COUNT && !slice_is_word(name, HEADER_NAMES[header])) {
        header++;
    }

    buffer_append(&message->header_lines, ":", 1);
    message->in_value = true;
    message->header = header;
    if (header < HEADER_COUNT) {
        buffer_append(&message->headers[header], ",", message->has_header[header] ? 1 : 0);
        message->has_header[header] = true;
    }
}

static int on_header_value(http_parser *parser, const char *data, size_t size)
{
    struct message *message = parser->data;
    if (!message->in_value) {
        begin_value(message);
    }
    if (message->stage != MESSAGE_HEAD) {
        return CONTINUE;
    }

    int next = keep(message, &message->header_lines, data, size);
    return next == STOP || message->header == HEADER_COUNT
               ? next
               : keep(message, &message->headers[message->header], data, size);
}

static bool check_head(const struct message *message)
{
    if (parser_of(message)->http_major != 1) {
        return problem_set(message->problem, HTTP_VERSION_NOT_SUPPORTED,
                           "this port speaks HTTP/1.1");
    }
    if (message_is_http_1_1(message) && !message->has_header[HEADER_HOST]) {
        return problem_set(message->problem, HTTP_BAD_REQUEST, "the Host header is missing");
    }
    if (message->has_header[HEADER_TRANSFER_ENCODING] &&
        !slice_is_word(message_header(message, HEADER_TRANSFER_ENCODING), "chunked")) {
        return problem_set(message->problem, HTTP_NOT_IMPLEMENTED,
                           "the only Transfer-Encoding is chunked");
    }
    return true;
}

static int on_head_end(http_parser *parser)
{
    struct message *message = parser->data;
    if (!check_head(message)) {
        return STOP;
    }

    message->stage = MESSAGE_BODY;
    message->in_value = true;
    if (message->has_header[HEADER_TRANSFER_ENCODING] || message_body_bytes(message) > 0) {
        http_parser_pause(parser, 1);
    }
    return CONTINUE;
}

static int on_body(http_parser *parser, const char *data, size_t size)
{
    struct message *message = parser->data;
    return keep(message, &message->body, data, size);
}

static int on_end(http_parser *parser)
{
    struct message *message = parser->data;
    message->stage = MESSAGE_WHOLE;
    http_parser_pause(parser, 1);
    return CONTINUE;
}

static const http_parser_settings CALLBACKS = {
    .on_url = on_target,
    .on_header_field = on_header_name,
    .on_header_value = on_header_value,
    .on_headers_complete = on_head_end,
    .on_body = on_body,
    .on_message_complete = on_end,
};

bool message_feed(struct message *message, struct slice *input, struct problem *problem)
{
    /* The parser would take an empty input for the end of the connection. */
    if (input->size == 0) {
        return true;
    }
    if (message->parser == NULL) {
        message->parser = malloc(sizeof(http_parser));
        if (message->parser == NULL) {
            return problem_no_memory(problem);
        }
        http_parser_init(message->parser, HTTP_REQUEST);
    }
    parser_of(message)->data = message;
    message->problem = problem;
    http_parser_pause(message->parser, 0);

    bool in_head = message->stage == MESSAGE_HEAD;
    size_t most = in_head ? HEAD_BYTES_MAX - message->head_bytes : SIZE_MAX;
    size_t used =
        http_parser_execute(message->parser, &CALLBACKS, input->data, smaller(input->size, most));
    message->head_bytes += in_head ? used : 0;
    *input = slice_after(*input, used);

    enum http_errno cause = HTTP_PARSER_ERRNO(parser_of(message));
    if (cause != HPE_OK && cause != HPE_PAUSED) {
        return problem_set(problem, HTTP_BAD_REQUEST, "this is not valid HTTP: %s",
                           http_errno_description(cause));
    }
    return message->stage != MESSAGE_HEAD || message->head_bytes < HEAD_BYTES_MAX ||
           problem_set(problem, HTTP_HEADERS_TOO_LARGE,
                       "the request line and the headers hold at most %zu KiB",
                       HEAD_BYTES_MAX / KIB);
}

void message_free(struct message *message)
{
    for (enum header header = 0; header < HEADER_COUNT; header++) {
        buffer_free(&message->headers[header]);
    }
    free(message->parser);
    buffer_free(&message->header_lines);
    buffer_free(&message->body);
    buffer_free(&message->target);
    *message = (struct message){0};
}

struct slice message_header(const struct message *message, enum header header)
{
    return text_trim(buffer_slice(&message->headers[header]));
}

bool message_take_header(struct slice *lines, struct slice name, struct slice *value)
{
    while (lines->size > 0) {
        struct slice line = text_take_until(lines, '\n');
        if (line.size > name.size && line.data[name.size] == ':' &&
            strncasecmp(line.data, name.data, name.size) == 0) {
            *value = text_trim(slice_after(line, name.size + 1));
            return true;
        }
    }
    return false;
}

uint64_t message_body_bytes(const struct message *message)
{
    /* The parser counts down what is left of the body, or of a chunk. */
    uint64_t left = message->stage == MESSAGE_BODY ? parser_of(message)->content_length : 0;
    return message->body.size + (left != ULLONG_MAX ? smaller(left, INT64_MAX) : 0);
}

bool message_split_target(const struct message *message, struct slice *path, struct slice *query)
{
    const struct buffer *target = &message->target;
    struct http_parser_url url;
    http_parser_url_init(&url);
    if (http_parser_parse_url(target->data, target->size, 0, &url) != 0) {
        return false;
    }
    *path = slice_at(target->data + url.field_data[UF_PATH].off, url.field_data[UF_PATH].len);
    *query = slice_at(target->data + url.field_data[UF_QUERY].off, url.field_data[UF_QUERY].len);
    return true;
}

bool message_is_http_1_1(const struct message *message)
{
    return parser_of(message)->http_major == 1 && parser_of(message)->http_minor >= 1;
}

bool message_keeps_alive(const struct message *message)
{
    return message->stage == MESSAGE_WHOLE && message_is_http_1_1(message) &&
           http_should_keep_alive(message->parser);
}

const char *message_method(const struct message *message)
{
    return message->parser == NULL ? ""
                                   : http_method_str((enum http_method)parser_of(message)->method);
}

const char *http_reason(enum http_code code)
{
    return http_status_str((enum http_status)code);
}
