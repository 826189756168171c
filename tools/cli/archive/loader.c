#include "tools/cli/archive/loader.h"

#include <stdio.h>

#include "common/units.h"
#include "tools/cli/admin/local.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/stop.h"

/* A batch takes no further block once it has this much, so that even a largest one fits last. */
#define BATCH_BYTES      (4 * MIB)
#define BATCH_BLOCKS_MAX 1000

#define CAUSE_PREFIX "failed: "

struct cursor {
    struct segment *segment;
    uint64_t position; /* the entries before it */
};

/* What became of a transaction. */
struct outcome {
    blockq_status status;
    char message[ERROR_MESSAGE_SIZE];
};

void loader_init(struct loader *loader, const struct ledger *ledger)
{
    *loader = (struct loader){
        .ledger = ledger,
        .batch_blocks_max = BATCH_BLOCKS_MAX,
        .progress = progress_start(),
    };
}

void loader_free(struct loader *loader)
{
    image_free(&loader->image);
    buffer_free(&loader->value);
}

static enum status cursor_next(struct cursor *cursor, struct segment_entry *entry,
                               struct error *error)
{
    enum status status = segment_next(cursor->segment, entry, error);
    if (status == STATUS_NOTFOUND) {
        return segment_damaged(cursor->segment, 0, "it has fewer entries than its head says",
                               error);
    }
    cursor->position++;
    return status;
}

static enum status cursor_move(struct cursor *cursor, uint64_t position, struct error *error)
{
    enum status status = STATUS_OK;
    if (position < cursor->position) {
        status = segment_seek(cursor->segment, &(struct segment_key){.name = slice_of("")}, error);
        cursor->position = 0;
    }

    struct segment_entry entry;
    while (status == STATUS_OK && cursor->position < position) {
        status = cursor_next(cursor, &entry, error);
    }
    return status;
}

/* Reads the next block into `image`. */
static enum status read_block(struct loader *loader, struct cursor *cursor, struct error *error)
{
    struct segment_entry entry;
    if (cursor_next(cursor, &entry, error) != STATUS_OK ||
        segment_read(cursor->segment, &entry, &loader->value, error) != STATUS_OK) {
        return error->status;
    }
    if (image_decode(&loader->image, buffer_slice(&loader->value), error) != STATUS_OK) {
        return error_wrap(error, "%s", cursor->segment->path.text);
    }
    return STATUS_OK;
}

static blockq_request *push_request(const char *queue, struct records records)
{
    blockq_request *request = broker_request("QUEUE.PUSH", queue);
    blockq_request_add_text(request, "RECORDS");
    for (size_t i = 0; i < records.count; i++) {
        blockq_request_add_bytes(request, records.items[i].data, records.items[i].size);
    }
    return request;
}

/* Adds pushes of the blocks after the mark, and the mark's move past them. */
static enum status fill_batch(struct loader *loader, struct cursor *cursor, const struct mark *mark,
                              blockq_request *transaction, struct drain_totals *batch,
                              struct error *error)
{
    uint64_t end =
        smaller(cursor->segment->head.entry_count, mark->blocks + loader->batch_blocks_max);
    uint64_t stored_bytes = 0;
    if (cursor_move(cursor, mark->blocks, error) != STATUS_OK) {
        return error->status;
    }

    while (cursor->position < end && stored_bytes < BATCH_BYTES) {
        if (read_block(loader, cursor, error) != STATUS_OK) {
            return error->status;
        }
        struct records records = loader->image.records;
        uint64_t bytes = records_bytes(records);
        blockq_transaction_add(transaction, push_request(loader->ledger->queue, records));
        stored_bytes += body_stored_bytes(records.count, bytes);
        batch->blocks++;
        batch->records += records.count;
        batch->bytes += bytes;
    }
    blockq_transaction_add(transaction, ledger_advance(loader->ledger, mark, cursor->position));
    return STATUS_OK;
}

