#include "store/model/files/span.h"

#include "store/model/rows/chore.h"
#include "store/model/rows/codec.h"
#include "store/state.h"

/* A span's row, and its row in LIVE or its chore, take this much beside the name in each. */
#define SPAN_ROWS_BYTES 160

#define SEARCH_WORK_ENOUGH (4 * STEP_WORK_ENOUGH)

static void code_span(struct codec *codec, void *subject)
{
    struct span *span = subject;
    codec_period(codec, &span->live);
    codec_number(codec, &span->version_id);
    codec_number(codec, &span->created_time);
    codec_number(codec, &span->rank);
    codec_flag(codec, &span->renamed);
}

static struct key key_of(const struct version *version)
{
    return key_span(name_slice(&version->name), version->number, version->published_time);
}

static struct span span_of(const struct version *version, uint64_t until)
{
    return (struct span){
        .live = {.from = version->published_time, .until = until},
        .version_id = version->id,
        .created_time = version->created_time,
        .rank = version->rank,
    };
}

struct usage span_usage(struct slice name)
{
    return (struct usage){.bytes[QUOTA_DISK] = SPAN_ROWS_BYTES + 2 * name.size};
}

static void erase(struct store *store, struct slice name, struct key key)
{
    quota_charge(store, name, key, span_usage(name), (struct usage){0});
    engine_delete(&store->engine, key);
}

void span_open(struct store *store, const struct version *version)
{
    struct slice name = name_slice(&version->name);
    struct span span = span_of(version, NEVER);
    struct row row;
    if (!engine_get(&store->engine, key_of(version), &row)) {
        quota_charge(store, name, key_of(version), (struct usage){0}, span_usage(name));
    }
    row_save(store, key_of(version), code_span, &span);
}

void span_close(struct store *store, const struct version *version, bool renamed, uint64_t keep_ms)
{
    if (version_is_staged(version)) {
        erase(store, name_slice(&version->name), key_of(version));
        return;
    }

    struct span span = span_of(version, store->time);
    span.renamed = renamed;
    row_save(store, key_of(version), code_span, &span);

    struct chore chore = {
        .kind = CHORE_COLLECT_SPAN,
        .id = version->id,
        .number = version->number,
        .period = span.live,
        .detail = name_slice(&version->name),
    };
    chore_schedule(store, chore, keep_ms);
}

static bool decode(struct store *store, struct row *row, struct span *span)
{
    span->number = key_take_u32(&row->key);
    return row_decode(store, TABLE_SPANS, row, code_span, span);
}

bool span_seek_name(struct store *store, struct slice from, struct name *name)
{
    struct row row;
    if (!engine_seek(&store->engine, key_unscoped(key_span(from, 0, 0)), &row)) {
        return false;
    }
    name_set(name, key_take_name(&row.key));
    return true;
}

bool span_find(struct store *store, struct slice name, uint64_t number, uint64_t time,
               struct span *span)
{
    struct row row;
    return engine_seek_back(&store->engine, key_span(name, number, time), &row) &&
           decode(store, &row, span) && span->number == number;
}

bool span_find_next(struct store *store, struct slice name, uint64_t number, struct span *span)
{
    struct row row;
    return number <= VERSION_MAX && engine_seek(&store->engine, key_span(name, number, 0), &row) &&
           decode(store, &row, span) && span_find(store, name, span->number, NEVER, span);
}

/* A search through all of a name's spans, which can be paused; see store_allow_pause. */
struct span_search {
    struct name name;
    uint64_t time;
    uint64_t number; /* where it goes on */
    uint64_t start_time;
    struct span found;
};

static struct span_search begin_search(const struct store *store, struct slice name, uint64_t time)
{
    struct span_search search = {0};
    const struct buffer *memo = store->pause_memo;
    if (memo != NULL && memo->size == sizeof search) {
        memcpy(&search, memo->data, sizeof search);
    }
    if (search.time != time || !slice_equal(name_slice(&search.name), name)) {
        search = (struct span_search){.time = time};
        name_set(&search.name, name);
    }
    return search;
}

/* `start_work` is the change's when the search began or went on. */
static bool search_next(struct store *store, struct span_search *search, uint64_t start_work,
                        struct span *span)
{
    if (store_may_pause(store) && store_work(store) > start_work + SEARCH_WORK_ENOUGH) {
        buffer_truncate(store->pause_memo, 0);
        buffer_append(store->pause_memo, search, sizeof *search);
        store_pause(store);
        return false;
    }

    struct row row;
    struct key from = key_span(name_slice(&search->name), search->number, search->start_time);
    if (!engine_seek(&store->engine, from, &row) || !decode(store, &row, span)) {
        return false;
    }
    search->number = span->number;
    search->start_time = span->live.from + 1;
    return true;
}

bool span_find_current(struct store *store, struct slice name, uint64_t time, struct span *span)
{
    struct span_search search = begin_search(store, name, time);
    bool is_resumed = search.start_time != 0;
    struct span next;
    for (uint64_t start = store_work(store); search_next(store, &search, start, &next);) {
        if (period_covers(next.live, time) && next.rank > search.found.rank) {
            search.found = next;
        }
    }
    *span = search.found;

    /* A page of names must end here, as a pause in the next would have this one searched again. */
    store->engine.work += is_resumed ? REPLY_WORK_ENOUGH : 0;
    return span->rank > 0;
}

bool span_find_ended(struct store *store, struct slice name, struct period period,
                     struct span *span)
{
    struct span_search search = begin_search(store, name, period.from);
    struct span last;
    for (uint64_t start = store_work(store); search_next(store, &search, start, span);) {
        if (span->live.until != NEVER && span->live.until >= period.from &&
            span->created_time < period.until &&
            span_find(store, name, span->number, NEVER, &last) &&
            last.live.from == span->live.from) {
            return true;
        }
    }
    return false;
}

void span_collect(struct store *store, const struct chore *chore)
{
    struct key key = key_span(chore->detail, chore->number, chore->period.from);
    struct span span;
    struct file file;
    if (!row_load(store, key, code_span, &span) || span.live.until != chore->period.until ||
        !file_load(store, chore->detail, &file)) {
        return;
    }

    erase(store, chore->detail, key);
    period_widen(&file.lost_versions, span.live);
    file.lost_rank = larger(file.lost_rank, span.rank);
    file_save(store, &file);

    struct version version;
    if (!span.renamed && version_load(store, span.version_id, &version) &&
        version.deleted_time == span.live.until) {
        version_collect_soon(store, &version);
    }
}
