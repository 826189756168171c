/* The routes that need no login: health checks, the console's files, and the OpenAPI document. */

#include <assert.h>
#include <jansson.h>

#include "broker/commands/dispatch.h"
#include "broker/http/exchange/assets.h"
#include "broker/http/routes/handlers.h"
#include "store/replica.h"

/* Like any response it waits for the sync under way, so it does not come if the disk hangs. */
void serve_liveness(struct exchange *exchange)
{
    response_send(exchange, HTTP_OK, exchange->route->media_type, slice_of("ok\n"));
}

static bool is_ready(const struct service *service, bool for_writes, bool may_forward,
                     struct error *cause)
{
    bool can_forward =
        service->config->cluster.forwards && service->shard_state.leader.text[0] != '\0';
    if (!shard_state_leads(&service->shard_state) && !(may_forward && can_forward)) {
        shard_state_redirect(&service->shard_state, cause);
        return false;
    }
    if (for_writes && store_is_read_only(service->store)) {
        error_set(cause, STATUS_NOPERM, "the broker is read-only");
        return false;
    }
    return !for_writes || !store_is_full(service->store, cause);
}

/* A full broker is ready, or a load balancer would keep away the workers that can empty it. */
void serve_readiness(struct exchange *exchange)
{
    const struct service *service = exchange->session->service;
    bool for_writes = exchange_flag(exchange, "write");
    bool may_forward = exchange_flag(exchange, "forward");
    if (!exchange_can_continue(exchange)) {
        return;
    }

    if (is_ready(service, for_writes, may_forward, &exchange->problem.error)) {
        replica_confirm_leadership(service->store);
        serve_liveness(exchange);
    } else {
        redirect_for_client(exchange->session, &exchange->problem.error);
        exchange->problem.code = HTTP_SERVICE_UNAVAILABLE;
    }
}

/* The console's files. They hold no data, so they need no login. */

/* With Trusted Types and no policy for them, the browser refuses to turn any string into markup. */
#define CONSOLE_POLICY                                                                             \
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "                    \
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "            \
    "require-trusted-types-for 'script'; trusted-types 'none'"

static const struct {
    const char *ending;
    const char *media_type;
} TYPES[] = {
    {".html", "text/html; charset=utf-8"},
    {".css", "text/css; charset=utf-8"},
    {".js", "text/javascript; charset=utf-8"},
    {".svg", "image/svg+xml"},
};

void serve_console(struct exchange *exchange)
{
    struct slice name = exchange->name.size > 0 ? exchange_name(exchange) : slice_of("index.html");
    struct slice content;
    for (size_t i = 0; i < COUNT_OF(TYPES); i++) {
        if (slice_ends_with(name, slice_of(TYPES[i].ending)) && asset_find(name, &content)) {
            exchange->policy = CONSOLE_POLICY;
            response_add_header(exchange, "Referrer-Policy", slice_of("no-referrer"));
            response_add_header(exchange, "Cross-Origin-Opener-Policy", slice_of("same-origin"));
            response_send(exchange, HTTP_OK, TYPES[i].media_type, content);
            return;
        }
    }
    problem_set(&exchange->problem, HTTP_NOT_FOUND, "the console has no file '%s'",
                text_excerpt(name).text);
}

/* The OpenAPI document: openapi.json has its schemas, and the route table gives its paths. */

/* JavaScript reads larger numbers wrongly, so they are not stated as bounds. */
#define EXACT_NUMBER_MAX (((uint64_t)1 << 53) - 1)

/* Jansson's setters take over a value, and refuse NULL. So a failure is noted, and checked once. */
struct builder {
    const struct command *command; /* of the route under way, or NULL */
    bool failed;
};

static void set(struct builder *builder, json_t *object, const char *key, json_t *value)
{
    builder->failed = json_object_set_new(object, key, value) != 0 || builder->failed;
}

static void append(struct builder *builder, json_t *array, json_t *value)
{
    builder->failed = json_array_append_new(array, value) != 0 || builder->failed;
}

static json_t *reference(const char *kind, const char *name)
{
    return json_pack("{s:s+++}", "$ref", "#/components/", kind, "/", name);
}

static json_t *schema_of(const struct parameter *parameter)
{
    switch (parameter->type) {
    case TYPE_FLAG:
        return json_pack("{s:s}", "type", "boolean");
    case TYPE_LIST:
    case TYPE_NAMES:
        return json_pack("{s:s, s:{s:s}}", "type", "array", "items", "type",
                         parameter == parameter_of(ARG_INDEXES) ? "integer" : "string");
    case TYPE_NUMBER:
        return json_pack(
            "{s:s, s:s, s:I, s:o*}", "type", "integer", "format", "int64", "minimum",
            (json_int_t)parameter->least, "maximum",
            parameter->most <= EXACT_NUMBER_MAX ? json_integer((json_int_t)parameter->most) : NULL);
    default:
        return json_pack("{s:s}", "type", "string");
    }
}

static bool is_required(const struct command *command, enum parameter_id id)
{
    assert(command != NULL);
    for (size_t i = 0; i < REQUIRED_MAX; i++) {
        if (command->required[i] == id) {
            return true;
        }
    }
    return false;
}

