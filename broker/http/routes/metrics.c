/* The metrics, in Prometheus's text form. */
#include <inttypes.h>

#include "broker/call/shard.h"
#include "broker/http/exchange/response.h"
#include "broker/http/routes/handlers.h"
#include "broker/search/searcher.h"
#include "common/clock.h"
#include "common/tls.h"
#include "store/stats.h"

struct family {
    const char *name;
    const char *help;
    const char *key; /* in an item of QUEUE.LIST */
    bool is_ms;
};

static const struct family QUEUE_FAMILIES[] = {
    {"records", "Unfinished records.", "records", false},
    {"bytes", "Bytes in unfinished records.", "bytes", false},
    {"oldest_age_seconds", "Age of the oldest block.", "oldest", true},
    {"ready_blocks", "Blocks that can be leased.", "ready", false},
    {"leased_blocks", "Blocks that workers hold.", "leased", false},
    {"delayed_blocks", "Blocks that wait for a delay or a back-off.", "delayed", false},
    {"parked_blocks", "Blocks that are damaged or were refused as dead letters.", "parked", false},
    {"dead_letter_records", "Records now in its dead-letter queue.", "dead-letters", false},
    {"waiters", "Requests that wait for a block.", "waiters", false},
    {"paused", "1 if it gives no leases.", "paused", false},
    {"pushed_records_total", "Records that entered.", "pushed", false},
    {"acked_records_total", "Records that were acked.", "acked", false},
    {"dead_records_total", "Records that went to its dead-letter queue.", "dead", false},
    {"deliveries_total", "Leases.", "deliveries", false},
    {"redeliveries_total", "Leases after a block's first.", "redeliveries", false},
    {"nacks_total", "Leases that were given back as failed.", "nacked", false},
    {"expiries_total", "Leases that ran out.", "expired", false},
};

static void describe(struct buffer *out, const char *prefix, const char *name, const char *help)
{
    bool is_counter = slice_ends_with(slice_of(name), slice_of("_total"));
    buffer_format(out, "# HELP blockq_%s%s %s\n# TYPE blockq_%s%s %s\n", prefix, name, help, prefix,
                  name, is_counter ? "counter" : "gauge");
}

static void write_single(struct buffer *out, const char *name, const char *help, uint64_t value)
{
    describe(out, "", name, help);
    buffer_format(out, "blockq_%s %" PRIu64 "\n", name, value);
}

static double seconds_of(uint64_t us)
{
    return (double)us / (double)US_PER_SECOND;
}

static void write_latencies(struct buffer *out, const char *name, const char *help,
                            const struct latencies *latencies)
{
    uint64_t count = 0;
    buffer_format(out, "# HELP blockq_%s %s\n# TYPE blockq_%s histogram\n", name, help, name);
    for (size_t i = 0; i < LATENCY_BOUND_COUNT; i++) {
        count += latencies->counts[i];
        buffer_format(out, "blockq_%s_bucket{le=\"%g\"} %" PRIu64 "\n", name,
                      seconds_of(LATENCY_BOUNDS_US[i]), count);
    }

    count += latencies->counts[LATENCY_BOUND_COUNT];
    buffer_format(out, "blockq_%s_bucket{le=\"+Inf\"} %" PRIu64 "\n", name, count);
    buffer_format(out, "blockq_%s_sum %.6f\n", name, seconds_of(latencies->sum_us));
    buffer_format(out, "blockq_%s_count %" PRIu64 "\n", name, count);
}

static void write_store(struct buffer *out, struct store *store)
{
    struct store_stats stats = store_stats(store);
    write_latencies(out, "sync_duration_seconds", "Time to write and sync a group.", stats.syncs);
    write_latencies(out, "checkpoint_duration_seconds", "Time of a checkpoint.", stats.checkpoints);
    write_single(out, "store_file_bytes", "Size of the store's file.", stats.file_bytes);
    write_single(out, "store_live_bytes", "The part of it that holds data.", stats.live_bytes);
    write_single(out, "disk_size_bytes", "Size of its file system.", stats.disk_bytes);
    write_single(out, "disk_free_bytes", "Free space there.", stats.disk_free_bytes);
    write_single(out, "disk_full", "1 if pushes are refused for lack of space.", stats.is_full);
    write_single(out, "read_only", "1 if the broker is read-only.", store_is_read_only(store));
}

