#include "store/model/blocks/group.h"

#include "store/model/blocks/part.h"
#include "store/model/blocks/ready.h"
#include "store/model/files/file.h"

/* Each can be on a page of its own, and a full disk must have room to copy them all. */
#define STEP_GROUPS_MAX 32

/* Rows. */

void group_code(struct codec *codec, void *subject)
{
    struct group *group = subject;
    codec_number(codec, &group->blocks);
    codec_numbers(codec, group->records, BLOCK_STATE_COUNT);
    codec_number(codec, &group->leases);
    codec_flag(codec, &group->is_open);
    codec_number(codec, &group->turn.priority);
    codec_number(codec, &group->turn.number);
    codec_number(codec, &group->next_block);
    codec_number(codec, &group->ready_us);
    codec_number(codec, &group->blocked);
    codec_number(codec, &group->unblocked_us);
}

static struct key key_of(const struct version *version, struct slice name)
{
    return key_group(version->id, name, GROUP_ROW_COUNTS);
}

bool group_load(struct change *change, const struct version *version, struct slice name,
                struct group *group)
{
    struct group empty = {0};
    struct row row;
    group_name_set(&empty.name, name);
    *group = empty;
    return engine_get(change->engine, key_of(version, group_slice(&group->name)), &row) &&
           !row.damaged && row_decode(change, TABLE_GROUPS, &row, group_code, group);
}

bool group_next_name(struct change *change, const struct version *version, struct group_name *name)
{
    struct key key = key_group(version->id, group_slice(name), GROUP_ROW_END);
    struct row row;
    key.scope = sizeof version->id;
    if (!engine_seek(change->engine, key, &row)) {
        return false;
    }

    /* A damaged key can sort too low. */
    struct slice found = key_take_group(&row.key);
    if (found.size < name->size ||
        (found.size == name->size && slice_compare(found, group_slice(name)) <= 0)) {
        return false;
    }
    group_name_set(name, found);
    return true;
}

/* Slow, but no record is passed over or overtaken where the index is damaged. */
static bool scan_for_id(struct change *change, const struct version *version, struct slice name,
                        uint64_t *id)
{
    struct block block;
    for (; *id <= BLOCK_ID_MAX && block_seek(change, version, *id, &block); ++*id) {
        *id = larger(*id, block.id);
        if (!block.is_damaged && slice_equal(block_group(&block), name)) {
            return true;
        }
    }
    return false;
}

/* Moves `id` to that of its first block from there on, as its index has them. */
static bool seek_id(struct change *change, const struct version *version, struct slice name,
                    uint64_t *id)
{
    struct row row;
    if (*id > BLOCK_ID_MAX ||
        !engine_seek(change->engine, key_group_block(version->id, name, *id), &row)) {
        return false;
    }
    if (row.damaged) {
        return scan_for_id(change, version, name, id);
    }
    *id = larger(*id, key_take_u64(&row.key));
    return *id <= BLOCK_ID_MAX;
}

/* False if the block was deleted or replaced while its row was damaged. */
static bool load_member(struct change *change, const struct version *version, struct slice name,
                        uint64_t id, struct block *block)
{
    return block_load(change, version, id, block) &&
           (block->is_damaged || slice_equal(block_group(block), name));
}

bool group_seek_block(struct change *change, const struct version *version, struct slice name,
                      uint64_t from, struct block *block)
{
    /* A lease knows its block from the review, and a damaged key could sort below that. */
    if (from > 0 && from <= BLOCK_ID_MAX && load_member(change, version, name, from, block) &&
        !block->is_damaged) {
        return true;
    }
    for (; seek_id(change, version, name, &from); from++) {
        if (load_member(change, version, name, from, block)) {
            return true;
        }
    }
    return false;
}

bool group_blocks(struct change *change, const struct version *version, const struct block *block)
{
    struct group group;
    return block_group(block).size > 0 && group_load(change, version, block_group(block), &group) &&
           group.blocked > 0 && (!group.is_open || group.next_block != block->id);
}

static void delete_in_scope(struct change *change, struct key key)
{
    struct row row;
    for (size_t i = 0; i < STEP_WORK_ENOUGH && engine_seek(change->engine, key, &row); i++) {
        engine_delete(change->engine, key_from(key.table, slice_at(row.key.data - key.scope,
                                                                   key.scope + row.key.size)));
    }
}

/* Counts. */

static void add_tally(struct group *group, const struct tally *tally)
{
    group->blocks += tally->is_counted;
    for (enum block_state state = 0; state < BLOCK_STATE_COUNT; state++) {
        group->records[state] += tally->records[state];
    }
}

