#include "store/model/queues/copy.h"

#include <inttypes.h>

#include "store/model/blocks/acks.h"
#include "store/model/blocks/past.h"
#include "store/model/files/span.h"
#include "store/model/queues/queue.h"

/* Appends a block that shares the body. It takes over the acks of `source`, if that is given. */
static void append_shared(struct store *store, struct slice name, uint64_t number,
                          const struct block *original, const struct version *source)
{
    struct queue target;
    struct load load = {.blocks = 1, .bytes = original->body.bytes};
    if (!queue_load(store, name, &target) || !queue_open_for(store, &target, number, load)) {
        return;
    }

    struct block block = block_of_body(original->body);
    block.id = target.version.next_block;
    if (source != NULL) {
        acks_copy(store, source, original, &target.version, &block);
    }
    body_share(store, &block.body);
    block_insert(store, &target.version, &block);
    version_save(store, &target.version);
}

/* Fixes both versions and the end, lest a copy onto itself or a new version mislead it. */
static void start_copy(struct store *store, const struct copy *copy, const struct view *view,
                       struct progress *progress)
{
    struct queue target;
    progress->version = view->number;
    progress->block = copy->first_id;
    progress->end_block = smaller(copy->end_id, view->version.next_block);

    if (view_require_complete(store, view) && queue_load(store, copy->to, &target) &&
        queue_open_for(store, &target, copy->to_version, (struct load){0})) {
        progress->target_version = target.version.number;
    }
}

void copy_step(struct store *store, const struct copy *copy, struct progress *progress)
{
    struct place from = copy->from;
    struct view view;
    from.version = progress->started ? progress->version : from.version;
    if (!view_require(store, from, &view)) {
        return;
    }
    if (!progress->started) {
        start_copy(store, copy, &view, progress);
        return;
    }

    struct block block;
    struct block live;
    enum sighting sighting = view_step(store, &view, &progress->block, &block);
    progress->finished = sighting == SIGHTING_END || progress->block > progress->end_block;
    if (sighting == SIGHTING_BLOCK && !progress->finished) {
        /* A block that has gone since has no acks any more. */
        bool is_live = block_load(store, &view.version, block.id, &live) && live.time == block.time;
        append_shared(store, copy->to, progress->target_version, &block,
                      is_live ? &view.version : NULL);
        progress->done++;
    }
}

static bool check_blocks_kept(struct store *store, const struct acked_replay *replay,
                              const struct version *version, uint64_t until)
{
    struct period lost = version->lost_blocks;
    return lost.until == 0 || lost.until < replay->since || lost.from >= until ||
           view_fail_collected(store, replay->from, "the acked blocks");
}

/* A replay reads only live versions, so it would miss the acks of one that has gone since. */
static void check_versions_live(struct store *store, const struct acked_replay *replay,
                                const struct file *file, uint64_t until)
{
    if (file->lost_versions.until > replay->since && file->lost_versions.from < until) {
        view_fail_collected(store, replay->from, "a version");
    }

    struct span span;
    if (span_find_ended(store, replay->from, (struct period){replay->since, until}, &span)) {
        store_fail(store, STATUS_NOTFOUND,
                   "version %" PRIu64 " of '%.*s' was live in that span, and is no longer; "
                   "restore it, or name a VERSION or a later SINCE",
                   span.number, SLICE_ARGS(replay->from));
    }
}

static void check_kept(struct store *store, const struct acked_replay *replay,
                       const struct file *file, uint64_t until)
{
    struct version version;
    struct version_walk walk = file_walk(store, file, replay->version);
    while (version_walk_next(store, &walk, &version)) {
        check_blocks_kept(store, replay, &version, until);
    }
    if (replay->since != NEVER && replay->version == ANY_VERSION) {
        check_versions_live(store, replay, file, until);
    }
}

void replay_step(struct store *store, const struct acked_replay *replay, struct progress *progress)
{
    struct file file;
    struct version version;
    if (!file_load(store, replay->from, &file) ||
        !file_require_version(store, &file, replay->version, &version)) {
        return;
    }

    /* Collection goes on between steps, and a replay with a key may be resumed much later. */
    uint64_t expected = progress->version;
    bool more = file_resume_walk(store, &file, replay->version, progress, &version);
    if (!progress->started || (replay->since != NEVER && (!more || version.number != expected))) {
        check_kept(store, replay, &file, progress->until);
    }
    if (!more || !check_blocks_kept(store, replay, &version, progress->until)) {
        return;
    }

    struct past_block past;
    if (!past_seek(store, &version, progress->block, progress->time, &past) ||
        (past.block.time > progress->until && !past.block.out_of_turn)) {
        progress_next_version(progress);
        return;
    }

    progress->block = past.block.id;
    progress->time = past.removed_time + 1;
    if (past.block.acked && past.removed_time <= progress->until &&
        (replay->since == NEVER || past.removed_time >= replay->since)) {
        append_shared(store, replay->to, ANY_VERSION, &past.block, NULL);
        progress->done++;
    }
}
