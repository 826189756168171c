#include "store/model/queues/copy.h"

#include <inttypes.h>

#include "store/model/blocks/acks.h"
#include "store/model/files/span.h"
#include "store/model/queues/fan_out.h"
#include "store/model/queues/queue.h"

/* Appends a block that shares the body. It takes over the acks of `source`, if that is given. */
static void append_shared(struct change *change, struct slice name, uint64_t number,
                          const struct block *original, const struct version *source)
{
    struct queue target;
    struct addition addition = {.blocks = 1, .bytes = body_size(&original->body)};
    if (!queue_load(change, name, &target) || !queue_open_for(change, &target, number, addition)) {
        return;
    }

    struct block block = block_new(target.version.next_block, original->body);
    block.scheduling = original->scheduling;
    if (source != NULL) {
        acks_copy(change, source, original, &target.version, &block);
    }
    body_share(change, &block.body);
    block_insert(change, &target.version, &block);
    version_save(change, &target.version);
}

/* Fixes both versions and the end, so that a copy onto itself ends, and ignores new versions. */
static void start_copy(struct change *change, const struct copy_request *copy,
                       const struct view *view, struct bulk_cursor *cursor)
{
    struct queue target;
    cursor->version = view->number;
    cursor->block = copy->first_id;
    cursor->end_block = smaller(copy->end_id, view->version.next_block);

    if (view_require_complete(change, view) && queue_load(change, copy->to, &target) &&
        queue_open_for(change, &target, copy->to_version, (struct addition){0})) {
        cursor->target_version = target.version.number;
    }
}

void copy_step(struct change *change, const struct copy_request *copy, struct bulk_cursor *cursor)
{
    struct view_spec from = copy->from;
    struct view view;
    from.version = cursor->started ? cursor->version : from.version;
    if (!view_require(change, from, &view)) {
        return;
    }
    if (!cursor->started) {
        start_copy(change, copy, &view, cursor);
        return;
    }

    struct block block;
    struct block live;
    enum view_result result = view_step(change, &view, &cursor->block, &block);
    cursor->finished = result == VIEW_END || cursor->block > cursor->end_block;
    if (result == VIEW_BLOCK && !cursor->finished) {
        /* A block that has gone since has no acks any more. */
        bool is_live =
            block_load(change, &view.version, block.id, &live) && live.time == block.time;
        append_shared(change, copy->to, cursor->target_version, &block,
                      is_live ? &view.version : NULL);
        cursor->done++;
    }
}

static bool check_blocks_kept(struct change *change, const struct acked_replay *replay,
                              const struct version *version, uint64_t until)
{
    struct period lost = version->lost_blocks;
    return lost.until == 0 || lost.until < replay->since || lost.from >= until ||
           view_fail_collected(change, replay->from, "the acked blocks");
}

/* A replay reads only live versions, so it would miss the acks of one that has gone since. */
static void check_versions_live(struct change *change, const struct acked_replay *replay,
                                const struct file *file, uint64_t until)
{
    if (file->lost_versions.until > replay->since && file->lost_versions.from < until) {
        view_fail_collected(change, replay->from, "a version");
    }

    struct span span;
    if (span_find_ended(change, replay->from, (struct period){replay->since, until}, &span)) {
        change_fail(change, STATUS_NOTFOUND,
                    "version %" PRIu64 " of '%.*s' was live in that span, and is no longer; "
                    "restore it, or name a VERSION or a later SINCE",
                    span.number, SLICE_ARGS(replay->from));
    }
}

static void check_kept(struct change *change, const struct acked_replay *replay,
                       const struct file *file, uint64_t until)
{
    struct version version;
    struct version_walk walk = file_walk(change, file, replay->version);
    while (version_walk_next(change, &walk, &version)) {
        check_blocks_kept(change, replay, &version, until);
    }
    if (replay->since != NEVER && replay->version == ANY_VERSION) {
        check_versions_live(change, replay, file, until);
    }
}

/* A subscriber that catches up gets what it would have got. False if that is nothing. */
static bool replay_block(struct change *change, const struct acked_replay *replay,
                         const struct version *version, const struct block *block)
{
    struct subscription subscription;
    if (subscription_load(change, replay->from, replay->to, &subscription)) {
        return fan_out_replay(change, &subscription, version, block);
    }
    append_shared(change, replay->to, ANY_VERSION, block, NULL);
    return true;
}

void replay_step(struct change *change, const struct acked_replay *replay,
                 struct bulk_cursor *cursor)
{
    struct file file;
    struct version version;
    if (!file_load(change, replay->from, &file) ||
        !file_require_version(change, &file, replay->version, &version)) {
        return;
    }

    /* Collection continues between steps, and a replay with a key may be resumed much later. */
    uint64_t expected = cursor->version;
    bool more = file_resume_walk(change, &file, replay->version, cursor, &version);
    if (!cursor->started || (replay->since != NEVER && (!more || version.number != expected))) {
        check_kept(change, replay, &file, cursor->until);
    }
    if (!more || !check_blocks_kept(change, replay, &version, cursor->until)) {
        return;
    }

    struct past_block past;
    if (!past_seek(change, &version, cursor->block, cursor->time, &past) ||
        (past.block.time > cursor->until && !past.block.out_of_order)) {
        bulk_next_version(cursor);
        return;
    }

    cursor->block = past.block.id;
    cursor->time = past.removed_time + 1;
    if (past.block.acked && past.removed_time <= cursor->until &&
        (replay->since == NEVER || past.removed_time >= replay->since)) {
        cursor->done += replay_block(change, replay, &version, &past.block) ? 1 : 0;
    }
}
