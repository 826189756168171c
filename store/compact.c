/* Schedules compactions, and begins and ends them. engine/compaction.c does the copying. */
#include "common/clock.h"
#include "store/model/rows/codec.h"
#include "store/model/rows/layout.h"
#include "store/state.h"

#define RETRY_US (60 * US_PER_SECOND)

uint64_t compact_request(struct store *store)
{
    store->compactions.wanted = store->compactions.started + 1;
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

bool compact_is_due(const struct store *store)
{
    const struct storage *storage = &store->persistence.storage;
    const struct compaction *compaction = &storage->compaction;
    const struct compactions *compactions = &store->compactions;
    if (persistence_is_checkpointing(&store->persistence) || !storage_is_healthy(storage)) {
        return false;
    }
    if (compactions->started == compactions->ended) {
        return compactions->wanted > compactions->started && !store->copy.in_progress;
    }

    /* The switch waits for snapshots of the old file. */
    return compaction->failure.status != STATUS_OK ||
           (!compaction_has_work(compaction) && store->snapshots == NULL);
}

void compact_step(struct store *store)
{
    struct storage *storage = &store->persistence.storage;
    struct compactions *compactions = &store->compactions;
    struct error outcome = {.status = STATUS_OK};

    retry_if_due(store);
    if (!compact_is_due(store)) {
        return;
    }
    if (compactions->started > compactions->ended) {
        struct checkpoint checkpoint = storage->checkpoint;
        checkpoint.compacted_time = compactions->started_order_time;
        compactions->bytes_before = storage->space.file_bytes;
        persistence_switch_to_copy(&store->persistence, checkpoint, &outcome);
        finish(store, &outcome);
        return;
    }

    compactions->started++;
    compactions->retry_us = 0;
    compactions->started_order_time = compactions->ordered_time;
    if (compaction_open(&storage->compaction, &storage->folder, false, &outcome) != STATUS_OK) {
        finish(store, &outcome);
    }
}