static void subtract_tally(struct group *group, const struct tally *tally)
{
    group->blocks -= smaller(tally->is_counted, group->blocks);
    for (enum block_state state = 0; state < BLOCK_STATE_COUNT; state++) {
        group->records[state] -= smaller(tally->records[state], group->records[state]);
    }
}

/* For a new group, and after damage. It does not count leases. */
static void count_blocks(struct change *change, const struct version *version, struct group *group)
{
    struct slice name = group_slice(&group->name);
    group->blocks = 0;
    memset(group->records, 0, sizeof group->records);
    for (uint64_t id = 0; seek_id(change, version, name, &id); id++) {
        struct block block;
        if (load_member(change, version, name, id, &block)) {
            add_tally(group, &block.saved);
        } else {
            engine_delete(change->engine, key_group_block(version->id, name, id));
        }
    }
}

/* Whether the leases of a slot have just begun, or have all ended. */
static bool count_slot(struct change *change, struct key key, uint64_t slot, bool begins)
{
    uint64_t count = 0;
    struct row row;
    if (slot <= SLOT_OF_ITS_OWN) {
        return slot == SLOT_OF_ITS_OWN;
    }
    if (engine_get(change->engine, key, &row) && !row.damaged) {
        row_decode(change, TABLE_GROUPS, &row, code_number, &count);
    }

    count = begins ? count + 1 : count - smaller(count, 1);
    if (count == 0) {
        engine_delete(change->engine, key);
    } else {
        row_save(change, key, code_number, &count);
    }
    return count == (begins ? 1 : 0);
}

void group_change_slot(struct change *change, const struct version *version, struct block *block,
                       uint64_t before, uint64_t after)
{
    struct slice name = block_group(block);
    if (name.size > 0 && before != after) {
        block->new_leases -=
            count_slot(change, key_group_leases(version->id, name, before), before, false);
        block->new_leases +=
            count_slot(change, key_group_leases(version->id, name, after), after, true);
    }
}

/* Reviews. */

/* A group in all of its queue's live versions. */
struct extent {
    uint64_t limit;
    uint64_t leases;
    bool has_leased;
    uint64_t first_version;
};

static void extent_add(struct extent *extent, const struct version *version,
                       const struct group *group)
{
    if (group->blocks > 0) {
        extent->leases += group->leases;
        extent->has_leased = extent->has_leased || group->records[BLOCK_LEASED] > 0;
        extent->first_version = smaller(extent->first_version, version->number);
    }
}

/* Says whether it is open, and if so loads the block from which its next lease comes. */
static bool find_next(struct change *change, struct version *version, const struct group *group,
                      const struct extent *extent, struct block *next)
{
    struct slice name = group_slice(&group->name);
    if (group->records[BLOCK_READY] == 0) {
        return false;
    }
    if (extent->limit != GROUP_LIMIT_ORDERED) {
        return (extent->limit == 0 || extent->leases < extent->limit) &&
               ready_seek_in_group(change, version, name, NEVER, next);
    }
    return !extent->has_leased && extent->first_version == version->number &&
           group_seek_block(change, version, name, 0, next) && next->saved.has_ready;
}

/* Sets what a review works out. If a part is damaged, the group is open, so that a lease repairs
 * it. */
static void decide(struct change *change, struct version *version, struct group *group,
                   const struct extent *extent)
{
    bool is_ordered = extent->limit == GROUP_LIMIT_ORDERED;
    bool was_open = group->is_open;
    struct block next;
    struct part first;
    uint64_t blocked = group->records[BLOCK_READY];
    uint64_t ready_us = 0;
    group->is_open = find_next(change, version, group, extent, &next);
    if (group->is_open && part_seek(change, (struct block_ref){version, &next},
                                    is_ordered ? ANY_STATE : state_bit(BLOCK_READY), 0, &first)) {
        group->is_open = first.progress.state == BLOCK_READY;
        ready_us = first.progress.due_us;
    }
    if (group->is_open) {
        blocked = is_ordered ? blocked - smaller(next.saved.records[BLOCK_READY], blocked) : 0;
    }

    group->unblocked_us = blocked < group->blocked ? change->steady_us : group->unblocked_us;
    group->blocked = blocked;
    if (group->is_open && (!was_open || group->next_block != next.id)) {
        block_wake_waiters(change, version, &next, WAKE_READY);
    }
    if (group->is_open) {
        group->turn.priority = next.scheduling.priority;
        group->next_block = next.id;
        group->ready_us = larger(larger(ready_us, next.entered_us), group->unblocked_us);
    }
}

