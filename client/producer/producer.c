/* The producer handle: its settings, and the thread that joins its outbox to its sender. */
#include <stdlib.h>

#include "client/base/key.h"
#include "client/core/client.h"
#include "client/producer/sender.h"
#include "common/bounds.h"

#define DEFAULT_BLOCK_BYTES MIB
#define DEFAULT_LINGER_MS   50

#define PRODUCER_SETTINGS (BLOCKQ_PRODUCER_FULL_WAIT_MS + 1)

static const struct number_range RANGES[PRODUCER_SETTINGS] = {
    [BLOCKQ_PRODUCER_BLOCK_BYTES] = {.what = "a block's bytes",
                                     .minimum = 1,
                                     .maximum = BLOCK_BYTES_MAX},
    [BLOCKQ_PRODUCER_BLOCK_RECORDS] = {.what = "a block's records", .maximum = BLOCK_RECORDS_MAX},
    [BLOCKQ_PRODUCER_LINGER_MS] = {.what = "the linger time in ms",
                                   .maximum = DURATION_MS_MAX,
                                   .may_be_endless = true},
    [BLOCKQ_PRODUCER_VERSION] = {.what = "the version", .maximum = VERSION_MAX},
    [BLOCKQ_PRODUCER_DELAY_MS] = {.what = "the delay in ms", .maximum = DURATION_MS_MAX},
    [BLOCKQ_PRODUCER_FULL_WAIT_MS] = {.what = "the wait for room in ms",
                                      .maximum = DURATION_MS_MAX,
                                      .may_be_endless = true},
};

struct blockq_producer {
    blockq_client *client;
    struct destination destination;
    struct outbox outbox;
    struct number settings[PRODUCER_SETTINGS];
    bool is_started;
    pthread_t thread;
    struct failure failure;
};

blockq_producer *blockq_producer_new(const blockq_client *client, const char *queue)
{
    blockq_producer *producer = calloc(1, sizeof *producer);
    if (producer == NULL) {
        return NULL;
    }
    producer->client = client_copy_for_handle(client);
    producer->destination.queue = strdup(queue != NULL ? queue : "");
    if (!outbox_init(&producer->outbox) || producer->client == NULL ||
        producer->destination.queue == NULL || !key_choose(producer->destination.key_prefix)) {
        blockq_producer_free(producer);
        return NULL;
    }
    return producer;
}

void blockq_producer_free(blockq_producer *producer)
{
    if (producer == NULL) {
        return;
    }
    if (producer->is_started) {
        outbox_halt(&producer->outbox);
        pthread_join(producer->thread, NULL);
    }
    outbox_free(&producer->outbox);
    free(producer->destination.queue);
    blockq_client_free(producer->client);
    free(producer);
}

static blockq_status refuse_late_setting(blockq_producer *producer)
{
    return failure_set(&producer->failure, BLOCKQ_INVALID,
                       "a producer's settings come before its first record or flush");
}

blockq_status blockq_producer_set_number(blockq_producer *producer, blockq_producer_number setting,
                                         uint64_t number)
{
    if (producer->is_started) {
        return refuse_late_setting(producer);
    }
    return numbers_set(producer->settings, RANGES, PRODUCER_SETTINGS, (int)setting, number,
                       &producer->failure);
}

blockq_status blockq_producer_set_key(blockq_producer *producer, const char *prefix)
{
    if (producer->is_started) {
        return refuse_late_setting(producer);
    }
    if (key_keep_prefix(producer->destination.key_prefix, prefix, &producer->failure) !=
        BLOCKQ_OK) {
        return producer->failure.status;
    }
    producer->destination.may_be_rerun = true;
    return BLOCKQ_OK;
}

static void apply_settings(blockq_producer *producer)
{
    struct destination *destination = &producer->destination;
    const struct number *settings = producer->settings;
    destination->version = settings[BLOCKQ_PRODUCER_VERSION];
    destination->delay_ms = settings[BLOCKQ_PRODUCER_DELAY_MS].value;
    destination->full_wait_ms = settings[BLOCKQ_PRODUCER_FULL_WAIT_MS].value;

    /* No default may cut a chosen count short, or make a rerun's blocks depend on timing. */
    size_t records = settings[BLOCKQ_PRODUCER_BLOCK_RECORDS].value;
    size_t bytes = records > 0 ? BLOCK_BYTES_MAX : DEFAULT_BLOCK_BYTES;
    uint64_t linger_ms = destination->may_be_rerun ? BLOCKQ_FOREVER : DEFAULT_LINGER_MS;
    producer->outbox.packing = (struct packing){
        .block_bytes = number_or(settings[BLOCKQ_PRODUCER_BLOCK_BYTES], bytes),
        .block_records = records,
        .linger_ms = number_or(settings[BLOCKQ_PRODUCER_LINGER_MS], linger_ms),
    };
}

static void *run_sender(void *argument)
{
    blockq_producer *producer = argument;
    sender_run(producer->client, &producer->destination, &producer->outbox);
    return NULL;
}

static bool start_once(blockq_producer *producer)
{
    if (!producer->is_started) {
        apply_settings(producer);
        producer->is_started = background_start(&producer->thread, run_sender, producer,
                                                &producer->failure) == BLOCKQ_OK;
    }
    return producer->is_started;
}

blockq_status blockq_producer_add(blockq_producer *producer, const void *bytes, size_t size)
{
    if (size > BLOCK_BYTES_MAX) {
        return failure_set(&producer->failure, BLOCKQ_TOOBIG,
                           "a record has at most %zu MiB, and this one has %zu bytes",
                           BLOCK_BYTES_MAX / MIB, size);
    }
    if (bytes == NULL && size > 0) {
        return failure_set(&producer->failure, BLOCKQ_INVALID, "the record is NULL");
    }
    if (!start_once(producer)) {
        return producer->failure.status;
    }
    return outbox_add(&producer->outbox, slice_at(bytes, size), &producer->failure);
}

blockq_status blockq_producer_flush(blockq_producer *producer)
{
    if (!start_once(producer)) {
        return producer->failure.status;
    }
    return outbox_flush(&producer->outbox, &producer->failure);
}

uint64_t blockq_producer_count(blockq_producer *producer, blockq_producer_total total)
{
    return outbox_total(&producer->outbox, total);
}

const char *blockq_producer_take_in_doubt(blockq_producer *producer, size_t *size)
{
    return outbox_take(&producer->outbox, &producer->outbox.in_doubt, size);
}

const char *blockq_producer_take_unsent(blockq_producer *producer, size_t *size)
{
    return outbox_take(&producer->outbox, &producer->outbox.unsent, size);
}

const char *blockq_producer_take_unconfirmed(blockq_producer *producer, size_t *size)
{
    const char *record = blockq_producer_take_in_doubt(producer, size);
    return record != NULL ? record : blockq_producer_take_unsent(producer, size);
}

const char *blockq_producer_message(const blockq_producer *producer)
{
    return producer->failure.message;
}

void blockq_producer_interrupt(blockq_producer *producer)
{
    outbox_halt(&producer->outbox);
}
