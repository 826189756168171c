#include "store/model/rows/layout.h"

#include <assert.h>

#include "common/clock.h"
#include "store/engine/checksum.h"
#include "store/engine/fixed.h"

/* Keys are built for every row that is touched, so their unused bytes are not cleared. */
static void start(struct key *key, enum table table)
{
    key->table = table;
    key->scope = 0;
    key->size = 0;
}

static char *extend(struct key *key, size_t size)
{
    assert(size <= sizeof key->bytes - key->size);
    key->size += size;
    return key->bytes + key->size - size;
}

static void add_bytes(struct key *key, struct slice bytes)
{
    if (bytes.size > 0) {
        memcpy(extend(key, bytes.size), bytes.data, bytes.size);
    }
}

/* Names hold no NUL, so ending one with it keeps their order. */
static void add_name(struct key *key, struct slice name)
{
    add_bytes(key, name);
    *extend(key, 1) = '\0';
}

static void add_byte(struct key *key, uint64_t number)
{
    *extend(key, 1) = (char)number;
}

static void add_u32(struct key *key, uint64_t number)
{
    put_u32(extend(key, sizeof(uint32_t)), (uint32_t)number);
}

static void add_u64(struct key *key, uint64_t number)
{
    put_u64(extend(key, sizeof(uint64_t)), number);
}

static struct key of_bytes(enum table table, struct slice bytes)
{
    struct key key;
    start(&key, table);
    add_bytes(&key, bytes);
    return key;
}

static struct key of_text(enum table table, struct slice text)
{
    struct key key = of_bytes(table, slice_of("/"));
    key.scope = key.size;
    add_bytes(&key, text);
    return key;
}

static struct key of_name_and_number(enum table table, struct slice name, uint64_t number)
{
    struct key key;
    start(&key, table);
    add_name(&key, name);
    key.scope = key.size;
    add_u32(&key, number);
    return key;
}

static struct key of_id(enum table table, uint64_t id)
{
    struct key key;
    start(&key, table);
    add_u64(&key, id);
    return key;
}

static struct key of_id_and_number(enum table table, uint64_t id, uint64_t number)
{
    struct key key = of_id(table, id);
    key.scope = key.size;
    add_u64(&key, number);
    return key;
}

static struct key of_block(enum table table, uint64_t version_id, uint64_t block_id)
{
    struct key key = of_id_and_number(table, version_id, block_id);
    key.scope = key.size;
    return key;
}

static void add_part(struct key *key, uint64_t block_id, uint64_t part)
{
    add_u64(key, block_id);
    if (part != 0) {
        add_u32(key, part);
    }
}

struct key key_timeline(void)
{
    return of_bytes(TABLE_STATE, slice_of("timeline"));
}

struct key key_compaction(void)
{
    return of_bytes(TABLE_STATE, slice_of("compaction"));
}

struct key key_large_write(void)
{
    return of_bytes(TABLE_STATE, slice_of("large-write"));
}

struct key key_file(struct slice name)
{
    return of_text(TABLE_FILES, name);
}

struct key key_live(struct slice name, uint64_t number)
{
    return of_name_and_number(TABLE_LIVE, name, number);
}

struct key key_span(struct slice name, uint64_t number, uint64_t start_time)
{
    struct key key = of_name_and_number(TABLE_SPANS, name, number);
    add_u64(&key, start_time);
    return key;
}

struct key key_version(uint64_t version_id)
{
    return of_id(TABLE_VERSIONS, version_id);
}

struct key key_meta(uint64_t version_id, uint64_t replaced_time)
{
    return of_id_and_number(TABLE_META, version_id, replaced_time);
}

struct key key_pin(uint64_t version_id, uint64_t pin_id)
{
    return of_id_and_number(TABLE_PINS, version_id, pin_id);
}

struct key key_block(uint64_t version_id, uint64_t block_id)
{
    return of_id_and_number(TABLE_BLOCKS, version_id, block_id);
}

struct key key_past(uint64_t version_id, uint64_t block_id, uint64_t removed_time)
{
    struct key key = of_id_and_number(TABLE_PAST, version_id, block_id);
    add_u64(&key, removed_time);
    return key;
}

struct key key_chunk(uint64_t body_id, uint64_t index)
{
    struct key key = of_id(TABLE_CHUNKS, body_id);
    key.scope = key.size;
    add_u32(&key, index);
    return key;
}

struct key key_shares(uint64_t body_id)
{
    return of_id(TABLE_SHARES, body_id);
}

struct key key_ready(uint64_t version_id, uint64_t block_id)
{
    return of_id_and_number(TABLE_READY, version_id, block_id);
}

struct key key_part(uint64_t version_id, uint64_t block_id, unsigned state, uint64_t index)
{
    struct key key = of_block(TABLE_PARTS, version_id, block_id);
    add_byte(&key, state);
    add_u32(&key, index);
    return key;
}

