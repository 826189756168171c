/* The routes that store and delete whole files. */
#include <inttypes.h>

#include "broker/http/exchange/relay.h"
#include "broker/http/exchange/response.h"
#include "broker/http/routes/etag.h"
#include "broker/http/routes/handlers.h"
#include "common/media_type.h"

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
        relay_add_pair(exchange, keyword, slice_of(PROPERTY_TYPE),
                       type.has_other_parameters ? declared : type.essence);
    }
    if (type.charset.size > 0) {
        relay_add_pair(exchange, keyword, slice_of(PROPERTY_CHARSET), type.charset);
    }
    if (encoding.size > 0) {
        relay_add_pair(exchange, keyword, slice_of(PROPERTY_CONTENT_ENCODING), encoding);
    }
}

static void add_given_properties(struct exchange *exchange, const char **keyword)
{
    struct slice prefix = slice_of(PROPERTY_PREFIX);
    for (size_t i = 0; i < exchange->parameters.count; i++) {
        struct field field = fields_at(&exchange->parameters, i);
        if (slice_starts_with(field.key, prefix) && !field.is_null) {
            relay_add_pair(exchange, keyword, slice_after(field.key, prefix.size), field.value);
        }
    }
}

void serve_create(struct exchange *exchange)
{
    const char *keyword = "META";
    relay_begin_route(exchange);
    add_given_properties(exchange, &keyword);
    serve_relayed(exchange);
}

void serve_publish(struct exchange *exchange)
{
    if (etag_allows_change(exchange, ARG_NONE)) {
        serve_command(exchange);
    }
}

/* 0 after a failure, as for the next. */
static uint64_t count_versions(struct exchange *exchange)
{
    struct answer stats;
    relay_begin_named(exchange, "QUEUE.STATS");
    return relay_run(exchange, &stats) ? answer_number_field(stats, "versions") : 0;
}

static uint64_t zone_block_bytes(struct exchange *exchange)
{
    struct answer policy;
    relay_begin_named(exchange, "ZONE.POLICY");
    return relay_run(exchange, &policy)
               ? answer_number_field(answer_field(policy, "block-size"), "value")
               : 0;
}

static bool stage(struct exchange *exchange)
{
    struct upload *upload = &exchange->upload;
    size_t size = exchange->message.body.size;
    upload->block_bytes = larger(zone_block_bytes(exchange), (size + BLOCKS_MAX - 1) / BLOCKS_MAX);
    if (!etag_allows_change(exchange, ARG_NONE)) {
        return false;
    }

    const char *keyword = "META";
    struct answer answer;
    relay_begin_named(exchange, "FILE.CREATE");
    relay_add_keyword(exchange, "STAGED");
    relay_add_keyword(exchange, "REPLACE");
    add_header_properties(exchange, &keyword);
    add_given_properties(exchange, &keyword);
    if (!relay_run(exchange, &answer)) {
        return false;
    }
    upload->version = answer_number(answer);
    return true;
}

/* Appends the blocks of one step. Returns whether those were the last. */
static bool fill(struct exchange *exchange)
{
    struct upload *upload = &exchange->upload;
    struct slice body = buffer_slice(&exchange->message.body);
    size_t step_end = upload->stored_bytes + STEP_BYTES;
    while (!upload->is_filled && upload->stored_bytes < step_end) {
        struct answer answer;
        struct slice block = slice_after(body, upload->stored_bytes);
        block.size = smaller(block.size, upload->block_bytes);
        relay_begin_named(exchange, "BLOCK.APPEND");
        relay_add_number(exchange, "VERSION", upload->version);
        relay_add_parameter(exchange, ARG_COMPRESS);
        relay_add(exchange, "DATA", block);
        if (!relay_run(exchange, &answer)) {
            return false;
        }
        upload->stored_bytes += block.size;
        upload->is_filled = upload->stored_bytes == body.size;
    }
    return upload->is_filled;
}

/* The conditions are checked again, as another client may have written between the steps. */
static void publish(struct exchange *exchange)
{
    uint64_t version = exchange->upload.version;
    bool is_new = count_versions(exchange) == 0;
    if (!etag_allows_change(exchange, ARG_NONE)) {
        return;
    }

    struct answer answer;
    relay_begin_named(exchange, "FILE.PUBLISH");
    relay_add_number(exchange, "VERSION", version);
    if (!relay_run(exchange, &answer)) {
        return;
    }

    struct etag etag = etag_of(version, store_last_time(exchange->session->service->store));
    struct buffer body = {0};
    buffer_format(&body, "{\"version\":%" PRIu64 ",\"size\":%zu}\n", version,
                  exchange->message.body.size);
    response_add_header(exchange, "ETag", slice_of(etag.text));
    response_send_built(exchange, is_new ? HTTP_STATUS_CREATED : HTTP_STATUS_OK, TYPE_JSON, &body);
}

/* If this fails too, the store collects the version in time. */
static void discard(struct exchange *exchange, uint64_t version)
{
    struct answer answer;
    struct error ignored;
    relay_begin_named(exchange, "FILE.DELETE");
    relay_add_number(exchange, "VERSION", version);
    relay_try(exchange, &answer, &ignored);
}

void serve_put(struct exchange *exchange)
{
    exchange->is_prepared = exchange->is_prepared || stage(exchange);
    if (!exchange->is_prepared) {
        return;
    }
    if (fill(exchange)) {
        publish(exchange);
    }
    if (problem_is_set(&exchange->problem)) {
        discard(exchange, exchange->upload.version);
    }
}

void serve_delete(struct exchange *exchange)
{
    struct answer deleted;
    exchange->is_prepared = exchange->is_prepared || etag_allows_change(exchange, ARG_VERSION);
    relay_begin_route(exchange);
    if (!relay_run(exchange, &deleted)) {
        return;
    }

    /* A purge also erases what an earlier delete left. */
    if (answer_number(deleted) == 0 && !relay_flag(exchange, "purge")) {
        problem_set(&exchange->problem, HTTP_STATUS_NOT_FOUND, "'%.*s' has no such live version",
                    SLICE_ARGS(exchange->name));
    } else {
        response_send_answer(exchange, deleted);
    }
}
