#include "store/model/rows/cleanup.h"

#include "common/clock.h"

void cleanup_schedule(struct change *change, struct cleanup cleanup, uint64_t delay_ms)
{
    cleanup.due_us = change->steady_us + delay_ms * US_PER_MS;
    cleanup_add(change, &cleanup);
}

void cleanup_add(struct change *change, const struct cleanup *cleanup)
{
    engine_put(change->engine, key_cleanup(cleanup), slice_of(""));
    change_maintain_at(change, cleanup->due_us);
}

void cleanup_remove(struct change *change, const struct cleanup *cleanup)
{
    engine_delete(change->engine, key_cleanup(cleanup));
}