static void write_broker(struct buffer *out, const struct service *service)
{
    describe(out, "", "build_info", "The broker's version.");
    buffer_format(out, "blockq_build_info{version=\"" PROJECT_VERSION "\"} 1\n");
    write_single(out, "uptime_seconds", "Time since the start.",
                 (clock_uptime_ms() - service->started_ms) / MS_PER_SECOND);
    write_single(out, "connections", "Open connections.", service->client_count);
    write_single(out, "connections_max", "The limit on them.", service->clients_max);
    write_single(out, "connections_opened_total", "Connections so far.", service->last_client_id);
    write_single(out, "connections_held_back", "Connections that wait for memory.",
                 service->memory.held_back);
    write_single(out, "request_memory_bytes", "Held by large requests.",
                 service->memory.request_bytes);
    write_single(out, "reply_memory_bytes", "Held by large replies.", service->memory.reply_bytes);
    write_single(out, "search_behind", "1 while the search index lacks changes.",
                 shard_state_leads(&service->shard_state) &&
                     !searcher_is_current(service->searcher));

    uint64_t end_s = 0;
    if (tls_context_end(*service->tls, &end_s)) {
        write_single(out, "certificate_expiry_timestamp_seconds",
                     "When the server's certificate ends.", end_s);
    }
}

static void write_cluster(struct buffer *out, const struct service *service)
{
    struct figure figures[CLUSTER_FIGURES_MAX];
    size_t count = cluster_figures(service->cluster, figures);
    for (size_t i = 0; i < count; i++) {
        describe(out, "cluster_", figures[i].name, figures[i].help);
        buffer_format(out, "blockq_cluster_%s{shard=\"%s\"} %" PRIu64 "\n", figures[i].name,
                      service->shard_state.shard, figures[i].value);
    }
}

/* A name has no control characters, so these are all that need an escape. */
static void write_label(struct buffer *out, struct slice name)
{
    for (size_t i = 0; i < name.size; i++) {
        buffer_append(out, "\\", name.data[i] == '"' || name.data[i] == '\\' ? 1 : 0);
        buffer_append(out, &name.data[i], 1);
    }
}

static void write_family(struct buffer *out, const struct family *family, struct slice queues)
{
    describe(out, "queue_", family->name, family->help);
    while (queues.size > 0) {
        struct answer queue = answer_take(&queues);
        struct answer value = answer_field(queue, family->key);
        if (answer_is_null(value)) {
            continue;
        }

        buffer_format(out, "blockq_queue_%s{queue=\"", family->name);
        write_label(out, answer_field(queue, "queue").item.text);
        if (family->is_ms) {
            buffer_format(out, "\"} %.3f\n", seconds_of(answer_number(value) * US_PER_MS));
        } else {
            buffer_format(out, "\"} %" PRIu64 "\n", answer_number(value));
        }
    }
}

static void respond(struct exchange *exchange)
{
    const struct service *service = exchange->session->service;
    struct buffer body = {0};
    write_broker(&body, service);
    write_store(&body, service->store);
    if (service->cluster != NULL) {
        write_cluster(&body, service);
    }
    write_single(&body, "queues_truncated", "1 if some queues are left out.",
                 scrape_collect(exchange, &exchange->kept));
    for (size_t i = 0; i < COUNT_OF(QUEUE_FAMILIES); i++) {
        write_family(&body, &QUEUE_FAMILIES[i], buffer_slice(&exchange->kept));
    }

    body.failed = body.failed || exchange->kept.failed;
    response_send_built(exchange, HTTP_STATUS_OK, "text/plain; version=0.0.4; charset=utf-8",
                        &body);
}

/* Only a leader has the queues, so that none counts twice. */
void serve_metrics(struct exchange *exchange)
{
    bool leads = shard_state_leads(&exchange->session->service->shard_state);
    if (!leads) {
        scrape_end(exchange);
    }
    if (!leads || scrape_step(exchange)) {
        respond(exchange);
    }
}
