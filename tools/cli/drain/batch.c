#include "tools/cli/drain/batch.h"

#include <inttypes.h>

#include "common/bounds.h"
#include "common/text.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/queue/leases.h"

#define BULK_BYTES (4 * MIB)

static enum exit_code report_unfit(const struct drain *drain, const blockq_reply *lease,
                                   size_t index, struct slice record, const struct error *error)
{
    if (error->status != STATUS_INVALID) {
        return report_failure(EXIT_FAILED, "%s", error->message);
    }
    return report_failure(EXIT_BAD_RECORD,
                          "record %zu of block %" PRIu64 ", '%s', would not read back from "
                          "--format %s: %s; drain the rest to a new file with --format base64, "
                          "which holds any record",
                          index, reply_number(lease, "block"), text_excerpt(record).text,
                          FORMATS_TO_WRITE[drain->format->id], error->message);
}

/* Adds a block to `encoded` and to the totals, whole or not at all. */
static enum exit_code encode_block(struct drain *drain, const blockq_reply *lease,
                                   struct drain_totals *totals)
{
    const blockq_reply *records = blockq_reply_find(lease, "records");
    size_t count = blockq_reply_count(records);
    size_t start = drain->encoded.size;
    struct drain_totals with_block = *totals;
    struct error error;

    for (size_t i = 0; i < count; i++) {
        const blockq_reply *element = blockq_reply_element(records, i);
        if (blockq_reply_type(element) == BLOCKQ_TYPE_NULL) {
            continue;
        }
        struct slice record = reply_bytes(element);
        if (format_encode(drain->format, record, &drain->encoded, &error) != STATUS_OK) {
            buffer_truncate(&drain->encoded, start);
            return report_unfit(drain, lease, i, record, &error);
        }
        with_block.records++;
        with_block.bytes += record.size;
    }
    with_block.blocks++;
    *totals = with_block;
    return EXIT_OK;
}

/* Writes the blocks before the first that does not fit the format, and counts what is safe. */
static enum exit_code write_blocks(struct drain *drain, const blockq_reply *reply)
{
    struct drain_totals totals = drain->written;
    enum exit_code code = EXIT_OK;
    buffer_truncate(&drain->encoded, 0);
    for (size_t i = 0; code == EXIT_OK && i < blockq_reply_count(reply); i++) {
        code = encode_block(drain, blockq_reply_element(reply, i), &totals);
    }

    enum exit_code committed = output_commit(&drain->output, buffer_slice(&drain->encoded));
    if (committed != EXIT_OK) {
        return committed;
    }
    drain->written = totals;
    return code;
}

/* Acks the first `safe` blocks and releases the others. */
static enum exit_code finish_leases(struct drain *drain, struct leases *leases, size_t safe)
{
    size_t count = leases_count(leases);
    size_t applied = 0;
    blockq_status status = leases_apply(drain->client, leases, "QUEUE.ACK", 0, safe, &applied);
    drain->acked_blocks += applied;
    if (status == BLOCKQ_OK) {
        status = leases_apply(drain->client, leases, "QUEUE.RELEASE", safe, count, &applied);
    }
    drain->broker_failed = status != BLOCKQ_OK;
    return broker_check(drain->client, status);
}

enum exit_code batch_release(struct drain *drain, const blockq_reply *reply)
{
    struct leases leases;
    leases_init(&leases, drain->queue);
    enum exit_code code = leases_add(&leases, reply);
    enum exit_code finished = finish_leases(drain, &leases, 0);
    leases_free(&leases);
    return code != EXIT_OK ? code : finished;
}

struct writing {
    struct drain *drain;
    const blockq_reply *reply;
    enum exit_code code;
};

static void *write_aside(void *context)
{
    struct writing *writing = context;
    writing->code = write_blocks(writing->drain, writing->reply);
    return NULL;
}

/* The size of the last batch tells whether this is a bulk drain. A trickle gains nothing by it. */
static enum exit_code write_and_fetch(struct drain *drain, const blockq_reply *reply,
                                      struct fetcher fetcher, blockq_reply **ahead)
{
    struct writing writing = {.drain = drain, .reply = reply};
    pthread_t thread;
    if (!drain->output.is_file || drain->encoded.size < BULK_BYTES ||
        pthread_create(&thread, NULL, write_aside, &writing) != 0) {
        return write_blocks(drain, reply);
    }

    enum exit_code fetched = fetcher.fetch(fetcher.context, ahead);
    pthread_join(thread, NULL);
    return writing.code != EXIT_OK ? writing.code : fetched;
}

enum exit_code batch_drain(struct drain *drain, const blockq_reply *reply, struct fetcher fetcher,
                           blockq_reply **ahead)
{
    uint64_t blocks_before = drain->written.blocks;
    struct leases leases;
    leases_init(&leases, drain->queue);

    struct keeper keeper;
    enum exit_code code = leases_add(&leases, reply);
    if (code == EXIT_OK) {
        code = keeper_start(&keeper, drain->client, &leases);
    }
    if (code == EXIT_OK) {
        code = write_and_fetch(drain, reply, fetcher, ahead);
        keeper_stop(&keeper);
    }

    enum exit_code finished = finish_leases(drain, &leases, drain->written.blocks - blocks_before);
    leases_free(&leases);
    return code != EXIT_OK ? code : finished;
}
