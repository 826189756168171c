/*
 * drain --archive. A segment's blocks stay leased while it is written, and are acked when it is
 * sealed. No segment is begun until all blocks of the one before have left the queue. So after a
 * crash only the newest segment can have records that are still queued, and no record is in two.
 *
 * The drain's jobs are the leases of the open segment, and then those that are not yet written.
 */

#include <assert.h>

#include "common/clock.h"
#include "common/units.h"
#include "store/admin/backup.h"
#include "store/segment/writer.h"
#include "tools/cli/calls/broker.h"
#include "tools/cli/drain/drain.h"
#include "tools/cli/drain/settle.h"
#include "tools/cli/queue/taken.h"
#include "tools/cli/terminal/report.h"
#include "tools/cli/terminal/stop.h"

/* Each block has a lease or more, which must be extended until the seal. */
#define SEGMENT_LEASES_MAX 10000

/* Segments in a row that may be abandoned because a lease was lost. */
#define ATTEMPTS_MAX 5

/* The segment that is being written. Zeroed, there is none. */
struct open_segment {
    struct segment_writer *writer;
    struct path path;
    struct segment_key last_key;
    struct block_totals totals;
    size_t leases;
    uint64_t stored_bytes;
    uint64_t begun_ms;
};

struct archiver {
    struct drain *drain;
    struct archive archive;
    struct open_segment open;
    uint64_t segment_bytes;
    unsigned failed_attempts;

    struct taken taken;
    struct buffer value;
};

static void close_segment(struct archiver *archiver)
{
    segment_writer_close(archiver->open.writer);
    archiver->open = (struct open_segment){0};
}

/* Deletes the open segment, and releases every block. */
static enum exit_code abandon_segment(struct archiver *archiver)
{
    struct jobs *jobs = &archiver->drain->jobs;
    close_segment(archiver);
    archiver->drain->leaser.next = (struct record_id){0};
    return jobs_release(jobs, jobs_count(jobs));
}

static enum exit_code begin_segment(struct archiver *archiver)
{
    struct drain *drain = archiver->drain;
    struct open_segment *open = &archiver->open;
    struct queue_state state;
    enum exit_code code = queue_state(drain->client, drain->queue, NULL, &state);
    drain->broker_failed = code != EXIT_OK;
    if (code == EXIT_OK) {
        code = archive_name_next(&archiver->archive, state.time_us, &open->path);
    }
    if (code != EXIT_OK) {
        return code;
    }

    struct buffer metadata = {0};
    buffer_format(&metadata, META_KIND "=" KIND_ARCHIVE "\n" META_QUEUE "=%s\n", drain->queue);
    struct segment_options options = {
        .time = state.time_us,
        .offset_bits = (unsigned)option_number(drain->call, "offset-bits"),
        .metadata = buffer_slice(&metadata),
    };
    struct error error;
    enum status status = metadata.failed
                             ? error_no_memory(&error)
                             : segment_create(open->path.text, &options, &open->writer, &error);
    buffer_free(&metadata);
    open->begun_ms = clock_uptime_ms();
    return local_check(status, &error);
}

/* For a segment that lost a lease between the last extension and the ack. */
static enum exit_code settle_open_segment(struct archiver *archiver)
{
    struct segment segment;
    struct error error;
    uint64_t deleted = 0;
    enum exit_code code =
        local_check(segment_open(&segment, archiver->open.path.text, &error), &error);
    if (code == EXIT_OK) {
        code = settle_segment(archiver->drain, &segment, &deleted);
    }
    segment_close(&segment);
    return code;
}

static enum exit_code seal_and_ack(struct archiver *archiver)
{
    struct drain *drain = archiver->drain;
    struct block_totals totals = archiver->open.totals;
    size_t leases = archiver->open.leases;
    struct error error;
    if (segment_seal(archiver->open.writer, &error) != STATUS_OK) {
        return local_check(error.status, &error);
    }
    drain->segments++;
    block_totals_add(&drain->written, totals);

    struct ack_counts acks;
    enum exit_code code = jobs_ack(&drain->jobs, leases, &acks);
    if (code == EXIT_OK && acks.confirmed < leases) {
        code = settle_open_segment(archiver);
    }
    drain->unacked += code == EXIT_OK ? 0 : leases - acks.confirmed;
    close_segment(archiver);
    return code;
}

/*
 * Seals the open segment if all of its leases still hold. If one does not, a worker may have acked
 * records of that block, or this drain may have leased it a second time. Then the segment is
 * abandoned, and its blocks are leased again.
 */
static enum exit_code finish_segment(struct archiver *archiver)
{
    size_t count = archiver->open.leases;
    bool are_held = false;
    assert(count > 0);
    enum exit_code code = jobs_check(&archiver->drain->jobs, count, &are_held);
    if (code != EXIT_OK) {
        return code;
    }
    if (are_held) {
        archiver->failed_attempts = 0;
        return seal_and_ack(archiver);
    }

    if (++archiver->failed_attempts == ATTEMPTS_MAX) {
        return report_failure(EXIT_STALE,
                              "%d segments in a row lost a lease before they were sealed; raise "
                              "--ttl, or stop what else takes the queue's blocks",
                              ATTEMPTS_MAX);
    }
    return abandon_segment(archiver);
}

/* Whether the open segment can take the block in `value`. */
static bool fits(const struct archiver *archiver, const struct segment_key *key)
{
    const struct open_segment *open = &archiver->open;
    return open->leases < SEGMENT_LEASES_MAX &&
           open->stored_bytes + archiver->value.size <= archiver->segment_bytes &&
           segment_key_compare(key, &open->last_key) > 0;
}

