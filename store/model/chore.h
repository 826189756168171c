/* Work that upkeep does when its time has come. */
#ifndef STORE_MODEL_CHORE_H
#define STORE_MODEL_CHORE_H

#include "store/model/layout.h"
#include "store/store.h"

void chore_add(struct store *store, const struct chore *chore);

/* Does one bounded step. Returns whether the chore is done. */
bool chore_run(struct store *store, const struct chore *chore);

#endif