struct key key_due(uint64_t due_us, uint64_t version_id, uint64_t block_id, uint64_t part)
{
    struct key key = of_id(TABLE_DUE, due_us);
    add_u64(&key, version_id);
    add_part(&key, block_id, part);
    return key;
}

struct key key_returned(uint64_t version_id, uint64_t ready_us, uint64_t block_id, uint64_t part)
{
    struct key key = of_id_and_number(TABLE_RETURNED, version_id, ready_us);
    add_part(&key, block_id, part);
    return key;
}

struct key key_acks(uint64_t version_id, uint64_t block_id, uint64_t page)
{
    struct key key = of_block(TABLE_ACKS, version_id, block_id);
    add_u32(&key, page);
    return key;
}

struct key key_note(uint64_t version_id, uint64_t block_id)
{
    return of_id_and_number(TABLE_NOTES, version_id, block_id);
}

struct key key_origins(uint64_t version_id, uint64_t block_id, uint64_t page)
{
    struct key key = of_block(TABLE_NOTES, version_id, block_id);
    add_u32(&key, page);
    return key;
}

static void add_kind(struct key *key, unsigned kind)
{
    add_byte(key, kind);
    key->scope = key->size;
}

struct key key_group(uint64_t version_id, struct slice group, enum group_row kind)
{
    struct key key = of_id(TABLE_GROUPS, version_id);
    put_u16(extend(&key, sizeof(uint16_t)), (uint16_t)group.size);
    add_bytes(&key, group);
    add_kind(&key, kind);
    return key;
}

struct key key_group_block(uint64_t version_id, struct slice group, uint64_t block_id)
{
    struct key key = key_group(version_id, group, GROUP_ROW_BLOCK);
    add_u64(&key, block_id);
    return key;
}

struct key key_group_ready(uint64_t version_id, struct slice group, uint64_t priority,
                           uint64_t block_id)
{
    struct key key = key_group(version_id, group, GROUP_ROW_READY);
    add_byte(&key, PRIORITY_MAX - priority);
    add_u64(&key, block_id);
    return key;
}

struct key key_group_leases(uint64_t version_id, struct slice group, uint64_t each_id)
{
    struct key key = key_group(version_id, group, GROUP_ROW_LEASES);
    add_u64(&key, each_id);
    return key;
}

struct key key_turn(uint64_t version_id, uint64_t priority, uint64_t turn)
{
    struct key key = of_id(TABLE_TURNS, version_id);
    add_kind(&key, 0);
    add_byte(&key, PRIORITY_MAX - priority);
    add_u64(&key, turn);
    return key;
}

struct key key_turn_since(uint64_t version_id, uint64_t ready_us, uint64_t turn)
{
    struct key key = of_id(TABLE_TURNS, version_id);
    add_kind(&key, 1);
    add_u64(&key, ready_us);
    add_u64(&key, turn);
    return key;
}

struct key key_death(uint64_t version_id, uint64_t block_id, uint64_t index,
                     uint64_t dead_version_id, uint64_t dead_block_id)
{
    struct key key = of_block(TABLE_DEATHS, version_id, block_id);
    add_kind(&key, 0);
    add_u32(&key, index);
    add_u64(&key, dead_version_id);
    add_u64(&key, dead_block_id);
    return key;
}

struct key key_death_count(uint64_t version_id, uint64_t block_id, uint64_t dead_version_id)
{
    struct key key = of_block(TABLE_DEATHS, version_id, block_id);
    add_kind(&key, 1);
    add_u64(&key, dead_version_id);
    return key;
}

struct key key_rate(struct slice name)
{
    struct key key;
    start(&key, TABLE_RATES);
    add_name(&key, name);
    return key;
}

struct key key_label(struct slice name, struct slice label)
{
    struct key key;
    start(&key, TABLE_LABELS);
    add_name(&key, name);
    key.scope = key.size;
    add_bytes(&key, label);
    return key;
}

static struct key of_two_names(enum table table, struct slice hashed, struct slice name)
{
    XXH128_hash_t hash = XXH3_128bits(hashed.data, hashed.size);
    struct key key = of_block(table, hash.high64, hash.low64);
    add_bytes(&key, name);
    return key;
}

struct key key_subscriber(struct slice topic, struct slice queue)
{
    return of_two_names(TABLE_SUBSCRIBERS, topic, queue);
}

struct key key_topic(struct slice queue, struct slice topic)
{
    return of_two_names(TABLE_TOPICS, queue, topic);
}

struct key key_dedup(uint64_t key_set_id, struct slice push_key)
{
    struct key key = of_id(TABLE_KEYS, key_set_id);
    add_bytes(&key, push_key);
    return key;
}

