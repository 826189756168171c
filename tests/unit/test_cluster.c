/* The cluster's decisions that need no etcd: the map, and how far to trim. */
#include <stdlib.h>

#include "broker/cluster/map.h"
#include "broker/cluster/trim.h"
#include "tests/helpers/check.h"

#define LIMIT_BYTES 1000

static struct map *parse(const char *text, struct error *error)
{
    struct etcd_entry entry = {.key = slice_of("map"), .value = slice_of(text), .changed_at = 7};
    return map_parse(entry, error);
}

static struct map *sample_map(void)
{
    struct error error;
    struct map *map = map_parse((struct etcd_entry){0}, &error);
    assert_ok(map_add_shard(map, &(struct shard){.name = "home", .replicas = 3}, &error), &error);
    assert_ok(map_add_shard(map, &(struct shard){.name = "far", .replicas = 1}, &error), &error);
    assert_ok(map_assign(map, slice_of("b/"), 1, &error), &error);
    assert_ok(map_assign(map, slice_of("b/\"é/"), 0, &error), &error);
    assert_ok(map_assign(map, slice_of("a."), 1, &error), &error);
    return map;
}

static void the_longest_prefix_of_the_stem_decides(void **state)
{
    static const struct {
        const char *name;
        size_t shard;
    } CASES[] = {
        {"", 0},   {"b", 0},   {"b/", 1},     {"b/x", 1},      {"b/\"é/x", 0},     {"b/\"ê", 1},
        {"b0", 0}, {"a.b", 1}, {"a.dead", 0}, {"a.deadly", 1}, {"a.dead.dead", 0}, {"b/.dead", 1},
    };
    struct map *written = sample_map();
    struct buffer text = {0};
    struct error error;
    (void)state;

    assert_ok(map_format(written, &text, &error), &error);
    struct map *map = parse(text.data, &error);
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        assert_int_equal(map_shard_of_name(map, slice_of(CASES[i].name)), CASES[i].shard);
    }
    buffer_free(&text);
    free(written);
    free(map);
}

static void borders_are_where_assignments_begin_and_end(void **state)
{
    static const char *const BORDERS[] = {"a.", "a/", "b/", "b/\"é/", "b/\"é0", "b0"};
    struct map *map = sample_map();
    struct name border = {0};
    (void)state;

    for (size_t i = 0; i < COUNT_OF(BORDERS); i++) {
        assert_true(map_next_border(map, name_slice(&border), &border));
        assert_slice_equal(name_slice(&border), slice_of(BORDERS[i]));
    }
    assert_false(map_next_border(map, name_slice(&border), &border));
    free(map);
}

static void zones_keep_their_shards_when_an_earlier_shard_is_removed(void **state)
{
    struct map *map = sample_map();
    struct error error;
    (void)state;

    assert_ok(map_add_shard(map, &(struct shard){.name = "empty"}, &error), &error);
    assert_ok(map_add_shard(map, &(struct shard){.name = "last"}, &error), &error);
    assert_ok(map_assign(map, slice_of("c/"), 3, &error), &error);
    map_remove_shard(map, 2);

    assert_int_equal(map_find_shard(map, slice_of("empty")), NO_SHARD);
    assert_string_equal(map->shards[map_shard_of_name(map, slice_of("b/x"))].name, "far");
    assert_int_equal(map_shard_of_name(map, slice_of("c/x")),
                     map_find_shard(map, slice_of("last")));
    free(map);
}

static void the_map_has_limits(void **state)
{
    struct map *map = sample_map();
    struct error error;
    (void)state;

    for (unsigned i = 0; map->assignment_count < ASSIGNMENTS_MAX; i++) {
        assert_ok(map_assign(map, slice_of(etcd_text_of("z%04u", i).text), 1, &error), &error);
    }
    assert_fails(map_assign(map, slice_of("y"), 1, &error), &error, STATUS_TOOBIG, "1024 zones");
    assert_ok(map_assign(map, slice_of("z0000"), 0, &error), &error);
    assert_ok(map_assign(map, slice_of("y"), 1, &error), &error);

    map->shard_count = SHARDS_MAX;
    assert_fails(map_add_shard(map, &map->shards[0], &error), &error, STATUS_TOOBIG, "64 shards");
    free(map);
}

