#include "store/model/maintenance/collect.h"

#include "store/model/blocks/part.h"
#include "store/model/blocks/review.h"
#include "store/model/files/lifecycle.h"
#include "store/model/files/span.h"
#include "store/model/maintenance/aging.h"
#include "store/model/queues/dedup.h"
#include "store/model/queues/move_task.h"
#include "store/model/rows/codec.h"
#include "store/model/rows/layout.h"
#include "store/model/views/pin.h"

/* Each can be on a page of its own, and a full disk must have room to copy them all. */
#define STEP_BLOCKS_MAX 64

static bool erase_version(struct change *change, uint64_t id)
{
    struct version version;
    if (!version_load(change, id, &version)) {
        return true;
    }

    bool is_empty = false;
    for (int i = 0; i < STEP_BLOCKS_MAX && change_work(change) < STEP_WORK_ENOUGH && !is_empty;
         i++) {
        struct block block;
        is_empty = !block_seek(change, &version, 0, &block);
        if (!is_empty) {
            block_erase(change, &version, &block);
        }
    }
    if (is_empty) {
        version_delete_row(change, &version, key_meta(id, NEVER));
    }

    /* Its past counts against its zone. When the last of that goes, this runs again. */
    if (is_empty && !past_is_kept(change, &version)) {
        version_erase(change, &version);
    } else {
        version.lost_blocks = (struct period){.until = NEVER};
        version_save(change, &version);
    }
    return is_empty;
}

static void review_groups(struct change *change, const struct cleanup *cleanup)
{
    struct version version;
    if (version_load(change, cleanup->id, &version)) {
        review_step(change, &version, cleanup->detail);
    }
}

static bool run(struct change *change, const struct cleanup *cleanup)
{
    switch (cleanup->kind) {
    case CLEANUP_FORGET_KEY:
        dedup_forget(change, cleanup->id, cleanup->detail);
        break;
    case CLEANUP_FORGET_PIN:
        pin_forget(change, cleanup->id, cleanup->number);
        break;
    case CLEANUP_CHECK_STAGED:
        file_check_staged(change, cleanup->id);
        break;
    case CLEANUP_COLLECT_SPAN:
        span_collect(change, cleanup);
        break;
    case CLEANUP_COLLECT_BLOCK:
        past_collect(change, cleanup);
        break;
    case CLEANUP_COLLECT_META:
        version_collect_row(change, cleanup->id, key_meta(cleanup->id, cleanup->period.until));
        break;
    case CLEANUP_COLLECT_VERSION:
        return erase_version(change, cleanup->id);
    case CLEANUP_COLLECT_PARTS:
        return parts_collect(change, cleanup->id, cleanup->number);
    case CLEANUP_REVIEW_GROUPS:
        review_groups(change, cleanup);
        break;
    case CLEANUP_AGE_BLOCKS:
        aging_run_cleanup(change, cleanup);
        break;
    case CLEANUP_RUN_MOVE_TASK:
        move_task_step(change, cleanup);
        break;
    case CLEANUP_KIND_END:
        break;
    }
    return true;
}

static bool read_cleanup(struct change *change, const struct key *key, struct cleanup *cleanup)
{
    struct row row;
    *cleanup = key_read_cleanup(slice_at(key->bytes, key->size));
    return engine_get(change->engine, *key, &row) && row_check(change, TABLE_CLEANUPS, &row);
}

/* When the pins end that need what the cleanup would collect, or 0 if none does. */
static uint64_t pinned_until_us(struct change *change, const struct cleanup *cleanup)
{
    bool collects = cleanup->kind >= CLEANUP_COLLECT_SPAN;
    return collects ? pins_end_us(change, cleanup->id, cleanup->period) : 0;
}

void collect_due(struct change *change, struct key key)
{
    struct cleanup cleanup;
    if (!read_cleanup(change, &key, &cleanup)) {
        return;
    }

    uint64_t later_us = pinned_until_us(change, &cleanup);
    if (later_us != 0) {
        cleanup.due_us = later_us;
        cleanup_add(change, &cleanup);
    }
    if (later_us != 0 || run(change, &cleanup)) {
        engine_delete(change->engine, key);
    }
}

static bool wants(const struct collect_filter *filter, struct slice name, uint64_t number)
{
    return (filter->version == ANY_VERSION || filter->version == number) &&
           filter->wants_name(filter->context, name);
}

static bool is_selected(struct change *change, const struct cleanup *cleanup,
                        const struct collect_filter *filter, uint64_t until)
{
    struct version version;
    if (cleanup->kind == CLEANUP_COLLECT_PARTS) {
        return true; /* nobody can read them, and a purge must not leave their reasons */
    }
    if (cleanup->kind >= CLEANUP_REVIEW_GROUPS) {
        return false;
    }
    if (cleanup->kind != CLEANUP_COLLECT_VERSION && cleanup->period.until > until) {
        return false;
    }
    if (filter->end_block != 0 &&
        (cleanup->kind != CLEANUP_COLLECT_BLOCK || cleanup->number < filter->first_block ||
         cleanup->number >= filter->end_block)) {
        return false;
    }
    if (cleanup->kind == CLEANUP_COLLECT_SPAN) {
        return wants(filter, cleanup->detail, cleanup->number);
    }

    /* What a collected version left behind has no name, and nobody can read it. */
    return !version_load(change, cleanup->id, &version) ||
           wants(filter, name_slice(&version.name), version.number);
}

static bool find_next(struct change *change, const struct collect_position *position,
                      struct key *key)
{
    struct row row;
    struct key from =
        position->size == 0
            ? key_unscoped(key_cleanup(&(struct cleanup){.kind = CLEANUP_COLLECT_SPAN}))
            : key_from(TABLE_CLEANUPS, slice_at(position->bytes, position->size));
    if (!engine_seek(change->engine, from, &row)) {
        return false;
    }
    *key = key_from(TABLE_CLEANUPS, row.key);
    return true;
}

/* A version counts as its span goes, since maintenance may be the one to erase it afterwards. */
static bool is_counted(struct change *change, const struct cleanup *cleanup)
{
    struct version version;
    if (cleanup->kind == CLEANUP_COLLECT_SPAN) {
        return version_load(change, cleanup->id, &version) &&
               version.deleted_time == cleanup->period.until;
    }
    return cleanup->kind != CLEANUP_COLLECT_VERSION && cleanup->kind != CLEANUP_COLLECT_PARTS;
}

void collect_now_step(struct change *change, const struct collect_filter *filter,
                      struct bulk_cursor *cursor, struct collect_position *position)
{
    struct key key;
    struct cleanup cleanup;
    if (!find_next(change, position, &key) || !read_cleanup(change, &key, &cleanup)) {
        cursor->finished = true;
        return;
    }

    memcpy(position->bytes, key.bytes, key.size);
    position->size = key.size;
    if (!is_selected(change, &cleanup, filter, cursor->until) ||
        (!filter->despite_pins && pinned_until_us(change, &cleanup) != 0)) {
        position->bytes[position->size++] = '\0';
    } else if (run(change, &cleanup)) {
        engine_delete(change->engine, key);
        cursor->done += is_counted(change, &cleanup) ? 1 : 0;
    }
}
