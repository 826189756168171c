#include "broker/commands/purge.h"

#include "broker/call/arguments.h"
#include "broker/call/reply.h"
#include "broker/commands/handlers.h"
#include "broker/search/searcher.h"
#include "store/compact.h"
#include "store/replica.h"

static bool is_named(const void *context, struct slice name)
{
    return slice_equal(name, call_text(context, ARG_NAME));
}

struct collect_filter purge_of_name(const struct call *call, uint64_t version)
{
    return (struct collect_filter){.wants_name = is_named, .context = call, .version = version};
}

/* Returns true once a compaction that began after the first call has succeeded. */
static bool await_compaction(struct call *call)
{
    struct bulk_cursor *progress = &call->progress;
    const struct compactions *compactions = compact_state(call->store);
    if (progress->phase != PURGE_COMPACTING) {
        /* The compaction would wait for this connection's own snapshot. */
        session_end_tour(call->session);
        progress->phase = PURGE_COMPACTING;
        replica_order_compaction(call->store);
        progress->until = compact_request(call->store);
    }

    if (compactions->ended >= progress->until) {
        return compactions->outcome.status == STATUS_OK ||
               change_fail(call->change, compactions->outcome.status,
                           "cannot compact the store: %s", compactions->outcome.message);
    }
    if (call->patience != PATIENCE_FULL) {
        return change_fail(call->change, STATUS_IOERR, "the compaction is still under way");
    }
    call->sequel = (struct sequel){
        .next = NEXT_WAIT,
        .name = slice_of(""),
        .wait_ms = DURATION_MS_MAX,
    };
    return false;
}

bool purge_step(struct call *call, struct collect_filter filter)
{
    struct bulk_cursor *progress = &call->progress;
    if (progress->phase == PURGE_DELETING) {
        return false;
    }

    if (progress->phase == PURGE_ERASING) {
        struct bulk_cursor erasing = {.until = NEVER};
        filter.context = call;
        filter.despite_pins = true;
        change_classify(call->change, WRITE_CLEANUP);
        collect_now_step(call->change, &filter, &erasing, &call->session->memo);
        if (!erasing.finished) {
            call->sequel.next = NEXT_STEP;
            return true;
        }
    }

    if (!await_compaction(call)) {
        return true;
    }

    /* The index keeps traces of deleted text, and SQLite has no sure way to erase them. */
    struct error error;
    if (searcher_discard(call->session->service->searcher, &error) != STATUS_OK) {
        change_fail_with(call->change, &error);
    }
    resp_write_integer(call->out, progress->done);
    return true;
}

void run_admin_compact(struct call *call)
{
    const struct compactions *compactions = compact_state(call->store);
    if (await_compaction(call)) {
        struct group_reply map = reply_begin_map(call);
        reply_number_field(&map, "before", compactions->bytes_before);
        reply_number_field(&map, "after", compactions->bytes_after);
        reply_end(&map);
    }
}
