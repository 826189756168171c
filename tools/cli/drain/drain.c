#include "tools/cli/drain/drain.h"

#include <stdio.h>

#include "common/units.h"
#include "tools/cli/calls/broker.h"
#include "tools/cli/calls/result.h"
#include "tools/cli/terminal/report.h"
#include "tools/cli/terminal/stop.h"

/* A stop is noticed between two waits, as cancelling one could strand a lease just granted. */
#define FOLLOW_WAIT_MS 500

static bool has_group(const blockq_reply *leases)
{
    for (size_t i = 0; i < blockq_reply_count(leases); i++) {
        if (has_field(blockq_reply_element(leases, i), "group")) {
            return true;
        }
    }
    return false;
}

enum exit_code drain_lease(struct drain *drain, bool may_wait, blockq_reply **reply)
{
    struct leaser *leaser = &drain->leaser;
    uint64_t wait_ms = drain->follows && may_wait ? FOLLOW_WAIT_MS : 0;
    blockq_status status = leaser_next(leaser, wait_ms, reply);

    /* A group's record that a worker gives back would else be written after its later ones. */
    leaser->keeps_place |= !drain->follows && has_group(*reply);

    /* The broker does not wait with a filter, and any record may come to match it. */
    if (status == BLOCKQ_OK && wait_ms > 0 && leaser->keeps_place &&
        blockq_reply_count(*reply) == 0) {
        leaser->next = (struct record_id){0};
        stop_poll(NULL, 0, FOLLOW_WAIT_MS);
    }

    drain->broker_failed = status != BLOCKQ_OK;
    if (status == BLOCKQ_INVALID && option_given(drain->call, "delayed")) {
        report_note("--delayed needs a broker that is newer than 1.0");
    }
    return status == BLOCKQ_OK ? jobs_add(&drain->jobs, *reply)
                               : broker_check(drain->client, status);
}

static json_t *summary_json(const struct drain *drain, const struct queue_state *left,
                            bool complete)
{
    const struct block_totals *written = &drain->written;
    json_t *summary = json_pack("{s:s, s:b, s:I, s:I, s:I, s:I, s:o}", "queue", drain->queue,
                                "complete", complete, "records", (json_int_t)written->records,
                                "blocks", (json_int_t)written->blocks, "bytes",
                                (json_int_t)written->bytes, "unacked", (json_int_t)drain->unacked,
                                "left", left != NULL ? queue_left_json(left) : json_null());
    if (drain->folder != NULL) {
        summary = json_with(summary, "segments", json_integer((json_int_t)drain->segments));
        summary = json_with(summary, "settled", json_integer((json_int_t)drain->settled_blocks));
    }
    return summary;
}

static void print_totals(const struct drain *drain, bool complete)
{
    bool is_result = complete && !drain->file.is_stdout;
    (is_result ? report_line : report_note)(
        "drained %s (%s) from '%s' to %s", units_count(drain->written.records, "record").text,
        units_rough_size(drain->written.bytes).text, drain->queue,
        drain->folder != NULL ? drain->folder : drain->file.name);
}

/* Says what a drain does not take, and how to get it. */
static void note_held_back(const struct drain *drain, const struct queue_state *left)
{
    if (left->subscribers > 0) {
        queue_note_topic(drain->queue);
    }
    queue_note_left(drain->queue, left);
    if (left->counts.delayed > 0 && left->counts_records && !option_given(drain->call, "delayed")) {
        report_note("--delayed takes the delayed records too");
    }
    if (left->counts.parked > 0) {
        report_note("to drain parked records, first make them ready with 'blockq move %s %s "
                    "--parked'",
                    drain->queue, drain->queue);
    }
}

static bool has_held_up_groups(const struct drain *drain, const struct queue_state *left)
{
    return left->counts.blocked > 0 && left->counts.delayed + left->counts.parked > 0 &&
           !filter_splits_blocks(&drain->leaser.filter);
}

static void note_ready(const struct drain *drain, const struct queue_state *left)
{
    if (drain->folder != NULL && drain->leaser.mode != LEASER_BY_RECORD &&
        queue_may_have_mixed_blocks(left)) {
        report_note("left %s too: an archive takes only whole blocks, so it passes over any with a "
                    "record that must stay; --out takes the ready records of those",
                    queue_count_text(left, left->counts.ready, "ready").text);
    } else {
        report_note("%s became ready meanwhile; --follow takes those too",
                    queue_count_text(left, left->counts.ready + left->counts.blocked, "").text);
    }
}

static void print_notes(const struct drain *drain, const struct queue_state *left, bool complete)
{
    if (drain->settled_blocks > 0) {
        report_note("removed %s from the queue that an earlier drain had archived, but not acked",
                    units_count(drain->settled_blocks, "block").text);
    }
    if (drain->unacked > 0) {
        report_note("the broker did not confirm the ack of %s, whose records are written out but "
                    "may also be delivered again",
                    units_count(drain->unacked, "block").text);
    }
    if (left != NULL) {
        note_held_back(drain, left);
    }
    if (!complete && drain->folder != NULL) {
        report_note("the rest is still in the queue; to go on, drain to the same folder again");
    } else if (!complete) {
        report_note("the rest is still in the queue; to go on, %s",
                    drain->file.is_stdout || drain->file.synced_size == 0
                        ? "drain again"
                        : "drain to another file, or to this one in the same format with --append");
    } else if (left != NULL && has_held_up_groups(drain, left)) {
        report_note("left %s too: to keep their group's order, none is taken before a delayed or "
                    "parked one; 'blockq groups %s --blocked' shows which",
                    queue_count_text(left, left->counts.blocked, "blocked").text, drain->queue);
    } else if (left != NULL && left->counts.ready + left->counts.blocked > 0 &&
               !filter_is_set(&drain->leaser.filter)) {
        note_ready(drain, left);
    }
}

enum exit_code drain_summarize(const struct drain *drain, const struct queue_state *left,
                               bool complete)
{
    progress_erase();
    if (drain->call->json) {
        return json_print_to(drain->file.is_stdout ? stderr : stdout,
                             summary_json(drain, left, complete));
    }
    print_totals(drain, complete);
    print_notes(drain, left, complete);
    return EXIT_OK;
}