struct key key_cleanup(const struct cleanup *cleanup)
{
    struct key key;
    start(&key, TABLE_CLEANUPS);
    add_byte(&key, cleanup->kind);
    key.scope = key.size;

    add_u64(&key, cleanup->due_us);
    add_u64(&key, cleanup->id);
    if (cleanup->kind != CLEANUP_FORGET_KEY) {
        add_u64(&key, cleanup->number);
        add_u64(&key, cleanup->period.from);
        add_u64(&key, cleanup->period.until);
    }
    add_bytes(&key, cleanup->detail);
    return key;
}

struct key key_zone(struct slice prefix)
{
    return of_text(TABLE_ZONES, prefix);
}

struct key key_account(struct slice name)
{
    return of_text(TABLE_ACCOUNTS, name);
}

bool key_equals(struct key key, struct slice bytes)
{
    return slice_equal(slice_at(key.bytes, key.size), bytes);
}

struct key key_unscoped(struct key key)
{
    key.scope = 0;
    return key;
}

struct key key_from(enum table table, struct slice bytes)
{
    return of_bytes(table, slice_at(bytes.data, smaller(bytes.size, TABLE_KEY_BYTES_MAX)));
}

bool row_next(struct change *change, struct key *next, struct row *row)
{
    /* No key sorts before a single NUL. */
    struct key from = next->size == 0 ? of_bytes(next->table, slice_at("", 1)) : *next;
    assert(from.scope == 0);
    if (!engine_seek(change->engine, from, row)) {
        return false;
    }

    /* A damaged key can sort too low, or be too long to get past. Either would loop forever. */
    if (slice_compare(row->key, slice_at(from.bytes, from.size)) < 0 ||
        row->key.size >= TABLE_KEY_BYTES_MAX) {
        return change_fail(change, STATUS_CORRUPT, "the rows of the %s table are out of order",
                           table_name(from.table));
    }
    *next = of_bytes(from.table, row->key);
    *extend(next, 1) = '\0';
    return true;
}

void rows_delete_in_scope(struct change *change, struct key key)
{
    struct row row;
    for (size_t i = 0; i < STEP_WORK_ENOUGH && engine_seek(change->engine, key, &row); i++) {
        engine_delete(change->engine, key_from(key.table, slice_at(row.key.data - key.scope,
                                                                   key.scope + row.key.size)));
    }
}

void key_skip_id(struct key *next, uint64_t id)
{
    if (id != UINT64_MAX) {
        *next = of_id(next->table, id + 1);
    }
}

static const char *take(struct slice *key, size_t size)
{
    static const char MISSING[sizeof(uint64_t)];
    const char *part = key->size < size ? MISSING : key->data;
    *key = slice_after(*key, smaller(size, key->size));
    return part;
}

uint64_t key_take_u64(struct slice *key)
{
    return get_u64(take(key, sizeof(uint64_t)));
}

uint32_t key_take_u32(struct slice *key)
{
    return get_u32(take(key, sizeof(uint32_t)));
}

unsigned key_take_byte(struct slice *key)
{
    return (unsigned char)*take(key, 1);
}

struct slice key_take_name(struct slice *key)
{
    struct slice name = slice_at(key->data, strnlen(key->data, key->size));
    *key = slice_after(*key, smaller(name.size + 1, key->size));
    return name;
}

struct slice key_take_group(struct slice *key)
{
    size_t size = get_u16(take(key, sizeof(uint16_t)));
    struct slice group = slice_at(key->data, smaller(smaller(size, GROUP_BYTES_MAX), key->size));
    *key = slice_after(*key, group.size);
    return group;
}

uint64_t key_take_priority(struct slice *key)
{
    return PRIORITY_MAX - key_take_byte(key);
}

struct cleanup key_read_cleanup(struct slice key)
{
    struct cleanup cleanup = {.kind = (enum cleanup_kind)key_take_byte(&key)};
    cleanup.due_us = key_take_u64(&key);
    cleanup.id = key_take_u64(&key);
    if (cleanup.kind != CLEANUP_FORGET_KEY) {
        cleanup.number = key_take_u64(&key);
        cleanup.period.from = key_take_u64(&key);
        cleanup.period.until = key_take_u64(&key);
    }
    cleanup.detail = key;
    return cleanup;
}

void cleanup_schedule(struct change *change, struct cleanup cleanup, uint64_t delay_ms)
{
    cleanup.due_us = change->steady_us + delay_ms * US_PER_MS;
    cleanup_add(change, &cleanup);
}

void cleanup_add(struct change *change, const struct cleanup *cleanup)
{
    engine_put(change->engine, key_cleanup(cleanup), slice_of(""));
    change_maintain_at(change, cleanup->due_us);
}

void cleanup_remove(struct change *change, const struct cleanup *cleanup)
{
    engine_delete(change->engine, key_cleanup(cleanup));
}