#define SHARD               "\"shards\":[{\"name\":\"s\",\"replicas\":3,\"etcd\":\"\"}]"
#define ZONE(prefix, shard) "{\"prefix\":\"" prefix "\",\"shard\":\"" shard "\"}"

static void a_map_that_makes_no_sense_is_refused(void **state)
{
    static const char *const REFUSED[] = {
        "",
        "{\"format\":999," SHARD ",\"zones\":[" ZONE("", "s") "]}",
        "{\"format\":1," SHARD ",\"zones\":[]}",
        "{\"format\":1," SHARD ",\"zones\":[" ZONE("a", "s") "]}",
        "{\"format\":1," SHARD ",\"zones\":[" ZONE("", "t") "]}",
        "{\"format\":1," SHARD ",\"zones\":[" ZONE("", "s") "," ZONE("", "s") "]}",
    };
    struct error error;
    (void)state;

    struct map *map = parse("{\"format\":1," SHARD ",\"zones\":[" ZONE("", "s") "]}", &error);
    assert_non_null(map);
    free(map);
    for (size_t i = 0; i < COUNT_OF(REFUSED); i++) {
        assert_null(parse(REFUSED[i], &error));
        assert_contains(error.message, "cannot read the key 'map'");
    }
}

static struct member holder(uint64_t id, uint64_t checkpoint)
{
    return (struct member){
        .id = id, .role = ROLE_FOLLOWER, .applied = 100, .checkpoint = checkpoint};
}

static struct member joiner(uint64_t id, uint64_t applied)
{
    return (struct member){.id = id, .role = ROLE_JOINING, .applied = applied, .checkpoint = 100};
}

/* Of a log from commit 10 to 100, with three replicas. */
static struct base choose(uint64_t bytes, struct member *members, size_t count)
{
    struct shard_view view = {
        .head = {.position.commit = 100, .offset = bytes},
        .base = {.commit = 10, .seeding = true},
        .roster = {members, count},
    };
    return trim_choose(&view, (struct trim_rules){.replicas = 3, .limit_bytes = LIMIT_BYTES});
}

static void trimming_never_passes_a_majority_of_checkpoints(void **state)
{
    struct member alone[] = {holder(1, 90)};
    struct member twice[] = {holder(1, 90), holder(1, 90)};
    struct member with_joiner[] = {holder(1, 90), joiner(2, 95)};
    struct member two[] = {holder(1, 90), holder(2, 50)};
    (void)state;

    assert_int_equal(choose(LIMIT_BYTES, alone, 1).commit, 10);
    assert_int_equal(choose(LIMIT_BYTES, twice, 2).commit, 10);
    assert_int_equal(choose(LIMIT_BYTES, with_joiner, 2).commit, 10);
    assert_true(choose(LIMIT_BYTES, with_joiner, 2).seeding);
    assert_int_equal(choose(LIMIT_BYTES, two, 2).commit, 50);
    assert_false(choose(0, two, 2).seeding);
}

static void trimming_waits_a_while_for_the_absent_and_the_slow(void **state)
{
    struct member all[] = {holder(1, 90), holder(2, 50), holder(3, 20)};
    struct member stuck[] = {holder(1, 90), holder(2, 50), holder(3, 10)};
    struct member copying[] = {holder(1, 90), holder(2, 50), joiner(3, 30)};
    (void)state;

    assert_int_equal(choose(1, all, 3).commit, 20);
    assert_int_equal(choose(LIMIT_BYTES / 4, all, 2).commit, 10);
    assert_int_equal(choose(LIMIT_BYTES / 4 + 1, all, 2).commit, 50);
    assert_int_equal(choose(LIMIT_BYTES / 2, stuck, 3).commit, 10);
    assert_int_equal(choose(LIMIT_BYTES / 2 + 1, stuck, 3).commit, 50);
    assert_int_equal(choose(LIMIT_BYTES, copying, 3).commit, 30);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_longest_prefix_of_the_stem_decides),
        cmocka_unit_test(borders_are_where_assignments_begin_and_end),
        cmocka_unit_test(zones_keep_their_shards_when_an_earlier_shard_is_removed),
        cmocka_unit_test(the_map_has_limits),
        cmocka_unit_test(a_map_that_makes_no_sense_is_refused),
        cmocka_unit_test(trimming_never_passes_a_majority_of_checkpoints),
        cmocka_unit_test(trimming_waits_a_while_for_the_absent_and_the_slow),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
