#include "store/model/blocks/turns.h"

static struct key turn_key(const struct version *version, const struct group *group)
{
    return key_turn(version->id, group->turn.priority, group->turn.number);
}

static struct key since_key(const struct version *version, const struct group *group)
{
    return key_turn_since(version->id, group->ready_us, group->turn.number);
}

void turns_update(struct change *change, const struct version *version, const struct group *before,
                  const struct group *after)
{
    bool stays = before->is_open && after->is_open && before->turn.number == after->turn.number;
    bool keeps_turn = stays && before->turn.priority == after->turn.priority;
    bool keeps_time = stays && before->ready_us == after->ready_us;
    if (before->is_open && !keeps_turn) {
        engine_delete(change->engine, turn_key(version, before));
    }
    if (before->is_open && !keeps_time) {
        engine_delete(change->engine, since_key(version, before));
    }
    if (after->is_open && !keeps_turn) {
        engine_put(change->engine, turn_key(version, after), group_slice(&after->name));
    }
    if (after->is_open && !keeps_time) {
        engine_put(change->engine, since_key(version, after), slice_of(""));
    }
}

void turns_restore(struct change *change, const struct version *version, const struct group *group)
{
    if (group->is_open && !engine_has(change->engine, turn_key(version, group))) {
        engine_put(change->engine, turn_key(version, group), group_slice(&group->name));
    }
}

void turns_clear(struct change *change, struct version *version)
{
    rows_delete_in_scope(change, key_turn(version->id, PRIORITY_MAX, 0));
    rows_delete_in_scope(change, key_turn_since(version->id, 0, 0));
    version->turns = (struct turns){0};
    version->counts.blocked = 0;
}

bool turns_seek(struct change *change, const struct version *version, struct turn *turn,
                struct group_name *name)
{
    struct row row;
    if (version->turns.grouped_blocks == 0 ||
        !engine_seek(change->engine, key_turn(version->id, turn->priority, turn->number), &row)) {
        return false;
    }

    struct turn from = *turn;
    turn->priority = key_take_priority(&row.key);
    turn->number = key_take_u64(&row.key);
    group_name_set(name, row.value);
    return !turn_is_before(*turn, from);
}

void turns_take(struct version *version, struct block *block)
{
    block->took_turn = block_group(block).size > 0;
    if (!block->took_turn && version->turns.grouped_blocks > 0) {
        version->turns.ungrouped = ++version->turns.last;
    }
}

uint64_t turns_ready_since_us(struct change *change, const struct version *version)
{
    struct row row;
    if (version->turns.grouped_blocks == 0 ||
        !engine_seek(change->engine, key_turn_since(version->id, 0, 0), &row)) {
        return NEVER;
    }
    return key_take_u64(&row.key);
}
