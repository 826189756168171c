#include "store/model/queues/next.h"

#include "store/model/blocks/ready.h"
#include "store/model/blocks/review.h"
#include "store/model/blocks/turns.h"

/* Long searches. */

/* A search may pass over any number of blocks. With nothing found yet, it goes on in a later step.
 */
static bool may_pause(const struct leasing *leasing)
{
    return change_may_pause(leasing->change) && leasing->request->given_records == 0;
}

static uint64_t work_allowed(const struct leasing *leasing)
{
    return may_pause(leasing) ? STEP_WORK_ENOUGH : REPLY_WORK_ENOUGH;
}

static bool has_searched_enough(struct leasing *leasing, uint64_t start_work,
                                struct lease_search rest)
{
    struct change *change = leasing->change;
    if (change_work(change) - start_work < work_allowed(leasing)) {
        return false;
    }

    if (may_pause(leasing)) {
        rest.queue = leasing->request->search.queue;
        rest.version = leasing->queue.version.number;
        rest.has_skipped = true;
        buffer_truncate(change->pause_memo, 0);
        buffer_append(change->pause_memo, &rest, sizeof rest);
        change_pause(change);
    }
    return true;
}

void next_resume(const struct change *change, struct lease_request *request)
{
    const struct buffer *memo = change->pause_memo;
    struct lease_search paused;
    if (memo == NULL || memo->size != sizeof paused) {
        return;
    }

    memcpy(&paused, memo->data, sizeof paused);
    request->is_served = paused.queue > request->search.queue;
    if (paused.queue == request->search.queue) {
        request->search = paused;
    }
}

static struct lease_search search_start(const struct leasing *leasing)
{
    const struct lease_search *search = &leasing->request->search;
    return leasing->queue.version.number == search->version ? *search : (struct lease_search){0};
}

static bool is_in_time(const struct leasing *leasing)
{
    return leasing->block.time <= leasing->request->until || leasing->block.out_of_order;
}

/* In push order. */

static bool seek_candidate(struct leasing *leasing, uint64_t from)
{
    const struct lease_request *request = leasing->request;
    struct version *version = &leasing->queue.version;
    bool has_delayed =
        version->counts.blocks[BLOCK_DELAYED] > 0 || version->counts.unready[BLOCK_DELAYED] > 0;
    if (request->delayed && has_delayed) {
        return block_seek(leasing->change, version, from, &leasing->block);
    }
    return request->drain && request->max > 0
               ? ready_seek(leasing->change, version, from, &leasing->block)
               : ready_seek_plain(leasing->change, version, from, &leasing->block);
}

bool drain_keeps_order(const struct leasing *leasing)
{
    const struct lease_request *request = leasing->request;
    return request->drain && request->max > 0 && !filter_picks_records(&request->filter) &&
           !queue_is_strict(&leasing->queue) &&
           lease_is_ordered(&leasing->queue, &leasing->block, false);
}

static bool has_unleased_in_older_version(struct leasing *leasing)
{
    struct change *change = leasing->change;
    struct version_walk walk = file_walk(change, &leasing->queue.file, leasing->request->version);
    struct version older;
    struct group group;
    walk.states = ANY_STATE;
    while (leasing->queue.file.live_count > 1 && version_walk_next(change, &walk, &older) &&
           older.number < leasing->queue.version.number) {
        if (group_load(change, &older, block_group(&leasing->block), &group) &&
            group.records[BLOCK_LEASED] < records_in_all_states(group.records)) {
            return true;
        }
    }
    return false;
}

/* Of the blocks before it, the first may have been given back, and the last was checked like it. */
static bool has_unleased_in_earlier_block(struct leasing *leasing)
{
    struct change *change = leasing->change;
    struct version *version = leasing->ref.version;
    struct block other;
    return group_previous_block(change, version, &leasing->block, &other) &&
           (!block_is_all_leased(&other) ||
            (group_seek_block(change, version, block_group(&leasing->block), 0, &other) &&
             !block_is_all_leased(&other)));
}

/* Whether a record that is not leased comes before those that a drain could take from this index.
 */
static bool is_held_up(struct leasing *leasing, uint64_t from)
{
    struct part *part = &leasing->part;
    struct indexes first;
    if (has_unleased_in_earlier_block(leasing) || has_unleased_in_older_version(leasing)) {
        return true;
    }
    return part_seek(leasing->change, leasing->ref, UNLEASED_STATES, 0, part) &&
           ((leasing->states & state_bit(part->progress.state)) == 0 ||
            (from > 0 && part_list(leasing->change, leasing->ref, part, 1, NO_INDEX, &first) &&
             first.items[0] < from));
}

