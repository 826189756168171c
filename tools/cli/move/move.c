#include "tools/cli/move/move.h"

#include "common/slice.h"
#include "common/units.h"
#include "tools/cli/files/key.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/progress.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/stop.h"

#define STEP_BLOCKS 4096

uint64_t move_limit(const struct option_value *count)
{
    return count->given ? count->number : UINT64_MAX;
}

static blockq_request *step_request(const struct move *move, uint64_t blocks, uint64_t window_ms)
{
    blockq_request *request = broker_request("QUEUE.MOVE", move->from);
    blockq_request_add_text(request, move->to);
    blockq_request_add_option(request, "COUNT", blocks);
    blockq_request_add_option(request, "UNTIL", move->until_us);
    if (move->version != NULL) {
        broker_add_option(request, "VERSION", move->version);
    }
    broker_add_text(request, "ORIGIN", move->origin);
    if (move->split) {
        blockq_request_add_text(request, "SPLIT");
    }
    if (move->parked_only) {
        blockq_request_add_text(request, "PARKED");
    }

    /*
     * The key makes a resent step go on where it stopped. Should the target have forgotten it,
     * UNTIL still keeps a block from moving twice, but the step could pass a limit on their number.
     */
    blockq_request_add_key(request);
    blockq_request_set_dedup_window(request,
                                    move->blocks_max == UINT64_MAX ? BLOCKQ_FOREVER : window_ms);
    return request;
}

enum exit_code move_blocks(blockq_client *client, const struct move *move, uint64_t *moved)
{
    struct progress progress = progress_start();
    uint64_t window_ms = 0;
    enum exit_code code = key_ask_window(client, move->to, &window_ms);
    bool may_have_more = true;
    *moved = 0;
    stop_catch_signals();

    while (code == EXIT_OK && may_have_more && *moved < move->blocks_max) {
        uint64_t blocks = smaller(STEP_BLOCKS, move->blocks_max - *moved);
        blockq_reply *reply = NULL;
        code = stop_requested()
                   ? stop_exit_code()
                   : broker_call(client, step_request(move, blocks, window_ms), &reply);
        uint64_t step = (uint64_t)blockq_reply_integer(reply);
        blockq_reply_free(reply);

        *moved += step;
        may_have_more = step == blocks;
        if (progress_due(&progress)) {
            progress_show("moved %s", units_count(*moved, "block").text);
        }
    }
    progress_erase();

    if (code != EXIT_OK && code != EXIT_USAGE) {
        report_note("stopped after %s in finished steps; each block is in '%s' or in '%s', and "
                    "the same command moves the rest",
                    units_count(*moved, "block").text, move->from, move->to);
    }
    return code;
}
