/* The commands that hold, replay and collect the past. */
#include "broker/call/arguments.h"
#include "broker/call/reply.h"
#include "broker/commands/handlers.h"
#include "broker/commands/job.h"
#include "broker/commands/range.h"
#include "common/clock.h"
#include "store/model/files/lifecycle.h"
#include "store/model/maintenance/collect.h"
#include "store/model/queues/copy.h"
#include "store/model/views/pin.h"

#define PIN_TTL_DEFAULT_MS 60000

enum collect_phase {
    COLLECT_HISTORY,
    COLLECT_NAMES,
};

void run_file_pin(struct call *call)
{
    uint64_t ttl_ms = call_number(call, ARG_PIN_TTL, PIN_TTL_DEFAULT_MS);
    struct pin pin = {.id = call_number(call, ARG_PIN, 0)};
    struct view view;
    if (!view_require(call->change, call_place(call, ARG_NAME), &view)) {
        return;
    }
    pin_hold(call->change, &view, ttl_ms, &pin);

    struct group_reply map = reply_begin_map(call);
    reply_number_field(&map, "pin", pin.id);
    reply_number_field(&map, "version", view.number);
    reply_number_field(&map, "time", pin.time);
    reply_number_field(&map, "ttl", ttl_ms);
    reply_end(&map);
}

void run_file_unpin(struct call *call)
{
    struct view view;
    if (view_require(call->change, call_place(call, ARG_NAME), &view)) {
        pin_release(call->change, &view, call_number(call, ARG_PIN, 0));
        reply_ok(call);
    }
}

void run_queue_replay(struct call *call)
{
    struct acked_replay replay = {
        .from = call_text(call, ARG_SOURCE),
        .version = call_version(call),
        .to = call_text(call, ARG_TARGET),
        .since = call_number(call, ARG_SINCE, NEVER),
    };
    if (job_begin(call, replay.to)) {
        replay_step(call->change, &replay, &call->progress);
    }
    job_end(call, replay.to);
}

/* Looks at one name. The session's memo has the last. */
static void forget_step(struct call *call)
{
    struct bulk_cursor *progress = &call->progress;
    struct buffer *memo = &call->session->memo;
    struct name name;
    name_set(&name, buffer_slice(memo));
    if (!(memo->size == 0 ? range_first(call, NAMES_EVER, &name)
                          : range_next(call, NAMES_EVER, &name))) {
        progress->finished = true;
        return;
    }

    buffer_truncate(memo, 0);
    buffer_append(memo, name.bytes, name.size);
    progress->done += file_forget(call->change, name_slice(&name), progress->time) ? 1 : 0;
}

static void collect_step(struct call *call)
{
    struct bulk_cursor *progress = &call->progress;
    struct collect_filter filter = {
        .wants_name = range_has, .context = call, .version = ANY_VERSION};
    collect_now_step(call->change, &filter, progress, &call->session->memo);
    if (progress->finished && call_has(call, ARG_FORGET)) {
        uint64_t now = larger(clock_wall_us(), store_last_time(call->store));
        progress->time = now - smaller(call_number(call, ARG_FORGET, 0) * US_PER_MS, now);
        progress->finished = false;
        progress->phase = COLLECT_NAMES;
        buffer_truncate(&call->session->memo, 0);
    }
}

void run_admin_collect(struct call *call)
{
    bool goes_on = job_begin(call, NO_TARGET);
    if (goes_on && call->progress.phase == COLLECT_HISTORY) {
        collect_step(call);
    } else if (goes_on) {
        forget_step(call);
    }
    job_end(call, NO_TARGET);
}
