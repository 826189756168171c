/*
 * The counters that must never run backwards, saved with every commit.
 *
 * Commit times follow the wall clock, but always rise. Leases and delays run on a steady clock of
 * the store's own, which follows the machine's uptime. It goes on across a restart by the uptime,
 * and across a reboot by the wall clock, which is then all there is.
 */
#ifndef STORE_TIMELINE_H
#define STORE_TIMELINE_H

#include "store/store.h"

/* The steady clock, and the machine's clocks at the same instant. The change has the rest. */
struct timeline {
    uint64_t steady_us;
    struct moment moment;
    uint64_t boot_id;
};

/* Both belong in a change. Loading brings the steady clock up to now. */
void timeline_load(struct store *store, struct moment now, uint64_t boot_id);
void timeline_save(struct store *store);

/* Loads one that another store saved. Unless that was just now, this clock may be further. */
void timeline_take_over(struct store *store, struct moment now, bool saved_just_now);

uint64_t timeline_steady_us(const struct timeline *timeline, struct moment now);

void timeline_advance(struct timeline *timeline, struct moment now);

#endif
