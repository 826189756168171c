/* The routes that write files, blocks and properties, and the one that reads a block. */
#include <inttypes.h>

#include "broker/call/arguments.h"
#include "broker/http/exchange/command.h"
#include "broker/http/routes/etag.h"
#include "broker/http/routes/handlers.h"
#include "common/media_type.h"
#include "store/model/files/lifecycle.h"

void serve_with_data(struct exchange *exchange)
{
    command_begin_route(exchange);
    command_add(exchange, "DATA", buffer_slice(&exchange->message.body));
    command_respond(exchange);
}

static void fail_no_block(struct exchange *exchange)
{
    problem_set(&exchange->problem, HTTP_NOT_FOUND, "'%.*s' has no such block",
                SLICE_ARGS(exchange->name));
}

void serve_block(struct exchange *exchange)
{
    struct value block;
    command_begin_route(exchange);
    if (!command_run(exchange, &block)) {
        return;
    }

    if (block.is_null) {
        fail_no_block(exchange);
    } else {
        response_send_built(exchange, HTTP_OK, TYPE_BYTES, &exchange->reply);
    }
}

void serve_block_delete(struct exchange *exchange)
{
    struct value deleted;
    command_begin_route(exchange);
    if (!command_run(exchange, &deleted)) {
        return;
    }

    if (deleted.number == 0) {
        fail_no_block(exchange);
    } else {
        response_send_nothing(exchange, HTTP_NO_CONTENT);
    }
}

void serve_meta_change(struct exchange *exchange)
{
    const struct fields *pairs = &exchange->pairs;
    size_t removals = 0;
    command_begin_route(exchange);
    for (size_t i = 0; i < pairs->count; i++) {
        if (fields_at(pairs, i).is_null) {
            command_add(exchange, "REMOVE", fields_at(pairs, i).key);
            removals++;
        }
    }
    if (removals > 1) {
        problem_set(&exchange->problem, HTTP_BAD_REQUEST, "a request removes at most one property");
    }

    const char *keyword = "SET";
    for (size_t i = 0; i < pairs->count; i++) {
        if (!fields_at(pairs, i).is_null) {
            command_add_pair(exchange, &keyword, fields_at(pairs, i).key,
                             fields_at(pairs, i).value);
        }
    }
    if (exchange_require_pairs(exchange)) {
        command_respond(exchange);
    }
}

/* Whole files and versions. */

/* Whatever the zone says, an upload makes no more blocks than this. */
#define BLOCKS_MAX 4096

#define STEP_BYTES MIB

static void add_header_properties(struct exchange *exchange, const char **keyword)
{
    struct slice declared = exchange_header(exchange, HEADER_CONTENT_TYPE);
    struct slice encoding = exchange_header(exchange, HEADER_CONTENT_ENCODING);
    struct media_type type = media_type_parse(declared);

    /* That is what curl declares when it is given no type. */
    if (declared.size > 0 && !slice_is_word(declared, "application/x-www-form-urlencoded")) {
        command_add_pair(exchange, keyword, slice_of(PROPERTY_TYPE),
                         type.has_other_parameters ? declared : type.essence);
    }
    if (type.charset.size > 0) {
        command_add_pair(exchange, keyword, slice_of(PROPERTY_CHARSET), type.charset);
    }
    if (encoding.size > 0) {
        command_add_pair(exchange, keyword, slice_of(PROPERTY_CONTENT_ENCODING), encoding);
    }
}

static void add_given_properties(struct exchange *exchange, const char **keyword)
{
    struct slice prefix = slice_of(PROPERTY_PREFIX);
    for (size_t i = 0; i < exchange->parameters.count; i++) {
        struct field field = fields_at(&exchange->parameters, i);
        if (slice_starts_with(field.key, prefix) && !field.is_null) {
            command_add_pair(exchange, keyword, slice_after(field.key, prefix.size), field.value);
        }
    }
}

void serve_create(struct exchange *exchange)
{
    const char *keyword = "META";
    command_begin_route(exchange);
    add_given_properties(exchange, &keyword);
    command_respond(exchange);
}

void serve_publish(struct exchange *exchange)
{
    if (etag_allows_change(exchange, ARG_NONE)) {
        command_begin_route(exchange);
        command_respond(exchange);
    }
}

/* A PUT fills a staged version, some blocks in each step, and then publishes it. */
struct upload {
    bool is_staged;
    uint64_t version;
    uint64_t block_bytes;
    size_t stored_bytes;
    bool is_filled;
};

static void read_block_bytes(struct call *call)
{
    struct upload *upload = call->context;
    struct file file;
    struct settings settings;
    if (file_load(call->change, call_text(call, ARG_NAME), &file)) {
        file_settings(call->change, &file, &settings);
        upload->block_bytes = settings.values[SETTING_BLOCK_SIZE];
    }
}

