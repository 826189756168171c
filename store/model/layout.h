/*
 * Every key in the store. Numbers are big-endian, so rows sort by them. A bar ends the scope that
 * a search keeps to.
 *
 *   table     key                           value
 *   STATE     "timeline"                    struct timeline
 *   FILES     name                          struct file
 *   LIVE      name, NUL | number            the version's id
 *   VERSIONS  version id                    struct version
 *   BLOCKS    version id | block id         struct block
 *   CHUNKS    body id | index               a page of a body
 *   SHARES    body id                       its holders, where it has more than one
 *   READY     version id | block id         nothing
 *   DUE       | time, version id, block id  the block's state: leased or delayed
 *   ACKS      version id, block id | page   a bit for each finished record
 *   NOTES     version id, block id          struct note
 *   KEYS      key set id, key               struct receipt
 *   CHORES    | time, kind, id, detail      nothing
 *
 * Only FILES and LIVE hold names in their keys. All else hangs on ids that are never reused, so a
 * version is deleted, or a body moved, by changing a row or two whatever its size.
 */
#ifndef STORE_MODEL_LAYOUT_H
#define STORE_MODEL_LAYOUT_H

#include "store/engine/engine.h"

/* These numbers are stored. */
enum chore_kind {
    CHORE_FORGET_KEY = 1,      /* a key set's id, and the key */
    CHORE_COLLECT_VERSION = 2, /* a version's id */
};

struct chore {
    uint64_t due_us;
    enum chore_kind kind;
    uint64_t id;
    struct slice detail;
};

struct key key_timeline(void);
struct key key_file(struct slice name);
struct key key_live(struct slice name, uint64_t number);
struct key key_version(uint64_t version_id);
struct key key_block(uint64_t version_id, uint64_t block_id);
struct key key_chunk(uint64_t body_id, uint64_t index);
struct key key_shares(uint64_t body_id);
struct key key_ready(uint64_t version_id, uint64_t block_id);
struct key key_due(uint64_t due_us, uint64_t version_id, uint64_t block_id);
struct key key_acks(uint64_t version_id, uint64_t block_id, uint64_t page);
struct key key_note(uint64_t version_id, uint64_t block_id);
struct key key_receipt(uint64_t key_set_id, struct slice push_key);
struct key key_chore(const struct chore *chore);

/* The same key, for a search that runs to the table's end. */
struct key key_unscoped(struct key key);

/* A copy of the key of a row that was found by a search with no scope. */
struct key key_of_row(enum table table, const struct row *row);

/* These read the keys that searches find. Each takes one part off the front; a missing one is 0. */
uint64_t key_take_u64(struct slice *key);
uint32_t key_take_u32(struct slice *key);
struct slice key_take_name(struct slice *key);
struct chore key_read_chore(struct slice key);

#endif
