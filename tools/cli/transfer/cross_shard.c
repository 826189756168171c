#include "tools/cli/transfer/cross_shard.h"

#include <inttypes.h>
#include <stdio.h>
#include <xxhash.h>

#include "common/units.h"
#include "tools/cli/calls/broker.h"
#include "tools/cli/queue/jobs.h"
#include "tools/cli/terminal/report.h"
#include "tools/cli/terminal/stop.h"

/* ---- Pushing a batch, and removing it from the source ---------------------------------------- */

#define PUSHES_IN_FLIGHT 1024

/* Blocks that are pushed in one pipeline. */
struct batch {
    const struct move *move;
    const blockq_reply *blocks; /* as leased or peeked */
    size_t count;               /* only this many of them are moved */
    struct jobs *jobs;          /* their leases; NULL if they were peeked at */
};

/* What one push holds: a block, or with --split, that record of it. */
struct piece {
    size_t block;
    size_t record;
};

static const blockq_reply *block_at(const struct batch *batch, size_t index)
{
    return blockq_reply_element(batch->blocks, index);
}

static bool is_unfinished(const blockq_reply *records, size_t index)
{
    return blockq_reply_type(blockq_reply_element(records, index)) != BLOCKQ_TYPE_NULL;
}

/* The piece itself, or else the next whose record is unfinished. */
static struct piece skip_finished(const struct batch *batch, struct piece piece)
{
    while (batch->move->split && piece.block < batch->count) {
        const blockq_reply *records = blockq_reply_find(block_at(batch, piece.block), "records");
        if (is_unfinished(records, piece.record)) {
            break;
        }
        if (++piece.record >= blockq_reply_count(records)) {
            piece = (struct piece){.block = piece.block + 1};
        }
    }
    return piece;
}

static struct piece next_piece(const struct batch *batch, struct piece piece)
{
    if (!batch->move->split) {
        return (struct piece){.block = piece.block + 1};
    }
    piece.record++;
    return skip_finished(batch, piece);
}

static struct key key_of(const struct batch *batch, struct piece piece)
{
    const struct move *move = batch->move;
    const blockq_reply *block = block_at(batch, piece.block);
    struct key key;
    snprintf(key.text, sizeof key.text, "%s:%016" PRIx64 ":%" PRIu64 ":%s:%" PRIu64 ":%zu",
             move->split ? "split" : "move", (uint64_t)XXH3_64bits(move->from, strlen(move->from)),
             field_number(block, "version"), field_text(block, "block"),
             field_number(block, "time"), piece.record);
    return key;
}

static blockq_request *push_request(const struct batch *batch, struct piece piece,
                                    const char *earlier_key)
{
    const blockq_reply *block = block_at(batch, piece.block);
    blockq_request *request = broker_request("QUEUE.PUSH", batch->move->to);
    blockq_request_add_text(request, "KEY");
    blockq_request_add_text(request, key_of(batch, piece).text);
    if (*earlier_key != '\0') {
        blockq_request_add_text(request, "AFTER");
        blockq_request_add_text(request, earlier_key);
    }

    /* A delay from the push is kept. A back-off is dropped, as the delivery count is. */
    if (field_number(block, "due") > 0 && field_number(block, "deliveries") == 0) {
        blockq_request_add_option(request, "DELAY", field_number(block, "due"));
    }

    blockq_request_add_text(request, "RECORDS");
    const blockq_reply *records = blockq_reply_find(block, "records");
    size_t end = batch->move->split ? piece.record + 1 : blockq_reply_count(records);
    for (size_t i = piece.record; i < end; i++) {
        if (is_unfinished(records, i)) {
            struct slice record = reply_bytes(blockq_reply_element(records, i));
            blockq_request_add_bytes(request, record.data, record.size);
        }
    }
    return request;
}

/*
 * Each names the one before in AFTER, so if one is refused the rest are too, and order is kept. A
 * producer cannot do this job: here the source block decides each key and each push's records.
 */
static blockq_status send_pushes(blockq_client *client, const struct batch *batch,
                                 struct piece piece)
{
    struct key earlier = {0};
    blockq_status status = BLOCKQ_OK;
    while (status == BLOCKQ_OK && piece.block < batch->count &&
           blockq_client_pending(client) < PUSHES_IN_FLIGHT) {
        status = blockq_client_send(client, push_request(batch, piece, earlier.text));
        earlier = key_of(batch, piece);
        piece = next_piece(batch, piece);
    }
    return status;
}

/*
 * Advances `next` past what is stored. A CONFLICT is either a failed AFTER, which the next round's
 * first push does not have, or a key that an earlier run used when the block had more records.
 */
