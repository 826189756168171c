#include "store/model/queues/copy.h"

#include <inttypes.h>

#include "common/clock.h"
#include "common/text.h"
#include "store/model/blocks/acks.h"
#include "store/model/blocks/block.h"
#include "store/model/files/span.h"
#include "store/model/queues/dedup.h"
#include "store/model/queues/queue.h"

/* Appends a block that shares the body. It takes over the acks of `source`, if that is given. */
static void append_shared(struct change *change, struct slice name, uint64_t number,
                          const struct block *original, const struct version *source)
{
    struct queue target;
    struct load load = {.blocks = 1, .bytes = original->body.bytes};
    if (!queue_load(change, name, &target) || !queue_open_for(change, &target, number, load)) {
        return;
    }

    struct block block = block_of_body(original->body);
    block.id = target.version.next_block;
    if (source != NULL) {
        acks_copy(change, source, original, &target.version, &block);
    }
    body_share(change, &block.body);
    block_insert(change, &target.version, &block);
    version_save(change, &target.version);
}

/* Fixes both versions and the end, lest a copy onto itself or a new version mislead it. */
static void start_copy(struct change *change, const struct copy_request *copy,
                       const struct view *view, struct bulk_cursor *progress)
{
    struct queue target;
    progress->version = view->number;
    progress->block = copy->first_id;
    progress->end_block = smaller(copy->end_id, view->version.next_block);

    if (view_require_complete(change, view) && queue_load(change, copy->to, &target) &&
        queue_open_for(change, &target, copy->to_version, (struct load){0})) {
        progress->target_version = target.version.number;
    }
}

void copy_step(struct change *change, const struct copy_request *copy, struct bulk_cursor *progress)
{
    struct view_spec from = copy->from;
    struct view view;
    from.version = progress->started ? progress->version : from.version;
    if (!view_require(change, from, &view)) {
        return;
    }
    if (!progress->started) {
        start_copy(change, copy, &view, progress);
        return;
    }

    struct block block;
    struct block live;
    enum view_result result = view_step(change, &view, &progress->block, &block);
    progress->finished = result == VIEW_END || progress->block > progress->end_block;
    if (result == VIEW_BLOCK && !progress->finished) {
        /* A block that has gone since has no acks any more. */
        bool is_live =
            block_load(change, &view.version, block.id, &live) && live.time == block.time;
        append_shared(change, copy->to, progress->target_version, &block,
                      is_live ? &view.version : NULL);
        progress->done++;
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

void replay_step(struct change *change, const struct acked_replay *replay,
                 struct bulk_cursor *progress)
{
    struct file file;
    struct version version;
    if (!file_load(change, replay->from, &file) ||
        !file_require_version(change, &file, replay->version, &version)) {
        return;
    }

    /* Collection goes on between steps, and a replay with a key may be resumed much later. */
    uint64_t expected = progress->version;
    bool more = file_resume_walk(change, &file, replay->version, progress, &version);
    if (!progress->started || (replay->since != NEVER && (!more || version.number != expected))) {
        check_kept(change, replay, &file, progress->until);
    }
    if (!more || !check_blocks_kept(change, replay, &version, progress->until)) {
        return;
    }

    struct past_block past;
    if (!past_seek(change, &version, progress->block, progress->time, &past) ||
        (past.block.time > progress->until && !past.block.out_of_turn)) {
        bulk_next_version(progress);
        return;
    }

    progress->block = past.block.id;
    progress->time = past.removed_time + 1;
    if (past.block.acked && past.removed_time <= progress->until &&
        (replay->since == NEVER || past.removed_time >= replay->since)) {
        append_shared(change, replay->to, ANY_VERSION, &past.block, NULL);
        progress->done++;
    }
}
