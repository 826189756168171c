/*
 * Deletes live data that has passed its zone's max-age. A sweep goes through those zones in bounded
 * steps, and learns on the way when the next is needed. Its place is not stored: a start sweeps.
 */
#ifndef STORE_MODEL_AGING_H
#define STORE_MODEL_AGING_H

#include "store/model/name.h"

struct aging {
    uint64_t due_us; /* on the steady clock */
    bool sweeping;
    uint64_t next_due_us;

    /* Where the sweep goes on. */
    struct name zone;
    struct name name;
    uint64_t version;
    uint64_t block;
};

/* Has a sweep begin soon, because old data may have come under a max-age. */
void aging_restart(struct store *store);

/* Each step belongs in a change of its own. */
void aging_step(struct store *store);

#endif