static bool may_take(struct leasing *leasing, uint64_t from)
{
    const struct block *block = &leasing->block;
    uint64_t records = (block->saved.has_ready ? block->saved.records[BLOCK_READY] : 0) +
                       (leasing->request->delayed ? block->saved.records[BLOCK_DELAYED] : 0);
    if (!request_takes_all(leasing->request)) {
        return records > 0 && !(drain_keeps_order(leasing) && is_held_up(leasing, from));
    }
    return records > 0 && records == block->records_left && !block_has_properties(block);
}

static bool choose_lowest(struct leasing *leasing, uint64_t start_work)
{
    struct lease_search search = search_start(leasing);
    while (seek_candidate(leasing, search.block) && is_in_time(leasing)) {
        if (may_take(leasing, 0)) {
            return true;
        }

        leasing->request->search.has_skipped |= leasing->block.saved.has_ready;
        search.block = larger(search.block, leasing->block.id) + 1;
        if (has_searched_enough(leasing, start_work, search)) {
            break;
        }
    }
    return false;
}

static bool choose_selected(struct leasing *leasing, uint64_t start_work)
{
    const struct lease_request *request = leasing->request;
    struct lease_search search = search_start(leasing);
    size_t most = request->each ? 1 : request->allowed_records - request->given_records;
    while (scan_seek_block(leasing->change, &request->filter, leasing->ref.version, search.block,
                           &leasing->block) &&
           is_in_time(leasing)) {
        uint64_t from = leasing->block.id == search.block ? search.index : 0;
        struct block_scan scan = {
            .filter = &request->filter,
            .ref = leasing->ref,
            .states = may_take(leasing, from) ? leasing->states : 0,
            .keeps_order = drain_keeps_order(leasing),
            .next = from,
            .work_end = start_work + work_allowed(leasing),
        };
        if (scan_next(leasing->change, &scan, most, &leasing->part, &leasing->selected)) {
            leasing->selected_end = scan.next;
            return true;
        }

        search.block = larger(search.block, leasing->block.id) + (scan.next == NO_INDEX);
        search.index = scan.next == NO_INDEX ? 0 : scan.next;
        if (has_searched_enough(leasing, start_work, search)) {
            break;
        }
    }
    return false;
}

/* The first block of the version or a group with a record that is not leased to this request. */
static bool choose_head(struct leasing *leasing, struct slice group, uint64_t from)
{
    struct record_filter filter = {.group = group};
    struct block *block = &leasing->block;
    for (; scan_seek_block(leasing->change, &filter, leasing->ref.version, from, block);
         from = larger(from, block->id) + 1) {
        if (!block_is_all_leased(block)) {
            return true;
        }
    }
    return false;
}

/* By priority and turns. */

/* Loads the block that the group would give, if its limit allows. An ordered one's is from `head`.
 */
static bool choose_in_group(struct leasing *leasing, struct slice group, uint64_t head)
{
    if (settings_group_limit(&leasing->queue.settings) != GROUP_LIMIT_ORDERED) {
        return ready_seek_in_group(leasing->change, leasing->ref.version, group,
                                   leasing->request->until, &leasing->block);
    }
    return choose_head(leasing, group, head) && leasing->block.saved.has_ready &&
           is_in_time(leasing);
}

static bool has_higher_priority(struct leasing *leasing)
{
    uint64_t priority = leasing->block.scheduling.priority;
    struct turn turn = FIRST_TURN;
    struct group_name name;
    struct block block;
    return (turns_seek(leasing->change, leasing->ref.version, &turn, &name) &&
            turn.priority > priority) ||
           (ready_seek_in_group(leasing->change, leasing->ref.version, slice_of(""), NEVER,
                                &block) &&
            block.scheduling.priority > priority);
}

/* The leases of a request with EACH count as one, and so take one turn. */
static bool choose_same_group(struct leasing *leasing)
{
    struct lease_request *request = leasing->request;
    struct slice group = group_slice(&request->group);
    struct part *first = &leasing->part;
    if (group.size == 0 ||
        !file_find_version(leasing->change, &leasing->queue.file, request->search.version,
                           leasing->ref.version) ||
        !choose_in_group(leasing, group, request->group_block) || has_higher_priority(leasing)) {
        return false;
    }
    return !lease_is_ordered(&leasing->queue, &leasing->block, false) ||
           (part_seek(leasing->change, leasing->ref, UNLEASED_STATES, 0, first) &&
            first->progress.state == BLOCK_READY);
}

static bool choose_ungrouped(struct leasing *leasing, uint64_t start_work)
{
    const struct turns *turns = &leasing->queue.version.turns;
    return (turns->scheduled_blocks > turns->grouped_blocks &&
            ready_seek_in_group(leasing->change, leasing->ref.version, slice_of(""),
                                leasing->request->until, &leasing->block)) ||
           choose_lowest(leasing, start_work);
}

