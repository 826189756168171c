#include "broker/http/exchange/exchange.h"

#include <time.h>

#include "common/clock.h"

bool route_matches(const struct route *route, struct slice path, struct slice *name)
{
    const char *placeholder = strstr(route->path, NAME_PLACEHOLDER);
    if (placeholder == NULL) {
        *name = slice_of("");
        return slice_equal(path, slice_of(route->path));
    }

    struct slice before = slice_at(route->path, (size_t)(placeholder - route->path));
    struct slice after = slice_of(placeholder + strlen(NAME_PLACEHOLDER));
    if (path.size < before.size + after.size || !slice_starts_with(path, before) ||
        !slice_ends_with(path, after)) {
        return false;
    }
    *name = slice_at(path.data + before.size, path.size - before.size - after.size);
    return true;
}

struct lower_name route_parameter_name(enum parameter_id id)
{
    if (id == ARG_RECORD_IDS) {
        id = ARG_IDS;
    }
    return lower_case(slice_of(id == ARG_QUERY ? "q" : parameter_name(parameter_of(id))));
}

void *exchange_state(struct exchange *exchange, size_t size, task_destructor destroy)
{
    void *state = task_state(&exchange->task, size, destroy);
    if (state == NULL) {
        problem_no_memory(&exchange->problem);
    }
    return state;
}

bool exchange_flag(struct exchange *exchange, const char *name)
{
    struct slice value;
    if (!fields_find(&exchange->parameters, name, &value) || slice_is_word(value, "0") ||
        slice_is_word(value, "false")) {
        return false;
    }
    return value.size == 0 || slice_is_word(value, "1") || slice_is_word(value, "true") ||
           problem_set(&exchange->problem, HTTP_BAD_REQUEST, "'%s' must be true or false, not '%s'",
                       name, text_excerpt(value).text);
}

/* A stored page that a browser opens gets an origin of its own, and can neither run nor load. */
#define INERT_POLICY "sandbox; default-src 'none'; frame-ancestors 'none'"

#define HEADER_VALUE_BYTES_MAX 1024

bool response_allows_value(struct slice value)
{
    for (size_t i = 0; i < value.size; i++) {
        if (value.data[i] < ' ' || value.data[i] > '~') {
            return false;
        }
    }
    return value.size > 0 && value.size <= HEADER_VALUE_BYTES_MAX;
}

static void write_header(struct buffer *out, const char *name, struct slice value)
{
    buffer_append_text(out, name);
    buffer_append_text(out, ": ");
    buffer_append(out, value.data, value.size);
    buffer_append_text(out, "\r\n");
}

void response_add_header(struct exchange *exchange, const char *name, struct slice value)
{
    if (response_allows_value(value)) {
        write_header(&exchange->headers, name, value);
    }
}

static void write_date(struct buffer *out)
{
    time_t seconds = (time_t)(clock_wall_us() / US_PER_SECOND);
    struct tm parts;
    char text[sizeof "Date: Mon, 01 Jan 2000 00:00:00 GMT\r\n"];
    if (gmtime_r(&seconds, &parts) != NULL) {
        buffer_append(out, text,
                      strftime(text, sizeof text, "Date: %a, %d %b %Y %T GMT\r\n", &parts));
    }
}

/* Without a login, the connection would be closed at its deadline, perhaps during a request. */
static bool stays_open(const struct exchange *exchange, enum http_code status)
{
    return exchange->session->logged_in && !exchange->session->ended &&
           status != HTTP_UNAUTHORIZED && message_keeps_alive(&exchange->message);
}

void response_begin(struct exchange *exchange, enum http_code status, uint64_t length)
{
    struct buffer *out = exchange->out;
    char digits[NUMBER_DIGITS_MAX];
    if (status == HTTP_OK) {
        buffer_append_text(out, "HTTP/1.1 200 OK\r\n");
    } else {
        buffer_format(out, "HTTP/1.1 %d %s\r\n", status, http_reason(status));
    }
    write_date(out);
    buffer_append(out, exchange->headers.data, exchange->headers.size);
    out->failed = out->failed || exchange->headers.failed;
    if (status != HTTP_NO_CONTENT && status != HTTP_NOT_MODIFIED) {
        write_header(out, "Content-Length", text_from_number(length, digits));
    }

    exchange->head_sent = true;
    exchange->session->ended = !stays_open(exchange, status);
    buffer_append_text(out, "Cache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\n");
    write_header(out, "Content-Security-Policy",
                 slice_of(exchange->policy != NULL ? exchange->policy : INERT_POLICY));
    buffer_append_text(out, exchange->session->ended ? "Connection: close\r\n\r\n" : "\r\n");
}

/* Returns whether the body is to follow. */
static bool begin_whole(struct exchange *exchange, enum http_code status, const char *media_type,
                        size_t length)
{
    response_add_header(exchange, "Content-Type", slice_of(media_type));
    response_begin(exchange, status, length);
    exchange->phase = PHASE_DONE;
    return !exchange_is_head(exchange);
}

void response_send(struct exchange *exchange, enum http_code status, const char *media_type,
                   struct slice body)
{
    if (begin_whole(exchange, status, media_type, body.size)) {
        buffer_append(exchange->out, body.data, body.size);
    }
}

void response_send_built(struct exchange *exchange, enum http_code status, const char *media_type,
                         struct buffer *body)
{
    if (body->failed) {
        problem_no_memory(&exchange->problem);
    } else if (begin_whole(exchange, status, media_type, body->size)) {
        buffer_join(exchange->out, body);
    }
    buffer_free(body);
}

void response_send_nothing(struct exchange *exchange, enum http_code status)
{
    response_send(exchange, status, "", slice_of(""));
}

void response_send_problem(struct exchange *exchange)
{
    const struct problem *problem = &exchange->problem;
    enum http_code status = problem->code;

    /* These two come with a header that explains them. Any other headers were for a success. */
    if (status != HTTP_METHOD_NOT_ALLOWED && status != HTTP_RANGE_NOT_SATISFIABLE) {
        buffer_truncate(&exchange->headers, 0);
    }
    if (status == HTTP_UNAUTHORIZED) {
        response_add_header(exchange, "WWW-Authenticate", slice_of("Bearer realm=\"blockq\""));
    }

    struct buffer body = {0};
    buffer_format(&body, "{\"type\":\"about:blank\",\"title\":\"%s\",\"status\":%d,",
                  http_reason(status), status);
    buffer_format(&body, "\"code\":\"%s\",\"detail\":", status_word(problem->error.status));
    json_write_text(&body, slice_of(problem->error.message));
    buffer_format(&body, "}\n");
    response_send(exchange, status, "application/problem+json",
                  body.failed ? slice_of("") : buffer_slice(&body));
    buffer_free(&body);
}
