#include "store/replica.h"

#include <assert.h>

#include "store/engine/checksum.h"
#include "store/model/rows/codec.h"
#include "store/model/rows/layout.h"
#include "store/state.h"

#define PAGE_BYTES    (4 * MIB)
#define PAGE_ROWS_MAX 32768

struct position replica_position(const struct store *store)
{
    return commit_log_durable(&store->persistence.log);
}

struct growth_mark replica_growth(const struct store *store)
{
    return (struct growth_mark){
        .commit = commit_log_newest(&store->persistence.log).commit,
        .bytes = store->engine.total_growth * PAGE_SLACK,
    };
}

uint64_t replica_disk_left(struct store *store, uint64_t enough)
{
    return space_left(&store->persistence.storage.space, enough);
}

uint64_t replica_checkpoint_commit(const struct store *store)
{
    return store->persistence.storage.checkpoint.commit;
}

/* The origin can be worked out again, so a seed that crashed still recognizes the shard as its own.
 */
struct position replica_seed_position(const struct store *store)
{
    uint64_t commit = replica_position(store).commit;
    return (struct position){.origin = store_id(store) + commit, .commit = commit};
}

enum status replica_become_seed(struct store *store, struct error *error)
{
    commit_log_move_to(&store->persistence.log, replica_seed_position(store));
    return persistence_checkpoint(&store->persistence, error);
}

void replica_lead(struct store *store, struct log_backend backend)
{
    commit_log_lead(&store->persistence.log, backend, replica_seed_position(store).origin);
    store->has_leaders_time = true;
    store->aging = (struct aging){0};
    change_maintain_at(&store->change, 0);
}

enum status replica_follow(struct store *store, struct error *error)
{
    assert(!store->engine.in_change);
    bool rolled_back = false;
    if (persistence_follow(&store->persistence, &rolled_back, error) != STATUS_OK) {
        return error->status;
    }
    store_drop_caches(store);
    store->timeline_changed = false;
    if (!rolled_back) {
        return STATUS_OK;
    }
    compact_restart(store);
    return replica_load_clocks(store, false, error);
}

void replica_confirm_leadership(struct store *store)
{
    commit_log_confirm_leadership(&store->persistence.log);
}

void replica_freeze(struct store *store, bool frozen)
{
    if (store->is_frozen && !frozen) {
        change_maintain_at(&store->change, 0);
    }
    store->is_frozen = frozen;
}

void replica_tick(struct store *store)
{
    timeline_advance(&store->timeline, store_moment_now());
    store->timeline_changed = true;
}

static void note_touched(struct slice effects, struct touched *touched)
{
    struct effect effect;
    while (effect_take(&effects, &effect)) {
        touched->accounts = touched->accounts || effect.table == TABLE_ACCOUNTS;
        touched->compaction = touched->compaction || (effect.table == TABLE_STATE &&
                                                      key_equals(key_compaction(), effect.key));
    }
}

enum status replica_apply(struct store *store, uint64_t origin, const struct commit *commit,
                          struct touched *touched, struct error *error)
{
    assert(!store->engine.in_change);
    note_touched(commit->effects, touched);
    return persistence_apply(&store->persistence, origin, commit, error);
}

enum status replica_load_clocks(struct store *store, bool written_just_now, struct error *error)
{
    struct moment now = store_moment_now();

    engine_begin(&store->engine);
    store->has_leaders_time = store->has_leaders_time || written_just_now;
    if (store->has_leaders_time) {
        timeline_take_over(store, now, written_just_now);
    } else {
        timeline_load(store, now, store->timeline.boot_id);
    }
    compact_if_ordered(store);
    if (engine_end(&store->engine, error) != STATUS_OK) {
        return error->status;
    }
    bool is_behind = persistence_is_behind(&store->persistence);
    return is_behind ? persistence_catch_up(&store->persistence, error) : STATUS_OK;
}

void replica_order_compaction(struct store *store)
{
    struct change *change = &store->change;
    if (store->persistence.log.role == LOG_LEADER) {
        row_save(change, key_compaction(), code_number, &change->time);
        store->compactions.ordered_time = change->time;
    }
}