/* A zone's limit changes without a word to its queues, so a lease may be the first to see that. */
static void follow_group_limit(struct leasing *leasing)
{
    const struct turns *turns = &leasing->queue.version.turns;
    if (turns->grouped_blocks > 0 &&
        (!turns->are_reviewed ||
         turns->group_limit != settings_group_limit(&leasing->queue.settings))) {
        review_step(leasing->change, leasing->ref.version, slice_of(""));
    }
}

/* It passes over a group only for an UNTIL, or while the groups are being reviewed. */
static bool choose_by_turn(struct leasing *leasing, uint64_t start_work)
{
    struct change *change = leasing->change;
    struct version *version = leasing->ref.version;
    struct lease_search search = search_start(leasing);
    follow_group_limit(leasing);

    bool has_ungrouped = choose_ungrouped(leasing, start_work);
    uint64_t ungrouped_id = has_ungrouped ? leasing->block.id : 0;
    struct turn ungrouped = {
        .priority = has_ungrouped ? leasing->block.scheduling.priority : 0,
        .number = has_ungrouped ? version->turns.ungrouped : NEVER,
    };

    struct group group;
    bool has_tried = false;
    search.turn = search.has_turn ? search.turn : FIRST_TURN;
    search.has_turn = true;
    while (turns_seek(change, version, &search.turn, &group.name) &&
           turn_is_before(search.turn, ungrouped)) {
        has_tried = true;
        if (!review_turn(change, version, search.turn, &group)) {
            /* It may have moved ahead of this place. */
            search.turn =
                group.is_open && turn_is_before(group.turn, search.turn) ? group.turn : search.turn;
        } else if (choose_in_group(leasing, group_slice(&group.name), group.next_block)) {
            return true;
        } else {
            search.turn.number++;
        }
        if (has_searched_enough(leasing, start_work, search)) {
            break;
        }
    }
    return has_ungrouped &&
           (!has_tried || block_load(change, version, ungrouped_id, &leasing->block));
}

static bool choose_in_version(struct leasing *leasing, uint64_t start_work)
{
    if (leasing->request->scans) {
        return choose_selected(leasing, start_work);
    }
    return leasing->request->drain || leasing->queue.version.turns.scheduled_blocks == 0
               ? choose_lowest(leasing, start_work)
               : choose_by_turn(leasing, start_work);
}

bool next_choose(struct leasing *leasing)
{
    struct change *change = leasing->change;
    struct lease_request *request = leasing->request;
    struct version_walk walk = file_walk(change, &leasing->queue.file, request->version);
    uint64_t start_work = change_work(change);
    walk.next_number = request->search.version;
    walk.states = leasing->is_strict || request->delayed ? ANY_STATE : leasing->states;
    leasing->selected = (struct indexes){0};
    if (choose_same_group(leasing)) {
        return true;
    }

    while (version_walk_next(change, &walk, leasing->ref.version)) {
        if (leasing->is_strict && choose_head(leasing, slice_of(""), search_start(leasing).block)) {
            return leasing->block.saved.has_ready && is_in_time(leasing);
        }
        if (!leasing->is_strict && choose_in_version(leasing, start_work)) {
            return true;
        }
        if (change_work(change) - start_work >= REPLY_WORK_ENOUGH && request->given_records > 0) {
            break;
        }
    }
    return false;
}

void next_advance(struct leasing *leasing)
{
    struct lease_request *request = leasing->request;
    struct lease_search *search = &request->search;
    struct version *version = leasing->ref.version;
    struct block *block = &leasing->block;
    bool is_by_turn = !leasing->is_strict && !request->drain;
    bool stays = is_by_turn && request->each && settings_group_limit(&leasing->queue.settings) > 0;
    group_name_set(&request->group, stays ? block_group(block) : slice_of(""));
    request->group_block = block->id;
    if (request->each && request->each_id == 0 && block_group(block).size > 0) {
        request->each_id = change_new_id(leasing->change);
    }
    if (is_by_turn) {
        turns_take(version, block);
    }

    search->has_skipped = search->has_skipped || leasing->selected.count > 0;
    if (leasing->change->writes_format_2 && !search->has_skipped && !block_is_scheduled(block)) {
        version->leased_block = larger(version->leased_block, block->id);
    }

    /* A scheduled block can go ahead of lower ones. */
    *search = (struct lease_search){
        .version = version->number,
        .block = is_by_turn && block_is_scheduled(block) ? search_start(leasing).block : block->id,
        .index = leasing->selected.count > 0 ? leasing->selected_end : 0,
        .has_skipped = search->has_skipped,
    };
}
