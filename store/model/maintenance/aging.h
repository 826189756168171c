/*
 * Deletes live data that has passed its max-age. A sweep goes through the zones that have one in
 * bounded steps, and learns on the way when the next is needed. Its place is not stored: a start
 * sweeps. A queue with a max-age of its own has a cleanup for each live version instead.
 */
#ifndef STORE_MODEL_MAINTENANCE_AGING_H
#define STORE_MODEL_MAINTENANCE_AGING_H

#include "store/model/rows/layout.h"

/* A zeroed one is due at once. */
struct aging {
    uint64_t due_us; /* on the steady clock */
    bool sweeping;
    uint64_t next_due_us;

    /* Where the sweep resumes. */
    struct name zone;
    struct name name;
    uint64_t version;
    uint64_t block;
};

bool aging_is_due(struct change *change, struct aging *aging);

/* Each step belongs in a change of its own. */
void aging_step(struct change *change, struct aging *aging);

/* Runs such a cleanup, and plans the next. */
void aging_run_cleanup(struct change *change, const struct cleanup *cleanup);

#endif
