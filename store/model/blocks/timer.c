#include "store/model/blocks/timer.h"

#include "store/model/rows/layout.h"

static struct key key_of(struct timer_owner owner, struct timer timer, bool is_marked)
{
    if (timer.state == BLOCK_READY) {
        return key_returned(owner.version_id, timer.due_us, owner.block_id, owner.part);
    }
    uint64_t mark = is_marked && timer.state == BLOCK_DELAYED ? DELAY_MARK : 0;
    return key_due(timer.due_us | mark, owner.version_id, owner.block_id, owner.part);
}

/* A delay that format 1 stored has no mark. */
static struct key stored_key(struct change *change, struct timer_owner owner, struct timer timer)
{
    bool is_marked =
        timer.state != BLOCK_DELAYED || engine_has(change->engine, key_of(owner, timer, true));
    return key_of(owner, timer, is_marked);
}

static bool needs_row(struct timer_owner owner, struct timer timer)
{
    return timer.due_us != 0 && (timer.state != BLOCK_READY || !owner.is_grouped);
}

void timer_add(struct change *change, struct timer_owner owner, struct timer timer)
{
    uint64_t state = timer.state;
    if (!needs_row(owner, timer)) {
        return;
    }

    if (timer.state == BLOCK_READY) {
        engine_put(change->engine, key_of(owner, timer, false), slice_of(""));
    } else {
        row_save(change, key_of(owner, timer, change->writes_format_2), code_number, &state);
        change_maintain_at(change, timer.due_us);
    }
}

void timer_remove(struct change *change, struct timer_owner owner, struct timer timer)
{
    if (needs_row(owner, timer)) {
        engine_delete(change->engine, stored_key(change, owner, timer));
    }
}

bool timer_is_indexed(struct change *change, struct timer_owner owner, struct timer timer)
{
    return !needs_row(owner, timer) || engine_has(change->engine, stored_key(change, owner, timer));
}

void timers_forget_returned(struct change *change, uint64_t version_id, uint64_t block_id)
{
    struct key next = key_unscoped(key_returned(version_id, 0, 0, 0));
    struct row row;
    while (row_next(change, &next, &row)) {
        struct key found = key_from(TABLE_RETURNED, row.key);
        if (key_take_u64(&row.key) != version_id) {
            return;
        }
        key_take_u64(&row.key);
        if (key_take_u64(&row.key) == block_id) {
            engine_delete(change->engine, found);
        }
    }
}
