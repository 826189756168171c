#include "store/model/rows/chore.h"

#include "common/clock.h"
#include "store/state.h"

void chore_schedule(struct store *store, struct chore chore, uint64_t delay_ms)
{
    chore.due_us = store->steady_us + delay_ms * US_PER_MS;
    chore_add(store, &chore);
}

void chore_add(struct store *store, const struct chore *chore)
{
    engine_put(&store->engine, key_chore(chore), slice_of(""));
    store_wake_at(store, chore->due_us);
}

void chore_remove(struct store *store, const struct chore *chore)
{
    engine_delete(&store->engine, key_chore(chore));
}
