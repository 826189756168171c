#include "store/model/upkeep/collect.h"

#include "store/model/blocks/past.h"
#include "store/model/files/lifecycle.h"
#include "store/model/files/span.h"
#include "store/model/queues/receipt.h"
#include "store/model/rows/chore.h"
#include "store/model/rows/codec.h"
#include "store/model/views/meta.h"
#include "store/model/views/pin.h"
#include "store/state.h"

/* Each can be on a page of its own, and a full disk must have room to copy them all. */
#define STEP_BLOCKS_MAX 64

static bool erase_version(struct store *store, uint64_t id)
{
    struct version version;
    if (!version_load(store, id, &version)) {
        return true;
    }

    bool is_empty = false;
    for (int i = 0; i < STEP_BLOCKS_MAX && store_work(store) < STEP_WORK_ENOUGH && !is_empty; i++) {
        struct block block;
        is_empty = !block_seek(store, &version, 0, &block);
        if (!is_empty) {
            block_erase(store, &version, &block);
        }
    }
    if (is_empty) {
        meta_erase(store, &version);
    }

    /* Its past counts against its zone. When the last of that goes, this runs again. */
    if (is_empty && !past_is_kept(store, &version)) {
        version_erase(store, &version);
    } else {
        version.lost_blocks = (struct period){.until = NEVER};
        version_save(store, &version);
    }
    return is_empty;
}

static bool run(struct store *store, const struct chore *chore)
{
    switch (chore->kind) {
    case CHORE_FORGET_KEY:
        receipt_forget(store, chore->id, chore->detail);
        break;
    case CHORE_FORGET_PIN:
        pin_forget(store, chore->id, chore->number);
        break;
    case CHORE_CHECK_STAGED:
        file_check_staged(store, chore->id);
        break;
    case CHORE_COLLECT_SPAN:
        span_collect(store, chore);
        break;
    case CHORE_COLLECT_BLOCK:
        past_collect(store, chore);
        break;
    case CHORE_COLLECT_META:
        meta_collect(store, chore);
        break;
    case CHORE_COLLECT_VERSION:
        return erase_version(store, chore->id);
    case CHORE_KIND_END:
        break;
    }
    return true;
}

static bool read_chore(struct store *store, const struct key *key, struct chore *chore)
{
    struct row row;
    *chore = key_read_chore(slice_at(key->bytes, key->size));
    return engine_get(&store->engine, *key, &row) && row_check(store, TABLE_CHORES, &row);
}

/* When the pins end that need what the chore would collect, or 0 if none does. */
static uint64_t pinned_until_us(struct store *store, const struct chore *chore)
{
    return chore_collects(chore->kind) ? pins_end_us(store, chore->id, chore->period) : 0;
}

void collect_due(struct store *store, struct key key)
{
    struct chore chore;
    if (!read_chore(store, &key, &chore)) {
        return;
    }

    uint64_t later_us = pinned_until_us(store, &chore);
    if (later_us != 0) {
        chore.due_us = later_us;
        chore_add(store, &chore);
    }
    if (later_us != 0 || run(store, &chore)) {
        engine_delete(&store->engine, key);
    }
}

static bool wants(const struct harvest *harvest, struct slice name, uint64_t number)
{
    return (harvest->version == ANY_VERSION || harvest->version == number) &&
           harvest->wants_name(harvest->context, name);
}

static bool is_selected(struct store *store, const struct chore *chore,
                        const struct harvest *harvest, uint64_t until)
{
    struct version version;
    if (chore->kind != CHORE_COLLECT_VERSION && chore->period.until > until) {
        return false;
    }
    if (harvest->end_block != 0 &&
        (chore->kind != CHORE_COLLECT_BLOCK || chore->number < harvest->first_block ||
         chore->number >= harvest->end_block)) {
        return false;
    }
    if (chore->kind == CHORE_COLLECT_SPAN) {
        return wants(harvest, chore->detail, chore->number);
    }

    /* What a collected version left behind has no name, and nobody can read it. */
    return !version_load(store, chore->id, &version) ||
           wants(harvest, name_slice(&version.name), version.number);
}

static bool find_next(struct store *store, const struct buffer *position, struct key *key)
{
    struct row row;
    struct key from = position->size == 0
                          ? key_unscoped(key_chore(&(struct chore){.kind = CHORE_COLLECT_SPAN}))
                          : key_from(TABLE_CHORES, buffer_slice(position));
    if (!engine_seek(&store->engine, from, &row)) {
        return false;
    }
    *key = key_from(TABLE_CHORES, row.key);
    return true;
}

/* A version counts as its span goes, since upkeep may be the one to erase it afterwards. */
static bool is_counted(struct store *store, const struct chore *chore)
{
    struct version version;
    if (chore->kind == CHORE_COLLECT_SPAN) {
        return version_load(store, chore->id, &version) &&
               version.deleted_time == chore->period.until;
    }
    return chore->kind != CHORE_COLLECT_VERSION;
}

void collect_now_step(struct store *store, const struct harvest *harvest, struct progress *progress,
                      struct buffer *position)
{
    struct key key;
    struct chore chore;
    if (!find_next(store, position, &key) || !read_chore(store, &key, &chore)) {
        progress->finished = true;
        return;
    }

    buffer_truncate(position, 0);
    buffer_append(position, key.bytes, key.size);
    if (!is_selected(store, &chore, harvest, progress->until) ||
        (!harvest->despite_pins && pinned_until_us(store, &chore) != 0)) {
        buffer_append(position, "", 1);
    } else if (run(store, &chore)) {
        engine_delete(&store->engine, key);
        progress->done += is_counted(store, &chore) ? 1 : 0;
    }
}
