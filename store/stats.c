#include "store/stats.h"

#include "store/state.h"

#define SMALL_BLOCK_BYTES (64 * KIB)

bool store_disk_is_full(struct store *store)
{
    return !space_would_admit(&store->pipeline.storage.space, WRITE_DATA, SMALL_BLOCK_BYTES);
}

bool store_is_full(struct store *store, struct error *cause)
{
    if (store_disk_is_full(store)) {
        error_set(cause, STATUS_FULL, "the disk is full");
        return true;
    }
    struct write_demand demand = {
        .is_new_data = true,
        .disk_bytes = space_needed(&store->pipeline.storage.space, WRITE_DATA, SMALL_BLOCK_BYTES),
    };
    return !commit_log_admits(&store->pipeline.log, demand, cause);
}

struct store_stats store_stats(struct store *store)
{
    const struct storage *storage = &store->pipeline.storage;

    /* A compaction that failed at its last step leaves none, and the broker is about to exit. */
    struct disk_size disk =
        storage->database == NULL ? (struct disk_size){0} : database_disk_size(storage->database);
    return (struct store_stats){
        .syncs = commit_log_sync_times(&store->pipeline.log),
        .checkpoints = &store->pipeline.checkpoint_times,
        .file_bytes = storage->space.file_bytes,
        .live_bytes = storage->space.usage.live_bytes,
        .disk_bytes = disk.bytes,
        .disk_free_bytes = disk.free_bytes,
        .is_full = !store_is_read_only(store) && store_disk_is_full(store),
    };
}

uint64_t store_reserve_bytes(const struct store *store)
{
    return space_needed(&store->pipeline.storage.space, WRITE_DATA, 0);
}
