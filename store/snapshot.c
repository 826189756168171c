/* Opening snapshots, and cutting off those that cost too much. */
#include <stdlib.h>

#include "common/clock.h"
#include "store/state.h"

#define SNAPSHOTS_MAX 8
#define IDLE_US       (60 * US_PER_SECOND)
#define REVIEW_US     (US_PER_SECOND / 10)

/* The file may grow by this much, or by its own size if that is more, while a snapshot is open. */
#define GROWTH_BYTES (256 * MIB)

static size_t count_snapshots(const struct store *origin)
{
    size_t count = 0;
    for (const struct store *each = origin->snapshots; each != NULL; each = each->next_snapshot) {
        count++;
    }
    return count;
}

enum status snapshot_open(struct store *origin, struct moment now, struct store **opened,
                          struct error *error)
{
    if (count_snapshots(origin) >= SNAPSHOTS_MAX) {
        return error_set(
            error, STATUS_FULL,
            "%d backups or checks are running, which is the limit; wait for one to end",
            SNAPSHOTS_MAX);
    }
    struct store *snapshot = store_allocate();
    if (snapshot == NULL) {
        return error_no_memory(error);
    }
    if (store_checkpoint(origin, error) != STATUS_OK ||
        storage_open_snapshot(&snapshot->persistence.storage, &origin->persistence.storage,
                              error) != STATUS_OK) {
        free(snapshot);
        return error->status;
    }

    snapshot->change.last_time = origin->change.last_time;
    snapshot->change.last_id = origin->change.last_id;
    snapshot->timeline = origin->timeline;
    timeline_advance(&snapshot->timeline, now);
    snapshot->origin = origin;
    snapshot->next_snapshot = origin->snapshots;
    origin->snapshots = snapshot;
    change_maintain_at(&origin->change, 0);

    *opened = snapshot;
    return STATUS_OK;
}

static void detach(struct store *snapshot)
{
    struct store **link = &snapshot->origin->snapshots;
    while (*link != snapshot) {
        link = &(*link)->next_snapshot;
    }
    *link = snapshot->next_snapshot;

    storage_end_snapshot(&snapshot->persistence.storage, &snapshot->origin->persistence.storage);
    snapshot->origin = NULL;
}

void snapshot_close(struct store *snapshot)
{
    if (snapshot == NULL) {
        return;
    }
    if (snapshot->origin != NULL) {
        detach(snapshot);
    }
    store_abandon(snapshot);
}

static const char *reason_to_cut(const struct store *origin, const struct store *snapshot)
{
    const struct space *now = &origin->persistence.storage.space;
    const struct space *then = &snapshot->persistence.storage.space;
    uint64_t size = then->usage.used_bytes;

    if (origin->change.steady_us > snapshot->timeline.steady_us + IDLE_US) {
        return "its reader asked for nothing for a minute";
    }
    if (now->usage.used_bytes > size + larger(size, GROWTH_BYTES)) {
        return "the store grew too much while it was open; read faster, or at a quieter time";
    }
    return now->refusals > then->refusals ? "the disk is full, and it was holding space" : NULL;
}

void snapshots_review(struct store *origin)
{
    struct store *next = origin->snapshots;
    while (next != NULL) {
        struct store *snapshot = next;
        const char *reason = reason_to_cut(origin, snapshot);
        next = snapshot->next_snapshot;

        if (reason == NULL) {
            change_maintain_at(&origin->change, origin->change.steady_us + REVIEW_US);
        } else {
            change_warn(&origin->change, "cut off a backup or check: %s", reason);
            detach(snapshot);
            error_set(&snapshot->persistence.storage.fault, STATUS_STALE,
                      "the snapshot was cut off: %s", reason);
        }
    }
}
