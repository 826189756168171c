#include "broker/http/admission.h"

#include "broker/call/login.h"
#include "broker/http/exchange/command.h"
#include "broker/http/routes/handlers.h"
#include "common/media_type.h"

#define FIELDS_BODY_BYTES_MAX MIB

static bool find_route(struct exchange *exchange, struct slice path, struct slice *name)
{
    const char *method = message_method(&exchange->message);
    struct buffer allowed = {0};
    for (size_t i = 0; exchange->route == NULL && route_at(i) != NULL; i++) {
        const struct route *route = route_at(i);
        if (!route_matches(route, path, name)) {
            continue;
        }
        if (strcmp(route->method, method) == 0 ||
            (route_is_get(route) && exchange_is_head(exchange))) {
            exchange->route = route;
        } else {
            buffer_format(&allowed, "%s%s%s", allowed.size > 0 ? ", " : "", route->method,
                          route_is_get(route) ? ", HEAD" : "");
        }
    }

    if (exchange->route == NULL && allowed.size > 0) {
        response_add_header(exchange, "Allow", buffer_slice(&allowed));
        problem_set(&exchange->problem, HTTP_METHOD_NOT_ALLOWED, "this path takes %.*s, not %s",
                    SLICE_ARGS(allowed), method);
    } else if (exchange->route == NULL) {
        problem_set(&exchange->problem, HTTP_NOT_FOUND,
                    "there is no route '%s'; /v1/openapi.json lists them", text_excerpt(path).text);
    }
    buffer_free(&allowed);
    return exchange->route != NULL;
}

bool admit_target(struct exchange *exchange)
{
    struct problem *problem = &exchange->problem;
    struct slice path;
    struct slice query;
    struct slice name = {0};
    if (!message_split_target(&exchange->message, &path, &query)) {
        return problem_set(problem, HTTP_BAD_REQUEST, "'%s' is not a URL",
                           text_excerpt(buffer_slice(&exchange->message.target)).text);
    }
    exchange->parameters.are_parameters = true;
    return find_route(exchange, path, &name) && percent_decode(&exchange->name, name, problem) &&
           fields_add_form(&exchange->parameters, query, problem);
}

/* A browser presents its certificate for any page that makes it send a request. */
static bool log_in_by_certificate(struct exchange *exchange)
{
    struct slice name = buffer_slice(&exchange->session->certified_name);
    const bool *has_header = exchange->message.has_header;
    struct store *store = exchange->session->service->store;
    struct error ignored;
    if (name.size == 0 || has_header[HEADER_ORIGIN] || has_header[HEADER_SEC_FETCH_SITE]) {
        return false;
    }

    store_begin(store, store_moment_now());
    bool logged_in = login_with_certificate(exchange->session, name);
    store_end(store, &ignored);
    return logged_in;
}

void name_client(struct exchange *exchange)
{
    struct slice agent =
        text_clip(exchange_header(exchange, HEADER_USER_AGENT), CLIENT_NAME_SIZE - 1);
    struct slice name = agent.size > 0 && text_is_printable(agent) ? agent : slice_of("http");
    memcpy(exchange->session->name, name.data, name.size);
    exchange->session->name[name.size] = '\0';
}

bool admit_user(struct exchange *exchange)
{
    struct slice credentials = exchange_header(exchange, HEADER_AUTHORIZATION);
    if (exchange->route->is_public) {
        return true;
    }
    if (credentials.size == 0 && log_in_by_certificate(exchange)) {
        return true;
    }
    if (!slice_is_word(text_take_until(&credentials, ' '), "Bearer")) {
        return problem_set(&exchange->problem, HTTP_UNAUTHORIZED,
                           "send the header 'Authorization: Bearer TOKEN', with a token such as "
                           "the one in admin.token");
    }
    command_begin(exchange, "AUTH");
    command_add(exchange, NULL, text_trim(credentials));
    return command_run(exchange);
}

bool admit_body_size(struct exchange *exchange)
{
    struct problem *problem = &exchange->problem;
    uint64_t size = message_body_bytes(&exchange->message);

    switch (exchange->route->body) {
    case BODY_NONE:
        return exchange->message.stage == MESSAGE_WHOLE ||
               problem_set(problem, HTTP_BAD_REQUEST, "this route takes no body");
    case BODY_BYTES:
        return size <= BLOCK_BYTES_MAX ||
               problem_set(problem, HTTP_PAYLOAD_TOO_LARGE,
                           "a body holds at most %zu MiB; upload a larger file through a staged "
                           "version: POST /v1/versions/NAME?staged&replace, then PUT "
                           "/v1/block/NAME?version=V&id=N with each part, then POST "
                           "/v1/publish/NAME?version=V",
                           BLOCK_BYTES_MAX / MIB);
    case BODY_RECORDS:
        return size <= BLOCK_BYTES_MAX ||
               problem_set(problem, HTTP_PAYLOAD_TOO_LARGE,
                           "a push holds at most %zu MiB; send the records in several",
                           BLOCK_BYTES_MAX / MIB);
    default:
        return size <= FIELDS_BODY_BYTES_MAX ||
               problem_set(problem, HTTP_PAYLOAD_TOO_LARGE,
                           "a body of parameters holds at most %zu bytes", FIELDS_BODY_BYTES_MAX);
    }
}

