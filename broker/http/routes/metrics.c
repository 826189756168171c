/* The metrics, in Prometheus's text form. */
#include <inttypes.h>
#include <xxhash.h>

#include "broker/call/cluster.h"
#include "broker/http/exchange/command.h"
#include "broker/http/routes/handlers.h"
#include "broker/search/searcher.h"
#include "broker/service/rights.h"
#include "common/clock.h"
#include "common/tls.h"
#include "store/model/queues/inspect.h"

/*
 * Choosing the queues to show. Each of three searches is bounded, and finds what the
 * others can miss among very many empty queues, documents or deleted versions.
 */

#define QUEUES_MAX 1000

/* A page looks at up to 4,096 names, and documents are among them. */
#define PAGES_MAX 64

#define VERSIONS_MAX 65536

#define SUBSCRIPTIONS_MAX 1000

/* Where it looks for queues, in this order. */
enum scrape_phase {
    SCRAPE_OPENING,
    SCRAPE_RECENT,   /* among the names that were changed last */
    SCRAPE_NAMES,    /* in the order of names */
    SCRAPE_VERSIONS, /* among the versions that hold blocks, if there were too many names */
    SCRAPE_TOPICS,   /* not for queues: it reads the subscriptions of those that are topics */
};

/* Queues are shown in this order. */
enum scrape_rank {
    RANK_BACKLOG,
    RANK_TRAFFIC,
    RANK_IDLE,
    RANK_COUNT,
};

struct scrape {
    enum scrape_phase phase;
    size_t visited; /* pages or versions, in this phase */
    bool is_truncated;

    struct buffer recent; /* names, each with a NUL */
    size_t recent_position;
    struct name next_name; /* where the last page ended; empty if it was the last of all */
    uint64_t next_version_id;

    struct buffer queues[RANK_COUNT]; /* items of QUEUE.LIST, as values */
    size_t counts[RANK_COUNT];
    struct buffer name_hashes; /* of all those */

    struct buffer topics; /* names, as values */
    size_t topic_position;
    struct buffer drops; /* for each subscription its topic and its item, as values */
    size_t drop_count;
};

static void enter(struct scrape *scrape, enum scrape_phase phase)
{
    scrape->phase = phase;
    scrape->visited = 0;
}

static uint64_t hash_of(struct slice name)
{
    return XXH64(name.data, name.size, 0);
}

static bool is_kept(const struct scrape *scrape, uint64_t name_hash)
{
    const uint64_t *hashes = (const void *)scrape->name_hashes.data;
    for (size_t i = 0; i < scrape->name_hashes.size / sizeof *hashes; i++) {
        if (hashes[i] == name_hash) {
            return true;
        }
    }
    return false;
}

static void keep_queue(struct scrape *scrape, struct slice queue)
{
    uint64_t name_hash = hash_of(value_field(queue, "queue"));
    enum scrape_rank rank = scrape->phase == SCRAPE_RECENT ? RANK_TRAFFIC : RANK_IDLE;
    if (value_number(queue, "records") > 0) {
        rank = RANK_BACKLOG;
    }

    bool is_full = scrape->counts[rank] == QUEUES_MAX;
    if ((is_full && scrape->is_truncated) || is_kept(scrape, name_hash)) {
        return;
    }
    if (is_full) {
        scrape->is_truncated = true;
        return;
    }
    value_append(&scrape->queues[rank], queue);
    buffer_append(&scrape->name_hashes, &name_hash, sizeof name_hash);
    scrape->counts[rank]++;
    if (value_number(queue, "subscribers") > 0) {
        value_append(&scrape->topics, value_field(queue, "queue"));
    }
}

/* Finishes the QUEUE.LIST that was begun, runs it, and keeps its queues. */
static bool keep_page(struct exchange *exchange, struct scrape *scrape, struct slice from,
                      size_t count)
{
    command_add(exchange, "FROM", from);
    command_add_number(exchange, "COUNT", count);
    if (!command_run(exchange)) {
        return false;
    }
    for (struct slice queues = value_field(command_reply(exchange), "queues"); queues.size > 0;) {
        keep_queue(scrape, value_take(&queues));
    }
    return true;
}

/* Whether a listing from this name would begin with it. */
static bool is_listed(struct exchange *exchange, struct slice name)
{
    struct store *store = exchange->session->service->store;
    struct slice prefix = slice_of("");
    fields_find(&exchange->parameters, "prefix", &prefix);
    if (!slice_starts_with(name, prefix) ||
        !grants_allow(buffer_slice(&exchange->session->login.grants), name, RIGHT_ANY)) {
        return false;
    }

    struct file file;
    struct version current;
    struct error ignored;
    struct change *change = store_begin(store, store_moment_now());
    bool is_queue = file_load(change, name, &file) &&
                    file_find_version(change, &file, ANY_VERSION, &current) && !current.is_document;
    store_end(store, &ignored);
    return is_queue;
}

