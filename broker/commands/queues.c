/* The commands with which operators look after queues. */
#include "broker/access/gate.h"
#include "broker/call/arguments.h"
#include "broker/call/reply.h"
#include "broker/commands/handlers.h"
#include "broker/commands/job.h"
#include "broker/commands/range.h"
#include "broker/service/rights.h"
#include "store/model/files/lifecycle.h"
#include "store/model/queues/inspect.h"
#include "store/model/queues/transfer.h"

#define PEEK_COUNT_DEFAULT 10

static void reply_origin(struct call *call, const struct origin *origin)
{
    if (origin->name.size == 0) {
        reply_null(call);
        return;
    }

    struct group_reply map = reply_begin_map(call);
    reply_text_field(&map, "name", name_slice(&origin->name));
    reply_number_field(&map, "version", origin->version);
    reply_id_field(&map, "block", origin->source.block);
    reply_number_field(&map, "deliveries", origin->source.deliveries);
    reply_end(&map);
}

static void reply_glimpse(struct call *call, const struct peeked_block *peeked)
{
    struct group_reply map = reply_begin_map(call);
    reply_number_field(&map, "version", peeked->version);
    reply_id_field(&map, "block", peeked->block.id);
    reply_number_field(&map, "time", peeked->block.time);
    reply_number_field(&map, "deliveries", peeked->deliveries);
    reply_text_field(&map, "state", slice_of(block_state_name(peeked->block.state)));
    reply_number_field(&map, "due", peeked->due_in_ms);
    reply_key(&map, "reason");
    reply_optional(call, slice_at(peeked->note.reason, peeked->note.reason_size));
    reply_key(&map, "origin");
    reply_origin(call, &peeked->note.origin);

    reply_key(&map, "records");
    if (peeked->damaged) {
        reply_null(call);
    } else {
        reply_records(call, peeked->records);
    }
    reply_end(&map);
}

void run_queue_peek(struct call *call)
{
    struct file file;
    if (!file_load(call->change, call_text(call, ARG_NAME), &file)) {
        return;
    }

    uint64_t most = call_number(call, ARG_PAGE_COUNT, PEEK_COUNT_DEFAULT);
    uint64_t from = call_number(call, ARG_FROM_ID, 0);
    struct block_walk walk = queue_walk(call->change, &file, call_version(call), from);
    struct peeked_block peeked;

    struct group_reply array = reply_begin_array(call);
    while (reply_has_room(&array, most) && queue_peek_next(call->change, &walk, &peeked)) {
        reply_glimpse(call, &peeked);
        array.count++;
    }
    reply_end(&array);
}

void run_queue_move(struct call *call)
{
    struct move_request move = {
        .from = call_text(call, ARG_SOURCE),
        .to = call_text(call, ARG_TARGET),
        .version = call_version(call),
        .origin = call_text(call, ARG_ORIGIN),
        .only_parked = call_has(call, ARG_PARKED),
        .split = call_has(call, ARG_SPLIT),
    };
    if (job_begin(call, move.to)) {
        queue_move_step(call->change, &move, &call->progress);
    }
    job_end(call, move.to);
}

void run_queue_set(struct call *call)
{
    struct file file;
    if (file_load(call->change, call_text(call, ARG_NAME), &file)) {
        file_configure(call->change, &file, call->list, call->list_count / 2);
        reply_ok(call);
    }
}

void run_queue_get(struct call *call)
{
    struct file file;
    struct settings settings;
    if (!file_load(call->change, call_text(call, ARG_NAME), &file)) {
        return;
    }
    file_settings(call->change, &file, &settings);

    struct group_reply map = reply_begin_map(call);
    for (enum setting setting = 0; setting < QUEUE_SETTING_COUNT; setting++) {
        reply_setting_field(&map, setting_name(setting), &settings, setting);
    }
    reply_end(&map);
}

static void reply_stats_fields(struct group_reply *map, const struct file *file)
{
    struct call *call = map->call;
    struct queue_stats stats = queue_stats(call->change, file, call_version(call));

    reply_count_fields(map, &stats.counts);
    reply_number_field(map, "oldest", stats.oldest_ms);
    reply_number_field(map, "waiters",
                       waiters_count(&call->session->service->waiters, name_slice(&file->name)));
    reply_number_field(map, "versions", stats.versions);
    reply_number_field(map, "time", store_last_time(call->store));
    for (enum total total = 0; total < TOTAL_COUNT; total++) {
        reply_number_field(map, total_name(total), stats.counts.totals[total]);
    }
}

void run_queue_stats(struct call *call)
{
    struct file file;
    if (file_load(call->change, call_text(call, ARG_NAME), &file)) {
        struct group_reply map = reply_begin_map(call);
        reply_stats_fields(&map, &file);
        reply_end(&map);
    }
}

/* The records in its dead-letter queue. False if it has none, or none that the client may see. */
static bool count_dead_letters(struct call *call, const struct settings *settings,
                               uint64_t *records)
{
    struct file dead;
    struct slice name = name_slice(&settings->dead_letter);
    if (name.size == 0 || !grants_allow(call_grants(call), name, RIGHT_ANY) ||
        !file_load(call->change, name, &dead)) {
        return false;
    }
    *records = file_counts(call->change, &dead, ANY_VERSION).records;
    return true;
}

static void reply_queue(struct call *call, const struct file *file)
{
    struct settings settings;
    uint64_t dead_letters = 0;
    file_settings(call->change, file, &settings);
    bool known = count_dead_letters(call, &settings, &dead_letters);

    struct group_reply map = reply_begin_map(call);
    reply_text_field(&map, "queue", name_slice(&file->name));
    reply_stats_fields(&map, file);
    reply_maybe_field(&map, "dead-letters", known, dead_letters);
    reply_number_field(&map, "paused", settings.values[SETTING_PAUSED]);
    reply_end(&map);
}

static bool is_left_out(struct call *call, const struct file *file)
{
    struct version current;
    return call_has(call, ARG_NO_DOCUMENTS) &&
           file_find_version(call->change, file, ANY_VERSION, &current) && current.is_document;
}

void run_queue_list(struct call *call)
{
    struct page_reply page = reply_begin_page(call, "queues");
    struct name name;

    bool more = range_first(call, NAMES_LIVE, &name);
    for (; more && reply_page_goes_on(&page); more = range_next(call, NAMES_LIVE, &name)) {
        struct file file;
        if (file_load(call->change, name_slice(&name), &file) && !is_left_out(call, &file)) {
            reply_queue(call, &file);
            page.items.count++;
        }
    }

    reply_end_page(&page);
    reply_optional(call, more ? name_slice(&name) : slice_of(""));
}
