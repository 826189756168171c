/*
 * What a queue has handed out lately, for its rate limit. The window slides: no span of its length
 * holds more than the limit. The log has at most about RATE_STEPS entries, as leases that are close
 * together share one, which counts from the last of them. So up to one step of the rate is lost.
 */
#ifndef STORE_MODEL_FILES_RATE_H
#define STORE_MODEL_FILES_RATE_H

#include "store/model/zones/settings.h"

#define RATE_STEPS 128

struct rate_entry {
    uint64_t last_us; /* on the steady clock */
    uint64_t records;
};

struct rate_log {
    uint64_t limit;
    uint64_t window_us;
    uint64_t opened_us; /* when the last entry began */
    uint64_t count;
    struct rate_entry entries[RATE_STEPS + 2];
};

/* Loads the entries that are still in the window. A damaged log is an empty one. */
void rate_load(struct change *change, struct slice name, const struct settings *settings,
               struct rate_log *log);

/* How many records may go out now. */
uint64_t rate_room(const struct rate_log *log);

/* When there is room again, on the steady clock. */
uint64_t rate_room_at_us(const struct rate_log *log);

/* Adds records that go out now, and saves the log. */
void rate_add(struct change *change, struct slice name, struct rate_log *log, uint64_t records);

void rate_rename(struct change *change, struct slice from, struct slice to);
void rate_forget(struct change *change, struct slice name);

#endif
