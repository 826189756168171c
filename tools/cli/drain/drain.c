#include "tools/cli/drain/drain.h"

#include <stdio.h>

#include "common/units.h"
#include "tools/cli/calls/broker.h"
#include "tools/cli/calls/result.h"
#include "tools/cli/terminal/report.h"

/* A stop is noticed between two waits, as cancelling one could strand a lease just granted. */
#define FOLLOW_WAIT_MS 500

/* A broker that is too old for MAX is asked anew each time, as a shard can be upgraded meanwhile.
 */
static blockq_status lease_records(const struct drain *drain, blockq_options *options,
                                   blockq_reply **reply)
{
    bool has_envelopes = drain->format->id == FORMAT_ENVELOPE;
    blockq_options_set_number(options, BLOCKQ_OPTION_MAX,
                              has_envelopes ? ORIGIN_IDS_SHOWN_MAX : BLOCK_RECORDS_MAX);
    blockq_status status = blockq_queue_lease_with(drain->client, drain->queue, options, reply);
    if (status != BLOCKQ_INVALID) {
        return status;
    }
    blockq_options_set_text(options, BLOCKQ_OPTION_MAX, NULL);
    return blockq_queue_lease_with(drain->client, drain->queue, options, reply);
}

/* An archive takes only whole blocks. A file ends with the ready records of all other blocks. */
static blockq_status lease_next(struct drain *drain, blockq_options *options, blockq_reply **reply)
{
    if (!drain->by_record) {
        blockq_status status = blockq_queue_lease_with(drain->client, drain->queue, options, reply);
        if (status != BLOCKQ_OK || blockq_reply_count(*reply) > 0 || drain->folder != NULL) {
            return status;
        }
        blockq_reply_free(*reply);
        drain->by_record = true;
    }
    return lease_records(drain, options, reply);
}

enum exit_code drain_lease(struct drain *drain, bool may_wait, blockq_reply **reply)
{
    blockq_options *options = broker_options(drain->call);
    blockq_options_set_number(options, BLOCKQ_OPTION_DRAIN, 1);
    blockq_options_set_number(options, BLOCKQ_OPTION_COUNT, REPLY_COUNT_MAX);
    if (!drain->follows) {
        blockq_options_set_number(options, BLOCKQ_OPTION_UNTIL_US, drain->until_us);
    } else if (may_wait) {
        blockq_options_set_number(options, BLOCKQ_OPTION_WAIT_MS, FOLLOW_WAIT_MS);
    }
    blockq_status status = lease_next(drain, options, reply);
    blockq_options_free(options);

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

static void note_ready(const struct drain *drain, const struct queue_state *left)
{
    if (drain->folder != NULL && queue_may_have_mixed_blocks(left)) {
        report_note("left %s too: an archive takes only whole blocks, so it passes over any with a "
                    "record that must stay; --out takes the ready records of those",
                    queue_count_text(left, left->counts.ready, "ready").text);
    } else {
        report_note("%s became ready meanwhile; --follow takes those too",
                    queue_count_text(left, left->counts.ready, "").text);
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
    } else if (left != NULL && left->counts.ready > 0) {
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