static const char *description_of(enum parameter_id id)
{
    if (id == ARG_INDEXES) {
        return "Positions of records in the block, from 0. Without it, or with null, the request "
               "is for the WHOLE block, as far as it is leased. Go writes an empty list as null, "
               "so with no record to "
               "name, send no request.";
    }
    return parameter_of(id)->label;
}

static void add_parameter(struct builder *builder, json_t *list, enum parameter_id id)
{
    const struct parameter *parameter = parameter_of(id);
    append(builder, list,
           json_pack("{s:s, s:s, s:b, s:b, s:s, s:o}", "name", route_parameter_name(id).text, "in",
                     "query", "required", is_required(builder->command, id), "explode",
                     parameter->type == TYPE_NAMES, "description", description_of(id), "schema",
                     schema_of(parameter)));
    if (id == ARG_KEY) {
        append(builder, list, reference("parameters", "Idempotency-Key"));
    }
}

static json_t *parameters_of(struct builder *builder, const struct route *route)
{
    json_t *list = json_array();
    if (strstr(route->path, NAME_PLACEHOLDER) != NULL) {
        append(builder, list, reference("parameters", "name"));
    }
    for (size_t i = 0; route_parameter(route, i) != ARG_NONE; i++) {
        add_parameter(builder, list, route_parameter(route, i));
    }
    for (size_t i = 0; route_own_parameter(route, i) != NULL; i++) {
        append(builder, list, reference("parameters", route_own_parameter(route, i)));
    }
    if (route->body == BODY_RECORDS) {
        append(builder, list, reference("parameters", "attributes"));
    }
    if (route->takes_properties) {
        append(builder, list, reference("parameters", "properties"));
    }
    if (route->is_conditional) {
        append(builder, list, reference("parameters", "If-Match"));
        append(builder, list, reference("parameters", "If-None-Match"));
    }
    if (route->serve == serve_download) {
        append(builder, list, reference("parameters", "Range"));
        append(builder, list, reference("parameters", "If-Range"));
    }
    return list;
}

static json_t *success_of(const struct route *route)
{
    if (route->schema != NULL) {
        return json_pack("{s:s, s:{s:{s:o}}}", "description", "Done", "content", TYPE_JSON,
                         "schema", reference("schemas", route->schema));
    }
    if (route->media_type != NULL) {
        return json_pack("{s:s, s:{s:{}}}", "description", "Done", "content", route->media_type);
    }
    return json_pack("{s:s}", "description", "Done");
}

static json_t *responses_of(struct builder *builder, const struct route *route)
{
    json_t *responses = json_object();
    bool has_content = route->schema != NULL || route->media_type != NULL;
    const char *status = route->success == HTTP_CREATED ? "201" : "200";

    set(builder, responses, has_content ? status : "204", success_of(route));
    if (route->serve == serve_put) {
        set(builder, responses, "201", success_of(route));
    }
    if (route->serve == serve_download) {
        set(builder, responses, "206", success_of(route));
        set(builder, responses, "304", json_pack("{s:s}", "description", "Not modified"));
    }
    set(builder, responses, "default", reference("responses", "Problem"));
    return responses;
}

static json_t *operation_of(struct builder *builder, const struct route *route)
{
    static const char *const BODIES[] = {
        [BODY_PAIRS] = "Pairs",
        [BODY_BYTES] = "Bytes",
        [BODY_RECORDS] = "Records",
    };

    assert(route->summary != NULL || builder->command != NULL);
    const char *summary = route->summary != NULL ? route->summary : builder->command->summary;
    json_t *operation = json_pack("{s:s, s:s, s:s*}", "operationId", route->id, "summary", summary,
                                  "x-command", route->command);
    if (route->is_public) {
        set(builder, operation, "security", json_array());
    }
    set(builder, operation, "parameters", parameters_of(builder, route));
    if (BODIES[route->body] != NULL) {
        set(builder, operation, "requestBody", reference("requestBodies", BODIES[route->body]));
    }
    set(builder, operation, "responses", responses_of(builder, route));
    return operation;
}

static void add_route(struct builder *builder, json_t *paths, const struct route *route)
{
    if (json_object_get(paths, route->path) == NULL) {
        set(builder, paths, route->path, json_object());
    }
    set(builder, json_object_get(paths, route->path), lower_case(slice_of(route->method)).text,
        operation_of(builder, route));
}

static int append_text(const char *text, size_t size, void *buffer)
{
    buffer_append(buffer, text, size);
    return 0;
}

void serve_openapi(struct exchange *exchange)
{
    const struct cluster_ops *cluster = exchange->session->service->cluster_ops;
    struct builder builder = {0};
    struct slice frame = slice_of("");
    asset_find(slice_of("openapi.json"), &frame);
    json_t *document = json_loadb(frame.data, frame.size, 0, NULL);

    set(&builder, json_object_get(document, "info"), "version", json_string(PROJECT_VERSION));
    for (size_t i = 0; route_at(i) != NULL; i++) {
        const char *command = route_at(i)->command;
        builder.command = command == NULL ? NULL : command_find(cluster, slice_of(command));
        add_route(&builder, json_object_get(document, "paths"), route_at(i));
    }

    struct buffer body = {0};
    if (builder.failed || json_dump_callback(document, append_text, &body, JSON_COMPACT) != 0) {
        body.failed = true;
    }
    json_decref(document);
    response_send_built(exchange, HTTP_OK, TYPE_JSON, &body);
}
