/* Schedules compactions, and runs their steps. engine/compaction.c does the copying. */
#include "common/clock.h"
#include "store/model/rows/codec.h"
#include "store/model/rows/layout.h"
#include "store/state.h"

#define RETRY_US (60 * US_PER_SECOND)

uint64_t compact_request(struct store *store)
{
    store->compactions.wanted = store->compactions.started + 1;
    change_maintain_at(&store->change, 0);
    return store->compactions.wanted;
}

void compact_if_ordered(struct store *store)
{
    uint64_t time = 0;
    row_load(&store->change, key_compaction(), code_number, &time);
    if (time != store->compactions.ordered_time &&
        time > store->persistence.storage.checkpoint.compacted_time) {
        compact_request(store);
    }
    store->compactions.ordered_time = time;
}

void compact_restart(struct store *store)
{
    compaction_end(&store->persistence.storage.compaction);
    store->compactions.started = store->compactions.ended;
    change_maintain_at(&store->change, 0);
}

const struct compactions *compact_state(const struct store *store)
{
    return &store->compactions;
}

static void finish(struct store *store, const struct error *outcome)
{
    struct storage *storage = &store->persistence.storage;
    struct change *change = &store->change;
    struct compactions *compactions = &store->compactions;

    compaction_end(&storage->compaction);
    compactions->outcome = *outcome;
    compactions->ended = compactions->started;
    compactions->bytes_after = storage->space.file_bytes;
    if (compactions->outcome.status != STATUS_OK) {
        change_warn(change, "cannot compact the store: %s", compactions->outcome.message);
    }
    if (compactions->started_order_time > storage->checkpoint.compacted_time) {
        compactions->retry_us = change->steady_us + RETRY_US;
        change_maintain_at(change, compactions->retry_us);
    }
    change_wake_all(change);
}

/* Nobody waits for a follower's compaction, so nobody else would ask again. */
static void retry_if_due(struct store *store)
{
    struct compactions *compactions = &store->compactions;
    if (compactions->retry_us > store->change.steady_us) {
        change_maintain_at(&store->change, compactions->retry_us);
    } else if (compactions->retry_us != 0) {
        compactions->retry_us = 0;
        compact_request(store);
    }
}

/* Returns whether there is more to do now. */
static bool advance(struct store *store)
{
    struct storage *storage = &store->persistence.storage;
    struct error failure = {.status = STATUS_OK};

    if (compaction_step(&storage->compaction, storage->database, &failure) == STATUS_OK) {
        /* The switch waits for snapshots of the old file. Each wakes maintenance as it ends. */
        if (!compaction_is_complete(&storage->compaction) || store->snapshots != NULL) {
            return !compaction_is_complete(&storage->compaction);
        }
        store->compactions.bytes_before = storage->space.file_bytes;
        if (store_checkpoint(store, &failure) == STATUS_OK) {
            struct checkpoint checkpoint = storage->checkpoint;
            checkpoint.compacted_time = store->compactions.started_order_time;
            persistence_switch_to_copy(&store->persistence, checkpoint, &failure);
        }
    }

    /* The store is about to follow, and will then begin again. */
    if (failure.status == STATUS_NOTLEADER) {
        compact_restart(store);
        return false;
    }
    finish(store, &failure);
    return true;
}

void compact_step(struct store *store)
{
    struct storage *storage = &store->persistence.storage;
    struct compactions *compactions = &store->compactions;

    retry_if_due(store);
    if (compactions->started > compactions->ended) {
        if (advance(store)) {
            change_maintain_at(&store->change, 0);
        }
    } else if (compactions->wanted > compactions->started && !store->copy.in_progress) {
        struct error failure;
        compactions->started++;
        compactions->retry_us = 0;
        compactions->started_order_time = compactions->ordered_time;
        change_maintain_at(&store->change, 0);
        if (storage_health(storage, &failure) != STATUS_OK ||
            compaction_start(&storage->compaction, &storage->folder, storage->database, &failure) !=
                STATUS_OK) {
            finish(store, &failure);
        }
    }
}