static enum exit_code push_round(blockq_client *client, const struct batch *batch,
                                 struct piece *next)
{
    blockq_status status = send_pushes(client, batch, *next);
    bool has_after = false;
    while (status == BLOCKQ_OK && blockq_client_pending(client) > 0) {
        status = blockq_client_receive(client, BLOCKQ_FOREVER, NULL);
        if (status == BLOCKQ_OK || (status == BLOCKQ_CONFLICT && !has_after)) {
            *next = next_piece(batch, *next);
        }
        has_after = true;
    }
    enum exit_code code = status == BLOCKQ_CONFLICT ? EXIT_OK : broker_check(client, status);
    if (blockq_client_pending(client) > 0) {
        blockq_client_reset(client);
    }
    return code;
}

static void note_taken(const struct batch *batch, size_t blocks)
{
    if (blocks > 0) {
        report_note("another client took %s of '%s' during the copy, so those records may be "
                    "delivered twice",
                    units_count(blocks, "block").text, batch->move->from);
    }
}

/* Acks the first `stored` leases, and releases the others. */
static enum exit_code ack_sources(const struct batch *batch, size_t stored, uint64_t *moved)
{
    struct ack_counts acks;
    enum exit_code code = jobs_ack(batch->jobs, stored, &acks);
    note_taken(batch, acks.lost);
    *moved += code == EXIT_OK ? stored : acks.confirmed;
    return code == EXIT_OK ? jobs_release(batch->jobs, jobs_count(batch->jobs)) : code;
}

static enum exit_code delete_sources(blockq_client *client, const struct batch *batch,
                                     size_t stored, uint64_t *moved)
{
    blockq_status status = BLOCKQ_OK;
    for (size_t i = 0; status == BLOCKQ_OK && i < stored; i++) {
        const blockq_reply *block = block_at(batch, i);
        blockq_request *request =
            broker_delete_request(batch->move->from, field_number(block, "version"),
                                  field_number(block, "block"), field_number(block, "time"));
        status = blockq_client_send(client, request);
    }

    size_t taken = 0;
    while (status == BLOCKQ_OK && blockq_client_pending(client) > 0) {
        status = blockq_client_receive(client, BLOCKQ_FOREVER, NULL);
        taken += status == BLOCKQ_CONFLICT ? 1 : 0;
        if (status == BLOCKQ_CONFLICT || broker_was_done_before(client)) {
            status = BLOCKQ_OK;
        }
        *moved += status == BLOCKQ_OK ? 1 : 0;
    }
    note_taken(batch, taken);
    return broker_check(client, status);
}

/* Adds to `moved` the blocks that were moved, and releases the leases of the others. */
static enum exit_code deliver_batch(blockq_client *client, const struct batch *batch,
                                    uint64_t *moved)
{
    struct piece next = skip_finished(batch, (struct piece){0});
    enum exit_code code = EXIT_OK;
    while (code == EXIT_OK && next.block < batch->count) {
        code = stop_is_overdue(STOP_GRACE_MS) ? stop_exit_code() : push_round(client, batch, &next);
    }
    enum exit_code finished = batch->jobs != NULL
                                  ? ack_sources(batch, next.block, moved)
                                  : delete_sources(client, batch, next.block, moved);
    return code != EXIT_OK ? code : finished;
}

/* ---- Reading the source ---------------------------------------------------------------------- */

/* Longer than a failover, yet short: if the move is killed, its blocks stay leased this long. */
#define LEASE_TTL_MS 15000

/* A key must outlast the minute for which a lost push is resent. */
#define DEDUP_WINDOW_MS_MIN 120000

#define PEEK_BLOCKS 64

/* For `last_id`. */
#define ANY_BLOCK UINT64_MAX

/* A lease keeps workers off a block. But it does not show a push's delay, or take parked records.
 */
enum handling {
    HANDLING_NONE,
    HANDLING_LEASE,
    HANDLING_LEASE_DELAYED, /* some of its records wait for a retry */
    HANDLING_PEEK,
};

struct mover {
    blockq_client *client;
    const struct move *move;
    struct option_value version; /* that is being moved; if not `given`, all */
    struct jobs jobs;
    uint64_t moved;
    struct progress progress;
};

static enum exit_code check_dedup_window(const struct mover *mover)
{
    const char *to = mover->move->to;
    uint64_t window_ms = 0;
    enum exit_code code = queue_policy_number(mover->client, to, "dedup-window", &window_ms);
    if (code == EXIT_OK && window_ms < DEDUP_WINDOW_MS_MIN) {
        return report_failure(EXIT_USAGE,
                              "a move across shards relies on keys, so '%s' needs a dedup-window "
                              "of at least %s; see 'blockq set'",
                              to, units_duration(DEDUP_WINDOW_MS_MIN).text);
    }
    return code;
}