/* curl declares any body as a form, so an opening brace overrides the declared type. */
static bool read_fields(struct exchange *exchange, struct fields *fields)
{
    struct slice body = buffer_slice(&exchange->message.body);
    struct media_type type = media_type_parse(exchange_header(exchange, HEADER_CONTENT_TYPE));
    size_t position = 0;
    if (body.size > 0 && (media_type_is_json(type) || json_skip(body, &position, '{'))) {
        return fields_add_json(fields, body, &exchange->problem);
    }
    return fields_add_form(fields, body, &exchange->problem);
}

/* Clients remove a path segment that is "." or "..", so such a name goes in the query. */
static bool take_name(struct exchange *exchange, struct field field)
{
    if (exchange->name.size > 0 || strstr(exchange->route->path, NAME_PLACEHOLDER) == NULL ||
        !slice_equal(field.key, slice_of("name"))) {
        return false;
    }
    buffer_append(&exchange->name, field.value.data, field.value.size);
    return true;
}

static bool is_taken(const struct route *route, struct slice key)
{
    for (size_t i = 0; route_parameter(route, i) != ARG_NONE; i++) {
        if (slice_equal(key, slice_of(route_parameter_name(route_parameter(route, i)).text))) {
            return true;
        }
    }
    for (size_t i = 0; route_own_parameter(route, i) != NULL; i++) {
        if (slice_equal(key, slice_of(route_own_parameter(route, i)))) {
            return true;
        }
    }
    return (route->takes_properties && slice_starts_with(key, slice_of(PROPERTY_PREFIX))) ||
           (route->body == BODY_RECORDS && slice_starts_with(key, slice_of(ATTRIBUTE_PREFIX)));
}

static bool refuse_parameter(struct exchange *exchange, struct slice key)
{
    const struct route *route = exchange->route;
    struct buffer known = {0};
    for (size_t i = 0; route_parameter(route, i) != ARG_NONE; i++) {
        buffer_format(&known, " %s", route_parameter_name(route_parameter(route, i)).text);
    }
    for (size_t i = 0; route_own_parameter(route, i) != NULL; i++) {
        buffer_format(&known, " %s", route_own_parameter(route, i));
    }
    if (route->body == BODY_RECORDS) {
        buffer_format(&known, " " ATTRIBUTE_PREFIX "KEY");
    }
    if (route->takes_properties) {
        buffer_format(&known, " " PROPERTY_PREFIX "KEY");
    }

    problem_set(&exchange->problem, HTTP_BAD_REQUEST,
                "there is no parameter '%s'; this route takes:%s", text_excerpt(key).text,
                known.size > 0 && !known.failed ? known.data : " none");
    buffer_free(&known);
    return false;
}

/* A write that ignored one of these headers would do what its sender meant to prevent. */
static bool admit_headers(struct exchange *exchange)
{
    const struct route *route = exchange->route;
    const bool *has_header = exchange->message.has_header;
    bool is_document = route->body == BODY_BYTES && route->takes_properties;

    if (!route->is_conditional &&
        (has_header[HEADER_IF_MATCH] || has_header[HEADER_IF_NONE_MATCH])) {
        return problem_set(&exchange->problem, HTTP_BAD_REQUEST,
                           "If-Match and If-None-Match are for /v1/files/ and /v1/publish/");
    }
    if (has_header[HEADER_CONTENT_RANGE]) {
        return problem_set(&exchange->problem, HTTP_BAD_REQUEST,
                           "Content-Range cannot be used; write a part of a file as a block");
    }
    return is_document || !has_header[HEADER_CONTENT_ENCODING] ||
           slice_is_word(exchange_header(exchange, HEADER_CONTENT_ENCODING), "identity") ||
           problem_set(&exchange->problem, HTTP_UNSUPPORTED_MEDIA_TYPE,
                       "send this body without a Content-Encoding");
}

bool admit_parameters(struct exchange *exchange)
{
    const struct route *route = exchange->route;
    if ((!route_is_get(route) && !admit_headers(exchange)) ||
        (route->body == BODY_PARAMETERS && !read_fields(exchange, &exchange->parameters)) ||
        (route->body == BODY_PAIRS && !read_fields(exchange, &exchange->pairs))) {
        return false;
    }

    struct slice rest = buffer_slice(&exchange->parameters.map);
    for (struct field field; !route->is_public && field_take(&rest, &field);) {
        if (!take_name(exchange, field) && !is_taken(route, field.key)) {
            return refuse_parameter(exchange, field.key);
        }
    }
    return !exchange->name.failed || problem_no_memory(&exchange->problem);
}
