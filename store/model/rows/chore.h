/* Work that upkeep does when its time has come: forgetting keys, and collecting history. */
#ifndef STORE_MODEL_ROWS_CHORE_H
#define STORE_MODEL_ROWS_CHORE_H

#include "store/model/rows/layout.h"
#include "store/store.h"

/* Adds it, to be due this long from now. */
void chore_schedule(struct store *store, struct chore chore, uint64_t delay_ms);

/* Adds it, to be due at the time that it has. */
void chore_add(struct store *store, const struct chore *chore);

void chore_remove(struct store *store, const struct chore *chore);

#endif