static struct key turn_key(const struct version *version, const struct group *group)
{
    return key_turn(version->id, group->turn.priority, group->turn.number);
}

static struct key since_key(const struct version *version, const struct group *group)
{
    return key_turn_since(version->id, group->ready_us, group->turn.number);
}

static void reindex(struct change *change, const struct version *version,
                    const struct group *before, const struct group *after)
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

static bool is_stored_as(const struct group *a, const struct group *b)
{
    return a->blocks == b->blocks && memcmp(a->records, b->records, sizeof a->records) == 0 &&
           a->leases == b->leases && a->is_open == b->is_open &&
           a->turn.priority == b->turn.priority && a->turn.number == b->turn.number &&
           a->next_block == b->next_block && a->ready_us == b->ready_us && a->blocked == b->blocked;
}

/* Stores a group that was loaded as `before`. The caller saves the version. */
static void settle(struct change *change, struct version *version, const struct group *before,
                   struct group *group, const struct extent *extent)
{
    decide(change, version, group, extent);
    reindex(change, version, before, group);
    version->counts.blocked -= smaller(before->blocked, version->counts.blocked);
    version->counts.blocked += group->blocked;

    struct key key = key_of(version, group_slice(&group->name));
    if (group->blocks == 0) {
        engine_delete(change->engine, key);
    } else if (!is_stored_as(before, group)) {
        row_save(change, key, group_code, group);
    }
}

/* Goes through the other live versions that have the group. */
struct other_versions {
    struct version_walk walk;
    struct version version;
    struct group group;
};

static void others_start(struct change *change, const struct file *file,
                         struct other_versions *others)
{
    others->walk = file_walk(change, file, ANY_VERSION);
    others->walk.states = ANY_STATE;
}

static bool others_next(struct change *change, const struct version *own, struct slice name,
                        struct other_versions *others)
{
    while (others->walk.file->live_count > 1 && version_is_live(own) &&
           version_walk_next(change, &others->walk, &others->version)) {
        if (others->version.id != own->id && others->version.turns.grouped_blocks > 0 &&
            group_load(change, &others->version, name, &others->group)) {
            return true;
        }
    }
    return false;
}

static uint64_t load_limit(struct change *change, const struct version *version, struct file *file)
{
    struct settings settings;
    file_load(change, name_slice(&version->name), file);
    file_settings(change, file, &settings);
    return settings_group_limit(&settings);
}

/* It saves the other versions, and the caller this one. */
static void review(struct change *change, struct version *version, const struct group *before,
                   struct group *group)
{
    struct slice name = group_slice(&group->name);
    struct file file;
    struct other_versions others;
    struct extent extent = {.limit = load_limit(change, version, &file), .first_version = NEVER};
    bool has_others = false;
    if (version->turns.are_reviewed && version->turns.group_limit != extent.limit) {
        version_review_groups(change, version);
    }
    if (group->turn.number == 0) {
        group->turn.number = ++version->turns.last;
    }
    if (group->leases > 0 && group->records[BLOCK_LEASED] == 0) {
        group->leases = 0;
        delete_in_scope(change, key_group_leases(version->id, name, 0));
    }

    extent_add(&extent, version, group);
    for (others_start(change, &file, &others); others_next(change, version, name, &others);) {
        extent_add(&extent, &others.version, &others.group);
        has_others = true;
    }
    settle(change, version, before, group, &extent);

    for (others_start(change, &file, &others);
         has_others && others_next(change, version, name, &others);) {
        struct group other = others.group;
        settle(change, &others.version, &others.group, &other, &extent);
        if (other.blocked != others.group.blocked) {
            version_save(change, &others.version);
        }
    }
}

static void update_group(struct change *change, struct version *version, struct block *block,
                         const struct tally *tally)
{
    struct slice name = block_group(block);
    struct key member = key_group_block(version->id, name, block->id);
    if (tally->is_counted && !block->saved.is_counted) {
        engine_put(change->engine, member, slice_of(""));
    } else if (!tally->is_counted) {
        engine_delete(change->engine, member);
    }
    group_change_slot(change, version, block, block->saved.slot, tally->slot);

    struct group before;
    bool is_known = group_load(change, version, name, &before);
    struct group group = before;
    group.leases += (uint64_t)block->new_leases;
    group.leases = group.leases > INT64_MAX ? 0 : group.leases;
    group.turn.number = block->took_turn ? 0 : group.turn.number;
    if (is_known) {
        subtract_tally(&group, &block->saved);
        add_tally(&group, tally);
    } else {
        count_blocks(change, version, &group);
    }

    block->new_leases = 0;
    block->took_turn = false;
    review(change, version, &before, &group);
}

