/*
 * Chooses the queues that the metrics show. Each of three searches is bounded, and finds what the
 * others can miss among very many empty queues, documents or deleted versions.
 */
#include <xxhash.h>

#include "broker/http/exchange/relay.h"
#include "broker/http/routes/handlers.h"
#include "broker/service/rights.h"
#include "store/model/queues/inspect.h"

#define QUEUES_MAX 1000

/* A page looks at up to 4,096 names, and documents are among them. */
#define PAGES_MAX 64

#define VERSIONS_MAX 65536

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

static void keep(struct scrape *scrape, struct answer queue)
{
    uint64_t name_hash = hash_of(answer_field(queue, "queue").item.text);
    enum scrape_rank rank = scrape->phase == SCRAPE_RECENT ? RANK_TRAFFIC : RANK_IDLE;
    if (answer_number_field(queue, "records") > 0) {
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
    buffer_append(&scrape->queues[rank], queue.bytes.data, queue.bytes.size);
    buffer_append(&scrape->name_hashes, &name_hash, sizeof name_hash);
    scrape->counts[rank]++;
}

static void keep_page(struct scrape *scrape, struct answer page)
{
    struct slice queues = answer_elements(answer_field(page, "queues"));
    while (queues.size > 0) {
        keep(scrape, answer_take(&queues));
    }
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
    store_begin(store, store_moment_now());
    bool is_queue = file_load(store_change(store), name, &file) &&
                    file_find_version(store_change(store), &file, ANY_VERSION, &current) &&
                    !current.is_document;
    store_end(store, &ignored);
    return is_queue;
}

static void consider(struct exchange *exchange, struct slice name)
{
    struct answer page;
    if (!exchange_goes_on(exchange) || is_kept(&exchange->scrape, hash_of(name)) ||
        !is_listed(exchange, name)) {
        return;
    }

    relay_begin_route(exchange);
    relay_add(exchange, "FROM", name);
    relay_add_number(exchange, "COUNT", 1);
    if (relay_run(exchange, &page)) {
        keep_page(&exchange->scrape, page);
    }
}

/* For a step that began at this total of work. */
static bool has_worked_enough(const struct exchange *exchange, uint64_t start_work)
{
    return store_total_work(exchange->session->service->store) - start_work >= STEP_WORK_ENOUGH;
}

static void search_recent(struct exchange *exchange)
{
    struct scrape *scrape = &exchange->scrape;
    struct slice rest = slice_after(buffer_slice(&scrape->recent), scrape->recent_position);
    uint64_t start_work = store_total_work(exchange->session->service->store);
    while (rest.size > 0 && exchange_goes_on(exchange) &&
           !has_worked_enough(exchange, start_work)) {
        consider(exchange, text_take_until(&rest, '\0'));
    }

    scrape->recent_position = scrape->recent.size - rest.size;
    if (rest.size == 0) {
        enter(scrape, SCRAPE_NAMES);
    }
}

static void search_names(struct exchange *exchange)
{
    struct scrape *scrape = &exchange->scrape;
    struct answer page;
    relay_begin_route(exchange);
    relay_add_keyword(exchange, "NO-DOCUMENTS");
    relay_add(exchange, "FROM", buffer_slice(&exchange->cursor));
    relay_add_number(exchange, "COUNT", QUEUES_MAX);
    if (!relay_run(exchange, &page)) {
        return;
    }

    struct slice next = answer_field(page, "next").item.text;
    keep_page(scrape, page);
    buffer_truncate(&exchange->cursor, 0);
    buffer_append(&exchange->cursor, next.data, next.size);

    if (next.size == 0) {
        enter(scrape, SCRAPE_DONE);
    } else if (++scrape->visited == PAGES_MAX) {
        scrape->is_truncated = true;
        enter(scrape, SCRAPE_VERSIONS);
    }
}

static void search_versions(struct exchange *exchange)
{
    struct scrape *scrape = &exchange->scrape;
    struct store *store = exchange->session->service->store;
    bool more = true;
    uint64_t start_work = store_total_work(store);
    while (more && !has_worked_enough(exchange, start_work)) {
        struct version version;
        struct error ignored;
        store_begin(store, store_moment_now());
        more = queue_next_filled_version(store_change(store), &scrape->next_version_id, &version);
        store_end(store, &ignored);
        if (more && version.deleted_time == 0 && !version.is_document) {
            consider(exchange, name_slice(&version.name));
        }
        more = more && ++scrape->visited < VERSIONS_MAX;
    }

    if (!more) {
        enter(scrape, SCRAPE_DONE);
    }
}

bool scrape_step(struct exchange *exchange)
{
    struct scrape *scrape = &exchange->scrape;
    switch (scrape->phase) {
    case SCRAPE_OPENING:
        traffic_list(&exchange->session->service->traffic, &scrape->recent);
        enter(scrape, SCRAPE_RECENT);
        break;
    case SCRAPE_RECENT:
        search_recent(exchange);
        break;
    case SCRAPE_NAMES:
        search_names(exchange);
        break;
    case SCRAPE_VERSIONS:
        search_versions(exchange);
        break;
    case SCRAPE_DONE:
        return true;
    }

    if (scrape->is_truncated && scrape->counts[RANK_BACKLOG] == QUEUES_MAX) {
        enter(scrape, SCRAPE_DONE);
    }
    return false;
}

bool scrape_collect(struct exchange *exchange, struct buffer *queues)
{
    const struct scrape *scrape = &exchange->scrape;
    size_t count = 0;
    bool failed = scrape->recent.failed || scrape->name_hashes.failed || exchange->cursor.failed;
    for (enum scrape_rank rank = 0; rank < RANK_COUNT; rank++) {
        struct slice rest = buffer_slice(&scrape->queues[rank]);
        for (; rest.size > 0 && count < QUEUES_MAX; count++) {
            struct slice item = answer_take(&rest).bytes;
            buffer_append(queues, item.data, item.size);
        }
        failed = failed || scrape->queues[rank].failed;
    }

    queues->failed = queues->failed || failed;
    return scrape->is_truncated || scrape->name_hashes.size / sizeof(uint64_t) > QUEUES_MAX;
}

void scrape_end(struct exchange *exchange)
{
    struct scrape *scrape = &exchange->scrape;
    for (enum scrape_rank rank = 0; rank < RANK_COUNT; rank++) {
        buffer_free(&scrape->queues[rank]);
    }
    buffer_free(&scrape->name_hashes);
    buffer_free(&scrape->recent);
    *scrape = (struct scrape){0};
}
