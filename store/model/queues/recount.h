/*
 * The migration from format 1, whose versions count their blocks by state, but not their records.
 * After each start, maintenance goes through the versions that have blocks, and adds the counts
 * that are missing. Each step is an ordinary change, which stores in the version how far it got, so
 * a crash or a failover only repeats a step.
 */
#ifndef STORE_MODEL_QUEUES_RECOUNT_H
#define STORE_MODEL_QUEUES_RECOUNT_H

#include "store/model/files/version.h"

/* Takes the id of the version to go on with, from 0, and gives the next one, or NEVER at the end.
 */
uint64_t recount_step(struct change *change, uint64_t id);

/* For a reader meanwhile: adds to `counts` what the version's next step would. */
void recount_add_missing(struct change *change, const struct version *version,
                         struct counts *counts);

#endif
