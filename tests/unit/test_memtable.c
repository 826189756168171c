/* Memtables, against a database that gets the same effects directly. */
#include <stdlib.h>

#include "store/engine/fixed.h"
#include "store/engine/memtable.h"
#include "tests/helpers/scratch.h"

#define CHECKPOINTS     60
#define EFFECTS_BETWEEN 150
#define DRAWN_KEY_BYTES 4
#define QUEUE_ROWS      1000

struct draw {
    unsigned seed;
    char key[DRAWN_KEY_BYTES];
    int value;
};

/* Few keys, of the bytes at which stepping past a key has its edges. */
static struct slice draw_key(struct draw *draw)
{
    static const char BYTES[] = {'\0', '\1', '\x80', '\xFF'};
    for (size_t i = 0; i < DRAWN_KEY_BYTES; i++) {
        draw->key[i] = BYTES[(size_t)rand_r(&draw->seed) % sizeof BYTES];
    }
    return slice_at(draw->key, 1 + (size_t)rand_r(&draw->seed) % DRAWN_KEY_BYTES);
}

static struct effect draw_effect(struct draw *draw)
{
    draw->value = rand_r(&draw->seed);
    struct effect effect = {.kind = EFFECT_PUT, .table = TABLE_FILES, .key = draw_key(draw)};
    if (draw->value % 41 == 0) {
        effect.kind = EFFECT_DELETE_PREFIX;
    } else if (draw->value % 3 == 0) {
        effect.kind = EFFECT_DELETE;
    } else {
        effect.value = slice_at(&draw->value, sizeof draw->value);
    }
    return effect;
}

static struct database *open_database(const struct path *folder, const char *name)
{
    struct database *database = NULL;
    struct error error;
    assert_ok(database_open(scratch_path(folder, name).text, false, &database, &error), &error);
    assert_ok(database_begin(database, &error), &error);
    return database;
}

static void compare(const struct memtable *memtable, struct database *plain, struct slice key)
{
    for (enum search search = SEARCH_EXACT; search <= SEARCH_BEFORE; search++) {
        struct stored_row found;
        struct stored_row expected;
        struct error error;
        enum status status = database_find(plain, TABLE_FILES, search, key, &expected, &error);
        assert_int_equal(memtable_find(memtable, TABLE_FILES, search, key, &found, &error), status);
        if (status == STATUS_OK) {
            assert_slice_equal(found.key, expected.key);
            assert_slice_equal(found.value, expected.value);
        }
    }
}

static void apply_to_both(struct memtable *memtable, struct database *plain, struct draw *draw)
{
    for (int i = 0; i < EFFECTS_BETWEEN; i++) {
        struct error error;
        struct effect effect = draw_effect(draw);
        struct stored_row before;
        struct stored_row expected = {0};
        assert_ok(memtable_apply(memtable, &effect, &before, &error), &error);
        if (effect.kind != EFFECT_DELETE_PREFIX) {
            database_find(plain, TABLE_FILES, SEARCH_EXACT, effect.key, &expected, &error);
            assert_slice_equal(before.key, expected.key);
            assert_slice_equal(before.value, expected.value);
        }

        assert_ok(database_apply(plain, &effect, &error), &error);
        compare(memtable, plain, effect.key);
        compare(memtable, plain, draw_key(draw));
    }
}

static void two_memtables_agree_with_a_database_before_and_after_a_save(void **state)
{
    struct database *base = open_database(*state, "base");
    struct database *plain = open_database(*state, "plain");
    struct memtable recent = {.database = base};
    struct draw draw = {.seed = 1};
    struct error error;

    for (int i = 0; i < CHECKPOINTS; i++) {
        apply_to_both(&recent, plain, &draw);
        struct memtable frozen = recent;
        recent = (struct memtable){.older = &frozen};
        apply_to_both(&recent, plain, &draw);

        assert_ok(memtable_save(&frozen, TABLE_FILES, slice_of(""), base, &error), &error);
        memtable_clear(&frozen);
        memtable_rebase(&recent, base);
    }
    assert_ok(memtable_save(&recent, TABLE_FILES, slice_of(""), base, &error), &error);
    assert_true(database_row_count(base, TABLE_FILES) > 0);
    assert_int_equal(database_row_count(base, TABLE_FILES), database_row_count(plain, TABLE_FILES));

    memtable_clear(&recent);
    database_close(plain);
    database_close(base);
}

static struct effect effect_on_row(enum effect_kind kind, uint32_t number, char *key)
{
    put_u32(key, number);
    return (struct effect){kind, TABLE_FILES, slice_at(key, sizeof number), slice_of("value")};
}

static void deleted_rows_that_meet_take_one_entry_and_count_their_pages_once(void **state)
{
    struct database *base = open_database(*state, "base");
    struct memtable memtable = {.database = base};
    struct error error;
    char key[sizeof(uint32_t)];
    for (uint32_t i = 0; i < QUEUE_ROWS; i++) {
        struct effect put = effect_on_row(EFFECT_PUT, i, key);
        assert_ok(database_apply(base, &put, &error), &error);
    }
    assert_ok(database_save(base, &error), &error);
    assert_ok(database_begin(base, &error), &error);

    /* Every other row first, so that each of the rest joins two ranges. */
    for (uint32_t i = 0; i < QUEUE_ROWS; i++) {
        uint32_t number = i * 2 % QUEUE_ROWS + i * 2 / QUEUE_ROWS;
        struct effect delete = effect_on_row(EFFECT_DELETE, number, key);
        assert_ok(memtable_apply(&memtable, &delete, &(struct stored_row){0}, &error), &error);
    }
    assert_int_equal(memtable.entries, 1);

    /* The table's one other page is its root. */
    struct database_usage usage = database_usage(base);
    assert_int_equal(memtable.pages, usage.live_bytes / usage.page_bytes - 1);

    memtable_clear(&memtable);
    database_close(base);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(two_memtables_agree_with_a_database_before_and_after_a_save),
        scratch_test(deleted_rows_that_meet_take_one_entry_and_count_their_pages_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
