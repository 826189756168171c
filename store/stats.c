#include "store/stats.h"

#include "store/state.h"

#define SMALL_BLOCK_BYTES (64 * KIB)

bool store_disk_is_full(struct store *store)
{
    return !space_would_admit(&store->engine.pipeline.space, WRITE_DATA, SMALL_BLOCK_BYTES);
}

bool store_is_full(struct store *store, struct error *cause)
{
    if (store_disk_is_full(store)) {
        error_set(cause, STATUS_FULL, "the disk is full");
        return true;
    }
    struct write_demand demand = {
        .is_new_data = true,
        .disk_bytes = space_needed(&store->engine.pipeline.space, WRITE_DATA, SMALL_BLOCK_BYTES),
    };
    return !pipeline_log_admits(&store->engine.pipeline, demand, cause);
}

struct store_stats store_stats(struct store *store)
{
    const struct pipeline *pipeline = &store->engine.pipeline;

    /* A compaction that failed at its last step leaves none, and the broker is about to exit. */
    struct disk_size disk =
        pipeline->database == NULL ? (struct disk_size){0} : database_disk_size(pipeline->database);
    return (struct store_stats){
        .syncs = &pipeline->sync_times,
        .checkpoints = &pipeline->checkpoint_times,
        .file_bytes = pipeline->space.file_bytes,
        .live_bytes = pipeline->space.usage.live_bytes,
        .disk_bytes = disk.bytes,
        .disk_free_bytes = disk.free_bytes,
        .is_full = !store_is_read_only(store) && store_disk_is_full(store),
    };
}

uint64_t store_reserve_bytes(const struct store *store)
{
    return space_needed(&store->engine.pipeline.space, WRITE_DATA, 0);
}
