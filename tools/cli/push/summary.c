#include "tools/cli/push/summary.h"

#include <inttypes.h>

#include "common/units.h"
#include "tools/cli/frame/json.h"
#include "tools/cli/frame/progress.h"
#include "tools/cli/frame/report.h"

static uint64_t total(const struct push_summary *summary, blockq_producer_total which)
{
    return blockq_producer_count(summary->producer, which);
}

static json_t *summary_json(const struct push_summary *summary)
{
    const char *unsent = summary->unsent->path.text;
    return json_pack("{s:o, s:b, s:I, s:I, s:I, s:I, s:I, s:I, s:o*}", "queue",
                     json_bytes(slice_of(summary->queue)), "complete", summary->complete, "records",
                     (json_int_t)total(summary, BLOCKQ_TOTAL_CONFIRMED), "blocks",
                     (json_int_t)total(summary, BLOCKQ_TOTAL_BLOCKS), "bytes",
                     (json_int_t)total(summary, BLOCKQ_TOTAL_BYTES), "duplicates",
                     (json_int_t)total(summary, BLOCKQ_TOTAL_DUPLICATES), "skipped",
                     (json_int_t)summary->skipped, "unconfirmed",
                     (json_int_t)total(summary, BLOCKQ_TOTAL_IN_DOUBT), "unsent",
                     unsent[0] != '\0' ? json_bytes(slice_of(unsent)) : NULL);
}

static void print_success(const struct push_summary *summary)
{
    report_line("pushed %s (%s) to '%s' in %s",
                units_count(total(summary, BLOCKQ_TOTAL_CONFIRMED), "record").text,
                units_rough_size(total(summary, BLOCKQ_TOTAL_BYTES)).text, summary->queue,
                units_count(total(summary, BLOCKQ_TOTAL_BLOCKS), "block").text);

    uint64_t duplicates = total(summary, BLOCKQ_TOTAL_DUPLICATES);
    if (duplicates > 0) {
        report_line("an earlier push with this key had stored %" PRIu64 " of them; those were "
                    "not added again",
                    duplicates);
    }
}

static void print_way_on(const struct push_summary *summary)
{
    uint64_t stored = summary->skipped + total(summary, BLOCKQ_TOTAL_CONFIRMED);
    uint64_t in_doubt = total(summary, BLOCKQ_TOTAL_IN_DOUBT);
    if (stored == 0) {
        report_note("%s", in_doubt == 0 ? "nothing was stored" : "nothing is known to be stored");
    } else {
        report_note("the input is safely stored up to and including record %" PRIu64, stored);
    }

    if (summary->key_conflicts) {
        report_note("an earlier push with this key had other input or options; to store the rest, "
                    "which may repeat some of that push, use a new --key and --skip %" PRIu64,
                    stored);
        return;
    }
    if (summary->keyed && stored + in_doubt > 0) {
        report_note("to go on, run the same command within the queue's dedup-window; after that, "
                    "use a new --key and --skip %" PRIu64,
                    stored);
        return;
    }
    if (in_doubt > 0) {
        report_note("the next %s went out unconfirmed, so going on may store up to that many twice",
                    units_count(in_doubt, "record").text);
    }
    if (stored > 0) {
        report_note("to go on, push the same input with --skip %" PRIu64, stored);
    }
}

enum exit_code push_summary_print(const struct push_summary *summary, bool json)
{
    progress_erase();
    if (!summary->complete) {
        print_way_on(summary);
        unsent_report(summary->unsent);
        if (summary->could_wait) {
            report_note("to wait for room, use --when-full wait");
        }
    } else if (!json) {
        print_success(summary);
    }
    return json ? json_print(summary_json(summary)) : EXIT_OK;
}