static uint64_t blocks_left(const struct mover *mover)
{
    return mover->move->blocks_max - mover->moved;
}

static enum exit_code move_batch(struct mover *mover, const blockq_reply *blocks, size_t count,
                                 struct jobs *jobs)
{
    struct batch batch = {.move = mover->move, .blocks = blocks, .count = count, .jobs = jobs};
    enum exit_code code = deliver_batch(mover->client, &batch, &mover->moved);
    if (progress_due(&mover->progress)) {
        progress_show("moved %s", units_count(mover->moved, "block").text);
    }
    return code;
}

/* Makes a call about the version being moved, unless there was a stop. It frees the options. */
static enum exit_code fetch(const struct mover *mover, broker_named_query query,
                            blockq_options *options, blockq_reply **reply)
{
    if (mover->version.given) {
        blockq_options_set_number(options, BLOCKQ_OPTION_VERSION, mover->version.number);
    }
    enum exit_code code =
        stop_requested()
            ? stop_exit_code()
            : broker_check(mover->client, query(mover->client, mover->move->from, options, reply));
    blockq_options_free(options);
    return code;
}

static size_t count_up_to(const blockq_reply *blocks, uint64_t last_id)
{
    size_t count = 0;
    while (count < blockq_reply_count(blocks) &&
           field_number(blockq_reply_element(blocks, count), "block") <= last_id) {
        count++;
    }
    return count;
}

/*
 * With a `last_id`, it takes delayed records too, but of no later block. A later one with the same
 * time may have a delay from its push, which it must keep.
 */
static enum exit_code move_ready(struct mover *mover, uint64_t until_us, uint64_t last_id)
{
    bool takes_delayed = last_id != ANY_BLOCK;
    enum exit_code code = EXIT_OK;
    for (bool has_more = true; has_more && code == EXIT_OK && blocks_left(mover) > 0;) {
        blockq_options *options = blockq_options_new();
        blockq_options_set_number(options, BLOCKQ_OPTION_DRAIN, 1);
        blockq_options_set_number(options, BLOCKQ_OPTION_DELAYED, takes_delayed);
        blockq_options_set_number(options, BLOCKQ_OPTION_TTL_MS, LEASE_TTL_MS);
        blockq_options_set_number(options, BLOCKQ_OPTION_UNTIL_US, until_us);
        blockq_options_set_number(options, BLOCKQ_OPTION_COUNT,
                                  smaller(blocks_left(mover), REPLY_COUNT_MAX));

        blockq_reply *blocks = NULL;
        code = fetch(mover, blockq_queue_lease_with, options, &blocks);
        size_t count = count_up_to(blocks, last_id);
        has_more = count > 0 && count == blockq_reply_count(blocks);
        if (code == EXIT_OK) {
            code = jobs_add(&mover->jobs, blocks);
        }
        if (code == EXIT_OK) {
            code = move_batch(mover, blocks, count, &mover->jobs);
        }
        blockq_reply_free(blocks);
    }
    return code;
}

static bool has_state(const blockq_reply *part, const char *state)
{
    return strcmp(field_text(part, "state"), state) == 0;
}

static bool has_parked_part(const blockq_reply *block)
{
    const blockq_reply *parts = blockq_reply_find(block, "parts");
    for (size_t i = 0; i < blockq_reply_count(parts); i++) {
        if (has_state(blockq_reply_element(parts, i), "parked")) {
            return true;
        }
    }
    return false;
}

/* A block's own state is leased if any record is, else ready, else delayed, else parked. */
static enum handling handling_of(const struct move *move, const blockq_reply *block)
{
    if (has_state(block, "leased") || !has_field(block, "records") ||
        field_number(block, "time") > move->until_us ||
        (move->parked_only && !has_state(block, "parked"))) {
        return HANDLING_NONE;
    }
    if (has_state(block, "ready")) {
        return has_field(block, "parts") ? HANDLING_LEASE_DELAYED : HANDLING_LEASE;
    }

    bool waits_for_retries = has_field(block, "parts") && field_number(block, "deliveries") > 0;
    return waits_for_retries && !has_parked_part(block) ? HANDLING_LEASE_DELAYED : HANDLING_PEEK;
}

