#include "store/compact.h"

#include "store/state.h"

uint64_t compact_request(struct store *store)
{
    store->compactions.wanted = store->compactions.started + 1;
    store_wake_at(store, 0);
    return store->compactions.wanted;
}

const struct compactions *compact_state(const struct store *store)
{
    return &store->compactions;
}

static void finish(struct store *store)
{
    struct compactions *compactions = &store->compactions;
    struct pipeline *pipeline = &store->engine.pipeline;

    compaction_end(&pipeline->compaction, &pipeline->folder);
    compactions->ended = compactions->started;
    compactions->bytes_after = pipeline->space.file_bytes;
    if (compactions->outcome.status != STATUS_OK) {
        store_warn(store, "cannot compact the store: %s", compactions->outcome.message);
    }
    store_stir_all(store);
}

/* Returns whether there is more to do now. */
static bool advance(struct store *store)
{
    struct error *outcome = &store->compactions.outcome;
    struct pipeline *pipeline = &store->engine.pipeline;
    struct error failure = {.status = STATUS_OK};

    if (compaction_step(&pipeline->compaction, pipeline->database, &failure) == STATUS_OK) {
        /* Snapshots read the old file, so the switch waits for them. Each wakes upkeep as it ends.
         */
        if (!compaction_is_complete(&pipeline->compaction) || store->snapshots != NULL) {
            return !compaction_is_complete(&pipeline->compaction);
        }
        store->compactions.bytes_before = pipeline->space.file_bytes;
        if (store_checkpoint(store, &failure) == STATUS_OK) {
            pipeline_switch_to_copy(pipeline, &failure);
        }
    }
    *outcome = failure;
    finish(store);
    return true;
}

void compact_step(struct store *store)
{
    struct compactions *compactions = &store->compactions;
    struct pipeline *pipeline = &store->engine.pipeline;

    if (compactions->started > compactions->ended) {
        if (advance(store)) {
            store_wake_at(store, 0);
        }
    } else if (compactions->wanted > compactions->started) {
        struct error failure;
        compactions->started++;
        store_wake_at(store, 0);
        if (pipeline_health(pipeline, &failure) != STATUS_OK ||
            compaction_start(&pipeline->compaction, &pipeline->folder, pipeline->database,
                             &failure) != STATUS_OK) {
            compactions->outcome = failure;
            finish(store);
        }
    }
}
