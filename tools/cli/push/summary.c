/* What a push says at its end. */

#include <inttypes.h>

#include "common/units.h"
#include "tools/cli/calls/result.h"
#include "tools/cli/push/push.h"

static void print_success(const struct push *push)
{
    /* With --ids, standard output has nothing else. */
    void (*say)(const char *, ...) = push->prints_ids ? report_note : report_line;
    say("pushed %s (%s) to '%s' in %s",
        units_count(push_total(push, BLOCKQ_TOTAL_CONFIRMED), "record").text,
        units_rough_size(push_total(push, BLOCKQ_TOTAL_BYTES)).text, push->queue,
        units_count(push_total(push, BLOCKQ_TOTAL_BLOCKS), "block").text);

    uint64_t duplicates = push_total(push, BLOCKQ_TOTAL_DUPLICATES);
    if (duplicates > 0) {
        say("an earlier push with this key had stored %" PRIu64 " of them; those were "
            "not added again",
            duplicates);
    }
}

static void print_how_to_resume(const struct push *push, enum exit_code outcome)
{
    uint64_t stored = option_number(push->call, "skip") + push_total(push, BLOCKQ_TOTAL_CONFIRMED);
    uint64_t in_doubt = push_total(push, BLOCKQ_TOTAL_IN_DOUBT);
    if (stored == 0) {
        report_note("%s", in_doubt == 0 ? "nothing was stored" : "nothing is known to be stored");
    } else {
        report_note("the input is safely stored up to and including record %" PRIu64, stored);
    }

    if (push->keyed && outcome == EXIT_CONFLICT) {
        report_note("an earlier push with this key had other input or options; to store the rest, "
                    "which may repeat some of that push, use a new --key and --skip %" PRIu64,
                    stored);
        return;
    }
    if (push->keyed && stored + in_doubt > 0) {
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

void summary_print(const struct push *push, enum exit_code outcome)
{
    progress_erase();
    if (outcome != EXIT_OK) {
        print_how_to_resume(push, outcome);
        unsent_report(&push->unsent);
        if (outcome == EXIT_FULL && option_number(push->call, "when-full") != WHEN_FULL_WAIT) {
            report_note("to wait for room, use --when-full wait");
        }
    } else if (!push->call->json) {
        print_success(push);
    }
}

enum exit_code summary_print_json(const struct push *push, bool complete)
{
    const char *unsent = push->unsent.path.text;
    /* clang-format off */
    json_t *summary = json_pack(
        "{so sb sI sI sI sI sI sI so*}",
        "queue", json_text(push->queue),
        "complete", complete,
        "records", (json_int_t)push_total(push, BLOCKQ_TOTAL_CONFIRMED),
        "blocks", (json_int_t)push_total(push, BLOCKQ_TOTAL_BLOCKS),
        "bytes", (json_int_t)push_total(push, BLOCKQ_TOTAL_BYTES),
        "duplicates", (json_int_t)push_total(push, BLOCKQ_TOTAL_DUPLICATES),
        "skipped", (json_int_t)option_number(push->call, "skip"),
        "unconfirmed", (json_int_t)push_total(push, BLOCKQ_TOTAL_IN_DOUBT),
        "unsent", unsent[0] != '\0' ? json_text(unsent) : NULL);
    /* clang-format on */
    if (push->waits) {
        summary = json_with(summary, "finished", json_boolean(push->awaited.is_finished));
        summary = json_with(summary, "dead", json_integer((json_int_t)push->awaited.dead));
    }
    return json_print(summary);
}
