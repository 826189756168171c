#include "tools/cli/work/summary.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/units.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/json.h"
#include "tools/cli/frame/progress.h"
#include "tools/cli/frame/report.h"

static void tell_totals(const struct result *result, uint64_t dead_count)
{
    report_note("%s done, %" PRIu64 " failed", units_count(result->done_count, "record").text,
                result->failed_count);
    if (result->lost_count > 0) {
        report_note("%s lost", units_count(result->lost_count, "lease").text);
    }
    if (!result->emptied) {
        return;
    }

    const struct queue_state *totals = &result->totals;
    if (dead_count > 0) {
        report_note("%s went to the dead-letter queue", units_count(dead_count, "record").text);
    }
    if (totals->records > 0) {
        report_note("%s left in the queue: %s delayed, %" PRIu64 " parked",
                    units_count(totals->records, "record").text,
                    units_count(totals->delayed, "block").text, totals->parked);
    }
}

/* The queue's figures are final only once it was emptied. */
static json_t *final_figure(const struct result *result, uint64_t number)
{
    return result->emptied ? json_integer((json_int_t)number) : json_null();
}

static enum exit_code print_totals(const struct plan *plan, const struct result *result,
                                   uint64_t dead_count)
{
    progress_erase();
    if (result->ends_mid_line) {
        putchar('\n');
    }

    json_t *totals = json_object();
    int failed = json_object_set_new(totals, "queue", json_string(plan->queue));
    failed |= json_object_set_new(totals, "done", json_integer((json_int_t)result->done_count));
    failed |= json_object_set_new(totals, "failed", json_integer((json_int_t)result->failed_count));
    failed |= json_object_set_new(totals, "lost", json_integer((json_int_t)result->lost_count));
    failed |= json_object_set_new(totals, "dead", final_figure(result, dead_count));
    failed |= json_object_set_new(totals, "left", final_figure(result, result->totals.records));
    failed |= json_object_set_new(totals, "delayed", final_figure(result, result->totals.delayed));
    failed |= json_object_set_new(totals, "parked", final_figure(result, result->totals.parked));
    if (failed != 0) {
        json_decref(totals);
        return report_no_memory();
    }
    return json_print(totals);
}

static enum exit_code judge(const struct plan *plan, const struct result *result,
                            uint64_t dead_count)
{
    if (result->broker_status != BLOCKQ_OK) {
        return broker_failure(result->broker_status, result->message);
    }
    if (result->code != EXIT_OK) {
        return report_failure(result->code, "%s", result->message);
    }
    if (!result->emptied) {
        /* For a pool that runs until it is told to stop, one signal is the regular end. */
        bool regular = !plan->until_empty && !result->cut_short;
        return regular ? EXIT_OK : (enum exit_code)(EXIT_SIGNAL_BASE + result->signal);
    }

    /* A block that was pushed with a delay is no failure, nor is one that a retry made good. */
    bool retry_pending = result->failed_count > 0 && result->totals.delayed > 0;
    bool all_done = dead_count == 0 && result->totals.parked == 0 && !retry_pending;
    return all_done ? EXIT_OK : EXIT_RECORDS_FAILED;
}

enum exit_code summary_report(const struct plan *plan, const struct queue_state *before,
                              const struct result *result, bool json)
{
    /* The total starts again if the queue is deleted meanwhile. */
    uint64_t dead_total = result->totals.dead;
    uint64_t dead_count = dead_total >= before->dead ? dead_total - before->dead : dead_total;

    enum exit_code printed = EXIT_OK;
    if (json && result->code != EXIT_LOCAL_IO) {
        printed = print_totals(plan, result, dead_count);
    } else {
        tell_totals(result, dead_count);
    }

    enum exit_code code = judge(plan, result, dead_count);
    return code != EXIT_OK ? code : printed;
}