static void read_is_new(struct call *call)
{
    bool *is_new = call->context;
    struct file file;
    *is_new = file_load(call->change, call_text(call, ARG_NAME), &file) && file.live_count == 0;
}

static bool stage(struct exchange *exchange, struct upload *upload)
{
    size_t size = exchange->message.body.size;
    command_begin_named(exchange, "ZONE.POLICY");
    command_read(exchange, read_block_bytes, upload);
    upload->block_bytes = larger(upload->block_bytes, (size + BLOCKS_MAX - 1) / BLOCKS_MAX);
    if (!etag_allows_change(exchange, ARG_NONE)) {
        return false;
    }

    const char *keyword = "META";
    struct value created;
    command_begin_named(exchange, "FILE.CREATE");
    command_add_keyword(exchange, "STAGED");
    command_add_keyword(exchange, "REPLACE");
    add_header_properties(exchange, &keyword);
    add_given_properties(exchange, &keyword);
    upload->is_staged = command_run(exchange, &created);
    upload->version = created.number;
    return upload->is_staged;
}

/* Appends the blocks of one step. Returns whether those were the last. */
static bool fill(struct exchange *exchange, struct upload *upload)
{
    struct slice body = buffer_slice(&exchange->message.body);
    size_t step_end = upload->stored_bytes + STEP_BYTES;
    while (!upload->is_filled && upload->stored_bytes < step_end) {
        struct slice block = slice_after(body, upload->stored_bytes);
        block.size = smaller(block.size, upload->block_bytes);
        command_begin_named(exchange, "BLOCK.APPEND");
        command_add_number(exchange, "VERSION", upload->version);
        command_add_parameter(exchange, ARG_COMPRESS);
        command_add(exchange, "DATA", block);
        if (!command_run(exchange, NULL)) {
            return false;
        }
        upload->stored_bytes += block.size;
        upload->is_filled = upload->stored_bytes == body.size;
    }
    return upload->is_filled;
}

/* The conditions are checked again, as another client may have written between the steps. */
static void publish(struct exchange *exchange, uint64_t version)
{
    bool is_new = false;
    command_begin_named(exchange, "QUEUE.STATS");
    command_read(exchange, read_is_new, &is_new);
    if (!etag_allows_change(exchange, ARG_NONE)) {
        return;
    }

    command_begin_named(exchange, "FILE.PUBLISH");
    command_add_number(exchange, "VERSION", version);
    if (!command_run(exchange, NULL)) {
        return;
    }

    struct etag etag = etag_of(version, store_last_time(exchange->session->service->store));
    struct buffer body = {0};
    buffer_format(&body, "{\"version\":%" PRIu64 ",\"size\":%zu}\n", version,
                  exchange->message.body.size);
    response_add_header(exchange, "ETag", slice_of(etag.text));
    response_send_built(exchange, is_new ? HTTP_CREATED : HTTP_OK, TYPE_JSON, &body);
}

/* If this fails too, the store collects the version later. */
static void discard(struct exchange *exchange, uint64_t version)
{
    struct error ignored;
    command_begin_named(exchange, "FILE.DELETE");
    command_add_number(exchange, "VERSION", version);
    command_try(exchange, NULL, NULL, &ignored);
}

void serve_put(struct exchange *exchange)
{
    struct upload *upload = exchange_state(exchange, sizeof *upload, NULL);
    if (upload == NULL || (!upload->is_staged && !stage(exchange, upload))) {
        return;
    }
    if (fill(exchange, upload)) {
        publish(exchange, upload->version);
    }
    if (problem_is_set(&exchange->problem)) {
        discard(exchange, upload->version);
    }
}

void serve_delete(struct exchange *exchange)
{
    struct value deleted;
    bool *is_allowed = exchange_state(exchange, sizeof *is_allowed, NULL);
    if (is_allowed == NULL) {
        return;
    }

    /* A purge runs in steps, and the conditions hold only for the first. */
    *is_allowed = *is_allowed || etag_allows_change(exchange, ARG_VERSION);
    command_begin_route(exchange);
    if (!command_run(exchange, &deleted)) {
        return;
    }

    /* A purge also erases what an earlier delete left. */
    if (deleted.number == 0 && !exchange_flag(exchange, "purge")) {
        problem_set(&exchange->problem, HTTP_NOT_FOUND, "'%.*s' has no such live version",
                    SLICE_ARGS(exchange->name));
    } else {
        response_send_nothing(exchange, HTTP_NO_CONTENT);
    }
}