static void count_block(struct change *change, struct version *version, const struct block *block,
                        bool is_added)
{
    struct turns *turns = &version->turns;
    bool is_grouped = block_group(block).size > 0;
    if (!is_added) {
        turns->scheduled_blocks -= smaller(block_is_scheduled(block), turns->scheduled_blocks);
        turns->grouped_blocks -= smaller(is_grouped, turns->grouped_blocks);
        return;
    }

    struct file file;
    turns->scheduled_blocks += block_is_scheduled(block);
    turns->grouped_blocks += is_grouped;
    if (is_grouped && turns->grouped_blocks == 1) {
        turns->are_reviewed = true;
        turns->group_limit = load_limit(change, version, &file);
    }

    /* Like a new group, they begin at the back. */
    if (!is_grouped && counts_blocks(&version->counts) == turns->grouped_blocks + 1) {
        turns->ungrouped = ++turns->last;
    }
}

void groups_update(struct change *change, struct version *version, struct block *block,
                   const struct tally *tally)
{
    if (tally->is_counted != block->saved.is_counted) {
        count_block(change, version, block, tally->is_counted);
    }
    if (block_group(block).size > 0) {
        update_group(change, version, block, tally);
    }

    /* Its group is not known. */
    if (block->is_damaged) {
        version_review_groups(change, version);
    }
    if (counts_blocks(&version->counts) == 0) {
        delete_in_scope(change, key_turn(version->id, PRIORITY_MAX, 0));
        delete_in_scope(change, key_turn_since(version->id, 0, 0));
        version->turns = (struct turns){0};
        version->counts.blocked = 0;
    }
}

/* Also makes up for damage: to its row, to its place in the turn index, or to its first block. */
static void review_stored(struct change *change, struct version *version, struct group *group)
{
    struct group before;
    struct block first;
    uint64_t id = 0;
    bool is_known = group_load(change, version, group_slice(&group->name), &before);
    *group = before;

    struct slice name = group_slice(&before.name);
    if (!is_known || !seek_id(change, version, name, &id) ||
        !load_member(change, version, name, id, &first)) {
        count_blocks(change, version, group);
    }
    review(change, version, &before, group);
}

void groups_review_step(struct change *change, struct version *version, struct slice after)
{
    struct file file;
    struct group group;
    if (after.size == 0) {
        version->turns.are_reviewed = true;
        version->turns.group_limit = load_limit(change, version, &file);
    }

    size_t count = 0;
    group_name_set(&group.name, after);
    for (; count < STEP_GROUPS_MAX && group_next_name(change, version, &group.name); count++) {
        review_stored(change, version, &group);
        if (group.is_open && !engine_has(change->engine, turn_key(version, &group))) {
            engine_put(change->engine, turn_key(version, &group), group_slice(&group.name));
        }
    }
    if (count == STEP_GROUPS_MAX) {
        struct cleanup rest = {
            .kind = CLEANUP_REVIEW_GROUPS, .id = version->id, .detail = group_slice(&group.name)};
        cleanup_schedule(change, rest, 0);
    }
    version_save(change, version);
    change_wake(change, name_slice(&version->name), (struct wake_reason){.kinds = WAKE_ANY});
}

/* Turns. */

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

bool turns_confirm(struct change *change, struct version *version, struct turn turn,
                   struct group *group)
{
    bool is_named = group->name.size > 0;
    uint64_t blocked = version->counts.blocked;
    if (is_named) {
        review_stored(change, version, group);
    } else {
        version_review_groups(change, version);
    }

    bool keeps_place = is_named && group->is_open && group->turn.priority == turn.priority &&
                       group->turn.number == turn.number;
    if (!keeps_place) {
        engine_delete(change->engine, key_turn(version->id, turn.priority, turn.number));
    }
    if (!keeps_place || version->counts.blocked != blocked) {
        version_save(change, version);
    }
    return keeps_place;
}

bool group_may_resume(struct change *change, struct version *version, const struct block *block,
                      const struct lease *lease)
{
    struct group group = {.name = block->scheduling.group};
    if (engine_has(change->engine,
                   key_group_leases(version->id, block_group(block), lease->each_id))) {
        return true;
    }
    review_stored(change, version, &group);
    return group.is_open;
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