/* The refusal that an aborted transaction's message quotes. */
static blockq_status cause_of_abort(const char *message)
{
    const char *quote = strstr(message, CAUSE_PREFIX);
    if (quote == NULL) {
        return BLOCKQ_EXECABORT;
    }
    const char *word = quote + strlen(CAUSE_PREFIX);
    for (blockq_status status = BLOCKQ_ERR; status < BLOCKQ_EXECABORT; status++) {
        if (slice_is_word(slice_at(word, strcspn(word, " ")), blockq_status_name(status))) {
            return status;
        }
    }
    return BLOCKQ_EXECABORT;
}

static void commit(blockq_client *client, blockq_request *transaction, struct outcome *outcome)
{
    /* The mark's guard lets only one attempt through. */
    blockq_request_set_repeatable(transaction, true);
    outcome->status = blockq_client_call(client, transaction, NULL);
    snprintf(outcome->message, sizeof outcome->message, "%s", blockq_client_message(client));
    if (outcome->status == BLOCKQ_EXECABORT) {
        outcome->status = cause_of_abort(outcome->message);
    }
}

static void count_loaded(struct loader *loader, struct drain_totals batch)
{
    drain_totals_add(&loader->loaded, batch);
    if (progress_due(&loader->progress)) {
        progress_show("loaded %s (%s)", units_count(loader->loaded.records, "record").text,
                      units_rough_size(loader->loaded.bytes).text);
    }
}

/* For a batch that left the mark where it was. EXIT_OK means to try again. */
static enum exit_code judge_refusal(struct loader *loader, const struct outcome *outcome,
                                    struct drain_totals batch)
{
    /* A queue with a small max-bytes may have room for less. */
    if (outcome->status == BLOCKQ_FULL && batch.blocks > 1) {
        loader->batch_blocks_max = batch.blocks / 2;
        return EXIT_OK;
    }
    return broker_failure(outcome->status, outcome->message);
}

/* Sends one batch, and reads the mark again, which alone says where to go on. */
static enum exit_code load_batch(struct loader *loader, struct cursor *cursor, struct mark *mark)
{
    blockq_client *client = loader->ledger->client;
    blockq_request *transaction = blockq_transaction_new();
    struct drain_totals batch = {0};
    struct error error;
    if (fill_batch(loader, cursor, mark, transaction, &batch, &error) != STATUS_OK) {
        blockq_request_free(transaction);
        return local_check(error.status, &error);
    }

    struct outcome outcome;
    commit(client, transaction, &outcome);
    if (outcome.status == BLOCKQ_OK) {
        count_loaded(loader, batch);
    } else if (!blockq_client_is_connected(client)) {
        return broker_failure(outcome.status, outcome.message);
    }

    uint64_t before = mark->blocks;
    enum exit_code code = ledger_read(loader->ledger, &cursor->segment->head, mark);
    if (code != EXIT_OK || outcome.status == BLOCKQ_OK) {
        return code;
    }
    if (mark->blocks == before) {
        return judge_refusal(loader, &outcome, batch);
    }
    if (outcome.status == BLOCKQ_IN_DOUBT && mark->blocks == cursor->position) {
        count_loaded(loader, batch);
    }
    return EXIT_OK;
}

enum exit_code loader_load(struct loader *loader, struct segment *segment)
{
    struct cursor cursor = {.segment = segment};
    struct mark mark;
    uint64_t loaded_before = loader->loaded.blocks;

    enum exit_code code = ledger_read(loader->ledger, &segment->head, &mark);
    while (code == EXIT_OK && mark.blocks < segment->head.entry_count) {
        code = stop_requested() ? stop_report() : load_batch(loader, &cursor, &mark);
    }

    uint64_t loaded_now = loader->loaded.blocks - loaded_before;
    loader->skipped_blocks += mark.blocks - smaller(mark.blocks, loaded_now);
    return code;
}