/* Moves the leading blocks of a page that need the same handling, and gives the last of them. */
static enum exit_code move_run(struct mover *mover, const blockq_reply *page,
                               const blockq_reply **last)
{
    enum handling handling = handling_of(mover->move, blockq_reply_element(page, 0));
    size_t count = 1;
    while (count < blockq_reply_count(page) &&
           handling_of(mover->move, blockq_reply_element(page, count)) == handling) {
        count++;
    }
    *last = blockq_reply_element(page, count - 1);

    if (handling == HANDLING_LEASE) {
        return move_ready(mover, field_number(*last, "time"), ANY_BLOCK);
    }
    if (handling == HANDLING_LEASE_DELAYED) {
        return move_ready(mover, field_number(*last, "time"), field_number(*last, "block"));
    }
    return handling == HANDLING_PEEK
               ? move_batch(mover, page, smaller(count, blocks_left(mover)), NULL)
               : EXIT_OK;
}

/* Goes through one version block by block, so that those which are not ready keep their place. */
static enum exit_code move_in_order(struct mover *mover, uint64_t end_id)
{
    enum exit_code code = EXIT_OK;
    for (uint64_t next_id = 0; code == EXIT_OK && next_id < end_id && blocks_left(mover) > 0;) {
        blockq_options *options = blockq_options_new();
        blockq_options_set_number(options, BLOCKQ_OPTION_FROM, next_id);
        blockq_options_set_number(options, BLOCKQ_OPTION_COUNT, PEEK_BLOCKS);

        blockq_reply *page = NULL;
        const blockq_reply *last = NULL;
        code = fetch(mover, blockq_queue_peek_with, options, &page);
        if (blockq_reply_count(page) > 0) {
            code = move_run(mover, page, &last);
        }
        next_id = last != NULL ? field_number(last, "block") + 1 : end_id;
        blockq_reply_free(page);
    }
    return code;
}

static enum exit_code move_version(const struct invocation *call, const blockq_reply *version,
                                   void *context)
{
    (void)call;
    struct mover *mover = context;
    const struct option_value *wanted = mover->move->version;
    uint64_t number = field_number(version, "version");
    if (strcmp(field_text(version, "state"), "live") != 0 ||
        (wanted->given && wanted->number != number)) {
        return EXIT_OK;
    }
    mover->version = (struct option_value){.given = true, .number = number};

    blockq_reply *info = NULL;
    enum exit_code code = fetch(mover, blockq_file_info, blockq_options_new(), &info);
    uint64_t end_id = field_number(info, "next");
    blockq_reply_free(info);
    return code == EXIT_OK ? move_in_order(mover, end_id) : code;
}

static enum exit_code move_all(const struct invocation *call, struct mover *mover,
                               const struct queue_state *state)
{
    static const struct listing VERSIONS = {.items = "versions",
                                            .list_named = blockq_file_versions};
    if (state->counts.parked > 0 || (state->counts.delayed > 0 && !mover->move->parked_only)) {
        return listing_walk(call, &VERSIONS, move_version, mover);
    }
    return mover->move->parked_only ? EXIT_OK : move_ready(mover, mover->move->until_us, ANY_BLOCK);
}

enum exit_code cross_shard_move(const struct invocation *call, const struct move *move,
                                const struct queue_state *state, uint64_t *moved)
{
    struct mover mover = {
        .client = call->client,
        .move = move,
        .version = *move->version,
        .progress = progress_start(),
    };
    struct watchdog watchdog = {.client = call->client, .grace_ms = STOP_GRACE_MS};
    enum exit_code code = check_dedup_window(&mover);
    if (code == EXIT_OK) {
        code = watchdog_start(&watchdog);
    }
    if (code != EXIT_OK) {
        return code;
    }

    code = jobs_open(&mover.jobs, call->client, move->from);
    if (code == EXIT_OK) {
        code = move_all(call, &mover, state);
    }
    jobs_close(&mover.jobs);
    watchdog_stop(&watchdog);
    progress_erase();
    *moved = mover.moved;
    if (code != EXIT_OK) {
        report_note("stopped after %s; nothing is lost, and within the dedup-window of '%s' the "
                    "same command moves the rest and doubles nothing",
                    units_count(*moved, "block").text, move->to);
    }
    return code;
}

void cross_shard_note_left(const struct move *move, const struct queue_state *left)
{
    if (move->parked_only ? left->counts_records && left->counts.parked > 0
                          : queue_may_have_mixed_blocks(left)) {
        report_note("only whole blocks move to another shard, so one stays if a record of it is "
                    "leased, or if only some are parked; move again when the leases have ended, "
                    "or after 'blockq move %s %s --parked' has made the parked records ready",
                    move->from, move->from);
    }
    if (!move->parked_only && queue_may_have_mixed_blocks(left)) {
        report_note("that leaves %s too", queue_count_text(left, left->counts.ready, "ready").text);
    }
}