static void consider(struct exchange *exchange, struct scrape *scrape, struct slice name)
{
    if (!exchange_can_continue(exchange) || is_kept(scrape, hash_of(name)) ||
        !is_listed(exchange, name)) {
        return;
    }

    command_begin_route(exchange);
    keep_page(exchange, scrape, name, 1);
}

/* For a step that began at this total of work. */
static bool has_worked_enough(const struct exchange *exchange, uint64_t start_work)
{
    return store_total_work(exchange->session->service->store) - start_work >= STEP_WORK_ENOUGH;
}

static void search_recent(struct exchange *exchange, struct scrape *scrape)
{
    struct slice rest = slice_after(buffer_slice(&scrape->recent), scrape->recent_position);
    uint64_t start_work = store_total_work(exchange->session->service->store);
    while (rest.size > 0 && exchange_can_continue(exchange) &&
           !has_worked_enough(exchange, start_work)) {
        consider(exchange, scrape, text_take_until(&rest, '\0'));
    }

    scrape->recent_position = scrape->recent.size - rest.size;
    if (rest.size == 0) {
        enter(scrape, SCRAPE_NAMES);
    }
}

static void search_names(struct exchange *exchange, struct scrape *scrape)
{
    command_begin_route(exchange);
    command_add_keyword(exchange, "NO-DOCUMENTS");
    if (!keep_page(exchange, scrape, name_slice(&scrape->next_name), QUEUES_MAX)) {
        return;
    }

    name_set(&scrape->next_name, value_field(command_reply(exchange), "next"));
    if (scrape->next_name.size == 0) {
        enter(scrape, SCRAPE_TOPICS);
    } else if (++scrape->visited == PAGES_MAX) {
        scrape->is_truncated = true;
        enter(scrape, SCRAPE_VERSIONS);
    }
}

static void search_versions(struct exchange *exchange, struct scrape *scrape)
{
    struct store *store = exchange->session->service->store;
    bool more = true;
    uint64_t start_work = store_total_work(store);
    while (more && !has_worked_enough(exchange, start_work)) {
        struct version version;
        struct error ignored;
        struct change *change = store_begin(store, store_moment_now());
        more = queue_next_filled_version(change, &scrape->next_version_id, &version);
        store_end(store, &ignored);
        if (more && version.deleted_time == 0 && !version.is_document) {
            consider(exchange, scrape, name_slice(&version.name));
        }
        more = more && ++scrape->visited < VERSIONS_MAX;
    }

    if (!more) {
        enter(scrape, SCRAPE_TOPICS);
    }
}

/* Keeps the subscriptions that can drop records, or have. Returns true if no topic is left. */
static bool read_next_topic(struct exchange *exchange, struct scrape *scrape)
{
    struct slice rest = slice_after(buffer_slice(&scrape->topics), scrape->topic_position);
    if (rest.size == 0) {
        return true;
    }
    struct slice topic = value_take(&rest);
    scrape->topic_position = scrape->topics.size - rest.size;

    /* The topic may be gone by now, or the token may not list its subscribers. */
    struct error ignored;
    command_begin(exchange, "QUEUE.SUBSCRIBERS");
    command_add(exchange, NULL, topic);
    command_add_number(exchange, "COUNT", REPLY_COUNT_MAX);
    if (command_try(exchange, &ignored) != STATUS_OK) {
        return false;
    }

    struct slice items = value_field(command_reply(exchange), "subscribers");
    while (items.size > 0) {
        struct slice item = value_take(&items);
        if (!slice_is_word(value_field(item, "when-full"), "drop") &&
            value_number(item, "dropped") == 0) {
            continue;
        }
        if (scrape->drop_count++ == SUBSCRIPTIONS_MAX) {
            scrape->is_truncated = true;
            return true;
        }
        value_append(&scrape->drops, topic);
        value_append(&scrape->drops, item);
    }
    return false;
}

/* Returns true once the queues are chosen. */
static bool scrape_step(struct exchange *exchange, struct scrape *scrape)
{
    switch (scrape->phase) {
    case SCRAPE_OPENING:
        recent_names_list(&exchange->session->service->recent_names, &scrape->recent);
        enter(scrape, SCRAPE_RECENT);
        break;
    case SCRAPE_RECENT:
        search_recent(exchange, scrape);
        break;
    case SCRAPE_NAMES:
        search_names(exchange, scrape);
        break;
    case SCRAPE_VERSIONS:
        search_versions(exchange, scrape);
        break;
    case SCRAPE_TOPICS:
        return read_next_topic(exchange, scrape);
    }

    if (scrape->is_truncated && scrape->counts[RANK_BACKLOG] == QUEUES_MAX) {
        enter(scrape, SCRAPE_TOPICS);
    }
    return false;
}

static void free_scrape(void *state)
{
    struct scrape *scrape = state;
    for (enum scrape_rank rank = 0; rank < RANK_COUNT; rank++) {
        buffer_free(&scrape->queues[rank]);
    }
    buffer_free(&scrape->name_hashes);
    buffer_free(&scrape->recent);
    buffer_free(&scrape->topics);
    buffer_free(&scrape->drops);
}

