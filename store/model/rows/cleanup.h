/* A cleanup is a row that schedules work for maintenance, such as collecting history. */
#ifndef STORE_MODEL_ROWS_CLEANUP_H
#define STORE_MODEL_ROWS_CLEANUP_H

#include "store/model/change.h"
#include "store/model/rows/layout.h"

/* Adds it, to be due this long from now. */
void cleanup_schedule(struct change *change, struct cleanup cleanup, uint64_t delay_ms);

/* Adds it, to be due at the time that it has. */
void cleanup_add(struct change *change, const struct cleanup *cleanup);

void cleanup_remove(struct change *change, const struct cleanup *cleanup);

#endif
