/* An overlay must find what a database finds that took the same effects. */
#include <stdlib.h>

#include "store/engine/overlay.h"
#include "tests/helpers/scratch.h"

#define BASE_EFFECTS    300
#define OVERLAY_EFFECTS 3000
#define KEY_BYTES_MAX   4

struct draw {
    unsigned seed;
    char key[KEY_BYTES_MAX];
    int value;
};

/* Few keys, of the bytes at which stepping past a key has its edges. */
static struct slice draw_key(struct draw *draw)
{
    static const char BYTES[] = {'\0', '\1', '\x80', '\xFF'};
    for (size_t i = 0; i < KEY_BYTES_MAX; i++) {
        draw->key[i] = BYTES[(size_t)rand_r(&draw->seed) % sizeof BYTES];
    }
    return slice_at(draw->key, 1 + (size_t)rand_r(&draw->seed) % KEY_BYTES_MAX);
}

static struct effect draw_effect(struct draw *draw)
{
    draw->value = rand_r(&draw->seed);
    struct effect effect = {.kind = EFFECT_PUT, .table = TABLE_FILES, .key = draw_key(draw)};
    if (draw->value % 29 == 0) {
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
    return database;
}

static void compare(struct overlay *overlay, struct database *plain, struct slice key)
{
    for (enum search search = SEARCH_EXACT; search <= SEARCH_BACKWARD; search++) {
        struct stored_row found;
        struct stored_row expected;
        struct error error;
        enum status status = database_find(plain, TABLE_FILES, search, key, &expected, &error);
        assert_int_equal(overlay_find(overlay, TABLE_FILES, search, key, &found, &error), status);
        if (status == STATUS_OK) {
            assert_slice_equal(found.key, expected.key);
            assert_slice_equal(found.value, expected.value);
        }
    }
}

static void it_agrees_with_a_database_and_leaves_its_base_alone(void **state)
{
    struct database *base = open_database(*state, "base");
    struct database *plain = open_database(*state, "plain");
    struct overlay *overlay = NULL;
    struct draw draw = {.seed = 1};
    struct error error;

    for (int i = 0; i < BASE_EFFECTS; i++) {
        struct effect effect = draw_effect(&draw);
        assert_ok(database_apply(base, &effect, &error), &error);
        assert_ok(database_apply(plain, &effect, &error), &error);
    }
    uint64_t base_rows = database_row_count(base, TABLE_FILES);
    assert_true(base_rows > 0);

    assert_ok(overlay_open(base, &overlay, &error), &error);
    for (int i = 0; i < OVERLAY_EFFECTS; i++) {
        struct effect effect = draw_effect(&draw);
        assert_ok(overlay_apply(overlay, &effect, &error), &error);
        assert_ok(database_apply(plain, &effect, &error), &error);
        compare(overlay, plain, effect.key);
        compare(overlay, plain, draw_key(&draw));
    }
    assert_int_equal(database_row_count(base, TABLE_FILES), base_rows);

    overlay_close(overlay);
    database_close(plain);
    database_close(base);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(it_agrees_with_a_database_and_leaves_its_base_alone),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