static enum exit_code write_block(struct archiver *archiver, const struct segment_key *key)
{
    struct open_segment *open = &archiver->open;
    enum exit_code code = open->writer == NULL ? begin_segment(archiver) : EXIT_OK;
    if (code != EXIT_OK) {
        return code;
    }

    const struct segment_block *block = &archiver->taken.block;
    struct error error;
    if (!segment_block_is_plain(block)) {
        segment_raise_format(open->writer);
    }
    if (segment_add(open->writer, key, buffer_slice(&archiver->value), &error) != STATUS_OK) {
        return local_check(error.status, &error);
    }
    open->last_key = *key;
    open->leases += archiver->taken.leases;
    open->stored_bytes += archiver->value.size;
    open->totals.blocks++;
    open->totals.records += block->records.count;
    open->totals.bytes += records_bytes(block->records);
    return EXIT_OK;
}

static bool holds_leases(const struct archiver *archiver)
{
    return jobs_count(&archiver->drain->jobs) > 0;
}

/* If the block does not fit, the open segment is finished first, which may release the block. */
static enum exit_code add_taken(struct archiver *archiver)
{
    const blockq_reply *lease = archiver->taken.first;
    struct segment_key key = {
        .name = slice_of(archiver->drain->queue),
        .version = field_number(lease, "version"),
        .block = field_number(lease, "block"),
        .time = field_number(lease, "time"),
    };
    buffer_truncate(&archiver->value, 0);
    segment_block_encode(&archiver->value, &archiver->taken.block, key.time);

    enum exit_code code = archiver->value.failed ? report_no_memory() : EXIT_OK;
    if (code == EXIT_OK && archiver->open.writer != NULL && !fits(archiver, &key)) {
        code = finish_segment(archiver);
    }
    return code == EXIT_OK && holds_leases(archiver) ? write_block(archiver, &key) : code;
}

static enum exit_code add_blocks(struct archiver *archiver, const blockq_reply *reply)
{
    enum exit_code code = EXIT_OK;
    size_t position = 0;
    while (position < blockq_reply_count(reply) && code == EXIT_OK && holds_leases(archiver)) {
        code = taken_read(&archiver->taken, reply, position);
        if (code == EXIT_OK) {
            code = add_taken(archiver);
        }
        position += archiver->taken.leases;
    }
    return code;
}

static bool is_seal_due(const struct archiver *archiver, bool found)
{
    if (archiver->drain->follows) {
        return clock_uptime_ms() - archiver->open.begun_ms >=
               option_number(archiver->drain->call, "segment-age");
    }
    return !found;
}

/* Sets `idle` if there was nothing to lease and nothing to seal. */
static enum exit_code lease_and_write(struct archiver *archiver, bool *idle)
{
    blockq_reply *reply = NULL;
    enum exit_code code = drain_lease(archiver->drain, true, &reply);
    bool found = blockq_reply_count(reply) > 0;
    *idle = !found && archiver->open.writer == NULL;
    if (code == EXIT_OK) {
        code = add_blocks(archiver, reply);
    }
    blockq_reply_free(reply);

    if (code == EXIT_OK && archiver->open.writer != NULL && is_seal_due(archiver, found)) {
        code = finish_segment(archiver);
    }
    return code;
}

static enum exit_code archive_all(struct archiver *archiver)
{
    const struct block_totals *written = &archiver->drain->written;
    bool follows = archiver->drain->follows;
    struct progress progress = progress_start();
    enum exit_code code = EXIT_OK;
    bool idle = false;
    while (code == EXIT_OK && (!idle || follows) && !stop_requested()) {
        code = lease_and_write(archiver, &idle);
        if (progress_due(&progress)) {
            progress_show("archived %s (%s)", units_count(written->records, "record").text,
                          units_rough_size(written->bytes).text);
        }
    }

    if (code == EXIT_OK && archiver->open.writer != NULL) {
        code = finish_segment(archiver);
    }
    if (code == EXIT_OK && !idle && !follows) {
        return stop_report();
    }
    return code;
}

/* Finishes what an earlier drain may have left between sealing and acking. */
static enum exit_code settle_newest(struct archiver *archiver)
{
    struct drain *drain = archiver->drain;
    struct segment segment;
    enum exit_code code =
        archive_open_segment(&archiver->archive, archiver->archive.count - 1, &segment);
    struct slice queue = segment_meta(&segment, META_QUEUE);
    if (code == EXIT_OK && !slice_equal(queue, slice_of(drain->queue))) {
        code = report_failure(EXIT_CONFLICT, "%s is the archive of '%.*s'; name another folder",
                              drain->folder, SLICE_ARGS(queue));
    }
    if (code == EXIT_OK) {
        code = settle_segment(drain, &segment, &drain->settled_blocks);
    }
    segment_close(&segment);
    return code;
}

enum exit_code drain_to_archive(struct drain *drain)
{
    struct archiver archiver = {.drain = drain,
                                .segment_bytes = option_number(drain->call, "segment-size")};

    enum exit_code code = archive_open_to_write(&archiver.archive, drain->folder);
    if (code == EXIT_OK && archiver.archive.count > 0) {
        code = settle_newest(&archiver);
    }
    if (code == EXIT_OK) {
        code = archive_all(&archiver);
    }

    close_segment(&archiver);
    buffer_free(&archiver.value);
    taken_free(&archiver.taken);
    archive_close(&archiver.archive);
    return code;
}