/* Writing them. */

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
    {"lag_seconds", "The longest that a ready record has waited for a worker.", "lag", true},
    {"ready_records", "Records that can be leased.", "ready-records", false},
    {"leased_records", "Records that workers hold.", "leased-records", false},
    {"delayed_records", "Records that wait for a delay or a back-off.", "delayed-records", false},
    {"blocked_records", "Records that wait behind their group.", "blocked-records", false},
    {"parked_records", "Records that are damaged or were refused as dead letters.",
     "parked-records", false},
    {"ready_blocks", "Blocks with a ready record and no leased one.", "ready", false},
    {"leased_blocks", "Blocks with a leased record.", "leased", false},
    {"delayed_blocks", "Blocks with a delayed record and no ready or leased one.", "delayed",
     false},
    {"parked_blocks", "Blocks with only parked records.", "parked", false},
    {"dead_letter_records", "Records now in its dead-letter queue.", "dead-letters", false},
    {"waiters", "Requests that wait for a record.", "waiters", false},
    {"subscribers", "Queues that get what is pushed to it.", "subscribers", false},
    {"paused", "1 if it gives no leases.", "paused", false},
    {"pushed_records_total", "Records that entered.", "pushed", false},
    {"acked_records_total", "Records that were acked.", "acked", false},
    {"dead_records_total", "Records that went to its dead-letter queue.", "dead", false},
    {"deliveries_total", "Leases.", "deliveries", false},
    {"redeliveries_total", "Leases of records that were delivered before.", "redeliveries", false},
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
    struct metric metrics[CLUSTER_METRICS_MAX];
    size_t count = service->cluster_ops->metrics(service->cluster, metrics);
    for (size_t i = 0; i < count; i++) {
        describe(out, "cluster_", metrics[i].name, metrics[i].help);
        buffer_format(out, "blockq_cluster_%s{shard=\"%s\"} %" PRIu64 "\n", metrics[i].name,
                      service->shard_state.shard, metrics[i].value);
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

static void write_samples(struct buffer *out, const struct family *family, struct slice queues,
                          size_t count)
{
    for (size_t i = 0; i < count && queues.size > 0 && !out->failed; i++) {
        struct slice queue = value_take(&queues);
        uint64_t value = 0;
        if (!text_to_number(value_field(queue, family->key), &value)) {
            continue;
        }

        buffer_format(out, "blockq_queue_%s{queue=\"", family->name);
        write_label(out, value_field(queue, "queue"));
        if (family->is_ms) {
            buffer_format(out, "\"} %.3f\n", seconds_of(value * US_PER_MS));
        } else {
            buffer_format(out, "\"} %" PRIu64 "\n", value);
        }
    }
}

static void write_family(struct buffer *out, const struct family *family,
                         const struct scrape *scrape)
{
    size_t room = QUEUES_MAX;
    describe(out, "queue_", family->name, family->help);
    for (enum scrape_rank rank = 0; rank < RANK_COUNT; rank++) {
        out->failed = out->failed || scrape->queues[rank].failed;
        write_samples(out, family, buffer_slice(&scrape->queues[rank]), room);
        room -= smaller(scrape->counts[rank], room);
    }
}

static void write_drops(struct buffer *out, struct slice drops)
{
    describe(out, "", "subscription_dropped_records_total",
             "Records that a full subscriber missed.");
    while (drops.size > 0) {
        buffer_format(out, "blockq_subscription_dropped_records_total{topic=\"");
        write_label(out, value_take(&drops));
        struct slice item = value_take(&drops);
        buffer_format(out, "\",queue=\"");
        write_label(out, value_field(item, "queue"));
        buffer_format(out, "\"} %" PRIu64 "\n", value_number(item, "dropped"));
    }
}

static void respond(struct exchange *exchange, const struct scrape *scrape)
{
    const struct service *service = exchange->session->service;
    struct buffer body = {0};
    write_broker(&body, service);
    write_store(&body, service->store);
    write_cluster(&body, service);
    write_single(&body, "queues_truncated", "1 if some queues are left out.",
                 scrape->is_truncated || scrape->name_hashes.size / sizeof(uint64_t) > QUEUES_MAX);
    for (size_t i = 0; i < COUNT_OF(QUEUE_FAMILIES); i++) {
        write_family(&body, &QUEUE_FAMILIES[i], scrape);
    }
    if (!scrape->drops.failed) {
        write_drops(&body, buffer_slice(&scrape->drops));
    }

    body.failed = body.failed || scrape->recent.failed || scrape->name_hashes.failed ||
                  scrape->topics.failed || scrape->drops.failed;
    response_send_built(exchange, HTTP_OK, "text/plain; version=0.0.4; charset=utf-8", &body);
}

/* Only a leader shows the queues, so that none counts twice. */
void serve_metrics(struct exchange *exchange)
{
    if (!shard_state_leads(&exchange->session->service->shard_state)) {
        respond(exchange, &(struct scrape){0});
        return;
    }

    struct scrape *scrape = exchange_state(exchange, sizeof *scrape, free_scrape);
    if (scrape != NULL && scrape_step(exchange, scrape)) {
        respond(exchange, scrape);
    }
}