/* A cursor is a table's number, and then a key. */
static bool read_cursor(struct change *change, struct slice cursor, struct walk *walk)
{
    *walk = WALK_START;
    if (cursor.size == 0) {
        return true;
    }
    if (cursor.size < 2 || cursor.size > 1 + TABLE_KEY_BYTES_MAX ||
        (unsigned char)cursor.data[0] >= TABLE_COUNT) {
        return change_fail(change, STATUS_INVALID, "that is not the `next` of an earlier page");
    }
    walk->table = (enum table)cursor.data[0];
    walk->key_size = cursor.size - 1;
    memcpy(walk->key, cursor.data + 1, walk->key_size);
    return true;
}

/*
 * A cursor may go on to a peer of another release, which refuses a table that it lacks. So it names
 * only a table that has rows left.
 */
static void skip_finished_tables(struct store *store, struct walk *walk)
{
    struct walk ahead = *walk;
    struct effect put;
    struct error ignored;
    while (!walk_is_over(&ahead) && walk_step(&ahead, &store->persistence.storage.recent, &put,
                                              &ignored) == STATUS_NOTFOUND) {
        *walk = ahead;
    }
}

struct position replica_read_page(struct store *store, struct buffer *cursor, struct buffer *page)
{
    struct change *change = &store->change;
    struct walk walk;
    read_cursor(change, buffer_slice(cursor), &walk);

    for (int i = 0; i < PAGE_ROWS_MAX && page->size < PAGE_BYTES && !walk_is_over(&walk) &&
                    !change_failed(change);
         i++) {
        struct effect put;
        struct error error;
        enum status status = walk_step(&walk, &store->persistence.storage.recent, &put, &error);
        if (status == STATUS_OK &&
            !row_checksum_verify(put.table, put.key, put.value, &(struct slice){0})) {
            change_fail(change, STATUS_CORRUPT,
                        "a row of this broker's %s table is damaged, so it cannot be copied; have "
                        "another lead, and start this one with an empty folder",
                        table_name(put.table));
        } else if (status == STATUS_OK && !checkpoint_is_row(&put)) {
            effect_append(page, &put);
        } else if (status != STATUS_OK && status != STATUS_NOTFOUND) {
            change_fail_with(change, &error);
        }
    }

    skip_finished_tables(store, &walk);
    buffer_truncate(cursor, 0);
    if (!walk_is_over(&walk)) {
        buffer_append(cursor, &(char){(char)walk.table}, 1);
        buffer_append(cursor, walk.key, walk.key_size);
    }
    if (cursor->failed || page->failed) {
        change_fail_no_memory(change);
    }
    return commit_log_newest(&store->persistence.log);
}

enum status replica_copy_begin(struct store *store, struct error *error)
{
    if (persistence_checkpoint(&store->persistence, error) != STATUS_OK) {
        return error->status;
    }
    compact_restart(store);
    store->copy = (struct peer_copy){.in_progress = true};
    return compaction_open(&store->persistence.storage.compaction,
                           &store->persistence.storage.folder, true, error);
}

enum status replica_copy_page(struct store *store, struct slice page, struct error *error)
{
    return compaction_add(&store->persistence.storage.compaction, page, error);
}

enum status replica_copy_commit(struct store *store, const struct commit *commit,
                                struct error *error)
{
    note_touched(commit->effects, &store->copy.touched);
    return compaction_add(&store->persistence.storage.compaction, commit->effects, error);
}

enum status replica_copy_finish(struct store *store, struct position position, struct error *error)
{
    if (store->snapshots != NULL) {
        return error_set(error, STATUS_STALE, "a backup or a check still reads the old data");
    }

    struct checkpoint checkpoint = {
        .store_id = store_id(store),
        .commit = position.commit,
        .origin = position.origin,
        .link = position.link,
    };
    if (persistence_wait(&store->persistence, error) != STATUS_OK ||
        persistence_switch_to_copy(&store->persistence, checkpoint, error) != STATUS_OK ||
        replica_load_clocks(store, false, error) != STATUS_OK) {
        return error->status;
    }

    /* A new file holds nothing that was erased before it was begun. */
    store->copy.in_progress = false;
    if (!store->copy.touched.compaction) {
        store->compactions.wanted = store->compactions.started;
        store->persistence.storage.checkpoint.compacted_time = store->compactions.ordered_time;
    }
    return STATUS_OK;
}

void replica_copy_abandon(struct store *store)
{
    compaction_end(&store->persistence.storage.compaction);
    store->copy.in_progress = false;
}
