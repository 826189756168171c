/* Segment files, and the check of a data folder. */
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "common/disk.h"
#include "store/admin/verify.h"
#include "store/model/blocks/block.h"
#include "store/model/files/file.h"
#include "store/model/files/zone_config.h"
#include "store/model/queues/push.h"
#include "store/model/rows/codec.h"
#include "store/model/rows/layout.h"
#include "store/model/zones/zone.h"
#include "store/segment/image.h"
#include "store/segment/reader.h"
#include "store/segment/writer.h"
#include "tests/helpers/scratch.h"

/* Records under 1 KiB: small values take several pieces, and few entries make a tall tree. */
#define NARROW_BITS 54

#define NAME_SIZE 301

static struct segment_key key_of(size_t number, char name[NAME_SIZE])
{
    snprintf(name, NAME_SIZE, "%0300zu", number / 4);
    return (struct segment_key){
        .name = slice_of(name), .version = 1, .block = 2 * number, .time = 7};
}

static struct buffer value_of(size_t number, size_t size)
{
    struct buffer record = {0};
    struct buffer value = {0};
    memset(buffer_extend(&record, size), 'a' + (int)(number % 26), size);
    struct slice items[] = {slice_of(""), buffer_slice(&record)};
    image_encode(&value, (struct records){.items = items, .count = COUNT_OF(items)}, 7);
    buffer_free(&record);
    return value;
}

static struct segment_writer *create(const struct path *path, unsigned bits)
{
    struct error error;
    struct segment_writer *writer = NULL;
    struct segment_options options = {
        .time = 99,
        .offset_bits = bits,
        .with_bloom = true,
        .metadata = slice_of("kind=test\nformula=a=b\n"),
    };
    assert_ok(segment_create(path->text, &options, &writer, &error), &error);
    return writer;
}

/* Entry n has a record of n times `step` bytes. */
static struct path build(const struct path *folder, unsigned bits, size_t count, size_t step)
{
    struct error error;
    struct path path = scratch_path(folder, "segment");
    struct segment_writer *writer = create(&path, bits);
    for (size_t i = 0; i < count; i++) {
        char name[NAME_SIZE];
        struct segment_key key = key_of(i, name);
        struct buffer value = value_of(i, i * step);
        assert_ok(segment_add(writer, &key, buffer_slice(&value), &error), &error);
        buffer_free(&value);
    }
    assert_ok(segment_seal(writer, &error), &error);
    segment_writer_close(writer);
    return path;
}

static void keep_finding(void *context, const char *message)
{
    error_set(context, STATUS_CORRUPT, "%s", message);
}

static bool is_sound(const struct path *path)
{
    struct error error;
    struct segment segment;
    struct error finding;
    struct findings findings = {.context = &finding, .add = keep_finding};
    enum status status = segment_open(&segment, path->text, &error);
    if (status == STATUS_OK) {
        status = segment_audit(&segment, &findings, &error);
    }
    segment_close(&segment);
    assert_true(status == STATUS_OK || status == STATUS_CORRUPT);
    return status == STATUS_OK && findings.count == 0;
}

static void assert_finds(struct segment *segment, size_t number, size_t step)
{
    struct error error;
    struct segment_entry entry;
    char name[NAME_SIZE];
    struct segment_key key = key_of(number, name);
    struct buffer expected = value_of(number, number * step);
    struct buffer value = {0};

    assert_ok(segment_find(segment, &key, &entry, &error), &error);
    assert_ok(segment_read(segment, &entry, &value, &error), &error);
    assert_slice_equal(buffer_slice(&value), buffer_slice(&expected));
    key.block++;
    assert_int_equal(segment_find(segment, &key, &entry, &error), STATUS_NOTFOUND);
    buffer_free(&value);
    buffer_free(&expected);
}

static void every_entry_is_found_in_a_tree_of_any_height(void **state)
{
    static const size_t COUNTS[] = {0, 1, 3, 4, 10, 300};
    static const uint64_t HEIGHTS[] = {0, 0, 0, 1, 2, 5};

    for (size_t i = 0; i < COUNT_OF(COUNTS); i++) {
        struct error error;
        struct segment segment;
        struct path path = build(*state, NARROW_BITS, COUNTS[i], 11);
        assert_true(is_sound(&path));

        assert_ok(segment_open(&segment, path.text, &error), &error);
        assert_int_equal(segment.head.entry_count, COUNTS[i]);
        assert_int_equal(segment.head.height, HEIGHTS[i]);
        assert_slice_equal(segment_meta(&segment, "formula"), slice_of("a=b"));
        for (size_t number = COUNTS[i]; number > 0; number--) {
            assert_finds(&segment, number - 1, 11);
        }
        segment_close(&segment);
        unlink(path.text);
    }
}

static void a_block_larger_than_a_record_takes_several_pieces(void **state)
{
    struct error error;
    struct segment segment;
    struct path path = build(*state, OFFSET_BITS_DEFAULT, 3, 5 * MIB);
    assert_true(is_sound(&path));
    assert_ok(segment_open(&segment, path.text, &error), &error);
    assert_finds(&segment, 2, 5 * MIB);
    segment_close(&segment);
}

static void any_changed_byte_and_any_cut_is_noticed(void **state)
{
    struct path path = build(*state, NARROW_BITS, 10, 130);
    struct buffer content = scratch_read(*state, "segment");
    int fd = open(path.text, O_WRONLY | O_CLOEXEC);

    for (size_t at = 0; at < content.size; at++) {
        char changed = (char)(content.data[at] ^ (1 << (at % 8)));
        assert_true(disk_write_at(fd, slice_at(&changed, 1), at));
        assert_false(is_sound(&path));
        assert_true(disk_write_at(fd, slice_at(content.data + at, 1), at));
    }
    assert_true(is_sound(&path));

    for (size_t size = content.size; size > 0; size--) {
        assert_int_equal(ftruncate(fd, (off_t)size - 1), 0);
        assert_false(is_sound(&path));
    }
    close(fd);
    buffer_free(&content);
}

static void an_unfinished_build_has_no_name_and_says_what_it_is(void **state)
{
    struct error error;
    struct segment segment;
    struct path path = scratch_path(*state, "segment");
    struct path partial = scratch_path(*state, "segment.partial");
    struct segment_writer *writer = create(&path, OFFSET_BITS_DEFAULT);

    assert_int_equal(access(path.text, F_OK), -1);
    assert_fails(segment_open(&segment, partial.text, &error), &error, STATUS_CORRUPT,
                 "its build did not finish");
    segment_close(&segment);
    segment_writer_close(writer);
    assert_int_equal(access(partial.text, F_OK), -1);
}

static void a_segment_is_never_overwritten_nor_written_out_of_order(void **state)
{
    struct error error;
    struct segment_writer *second = NULL;
    struct segment_options options = {.offset_bits = OFFSET_BITS_DEFAULT};
    struct segment_key key = {.name = slice_of("b")};
    struct path path = scratch_path(*state, "segment");
    struct segment_writer *writer = create(&path, OFFSET_BITS_DEFAULT);

    assert_fails(segment_create(path.text, &options, &second, &error), &error, STATUS_CONFLICT,
                 "another process");
    assert_ok(segment_add(writer, &key, slice_of(""), &error), &error);
    assert_fails(segment_add(writer, &key, slice_of(""), &error), &error, STATUS_INVALID, "rising");
    segment_writer_close(writer);

    build(*state, OFFSET_BITS_DEFAULT, 1, 1);
    assert_fails(segment_create(path.text, &options, &second, &error), &error, STATUS_CONFLICT,
                 "exists");
    assert_true(is_sound(&path));
}

static void addresses_sort_by_offset_and_keep_to_their_range(void **state)
{
    struct error error;
    uint64_t first = 0;
    uint64_t last = 0;
    (void)state;

    assert_ok(address_pack(42, (struct extent_in_file){1, 4 * MIB - 1}, &first, &error), &error);
    assert_ok(address_pack(42, (struct extent_in_file){(1ULL << 42) - 1, 1}, &last, &error),
              &error);
    assert_true(0 < first && first < last);
    assert_int_equal(address_unpack(42, first).length, 4 * MIB - 1);
    assert_int_equal(address_unpack(42, last).offset, (1ULL << 42) - 1);
    assert_int_equal(address_length_max(38), 64 * MIB - 1);

    assert_fails(address_pack(42, (struct extent_in_file){1, 4 * MIB}, &first, &error), &error,
                 STATUS_TOOBIG, "choose fewer bits");
    assert_fails(address_pack(31, (struct extent_in_file){1ULL << 31, 1}, &first, &error), &error,
                 STATUS_TOOBIG, "choose more bits");
    assert_fails(address_check_split(30, &error), &error, STATUS_INVALID, "from 31 to 60");
    assert_fails(address_check_split(61, &error), &error, STATUS_INVALID, "from 31 to 60");
    assert_fails(address_check_split(55, &error), &error, STATUS_INVALID, "a node of the index");
}

/* A store with one block, in a zone with a quota. */
struct sample {
    struct change *change;
    struct zone zone;
    struct file file;
    struct version version;
    struct block block;
};

static void fill(struct sample *sample)
{
    struct change *change = sample->change;
    struct slice name = slice_of("q");
    struct slice quota[] = {slice_of("quota"), slice_of("1000")};

    zone_configure(change, name, quota, 1, NEVER);
    queue_push(change, &(struct push){.name = name,
                                      .version = ANY_VERSION,
                                      .records = {.items = &name, .count = 1}});
    assert_true(zone_load(change, name, &sample->zone));
    assert_true(file_load(change, name, &sample->file));
    assert_true(version_load(change, sample->file.current_id, &sample->version));
    assert_true(block_load(change, &sample->version, 0, &sample->block));
}

static void drop_index(struct sample *sample)
{
    engine_delete(sample->change->engine, key_ready(sample->version.id, 0));
}

static void add_index(struct sample *sample)
{
    engine_put(sample->change->engine, key_ready(sample->version.id, 9), slice_of(""));
}

static void miscount_records(struct sample *sample)
{
    sample->version.counts.records++;
    version_save(sample->change, &sample->version);
}

static void miscount_versions(struct sample *sample)
{
    sample->file.live_count++;
    file_save(sample->change, &sample->file);
}

static void drop_link(struct sample *sample)
{
    engine_delete(sample->change->engine, key_live(slice_of("q"), sample->version.number));
}

static void miscount_zone(struct sample *sample)
{
    sample->zone.used[QUOTA_RECORDS]++;
    zone_save(sample->change, &sample->zone);
}

static void miscount_references(struct sample *sample)
{
    row_save(sample->change, key_shares(sample->block.body.id), code_number, &(uint64_t){2});
}

static void assert_found(void (*spoil)(struct sample *sample), const char *words)
{
    struct error error;
    struct error finding = {0};
    struct store *store = NULL;
    struct path folder = scratch_create();
    struct store_options options = {.folder = folder.text, .now = store_moment_now()};

    assert_ok(store_open(&options, &store, &error), &error);
    struct sample sample = {.change = store_begin(store, options.now)};
    fill(&sample);
    spoil(&sample);
    assert_ok(store_end(store, &error), &error);
    assert_ok(store_close(store, &error), &error);

    struct verification check = {.findings = {.context = &finding, .add = keep_finding}};
    assert_ok(verify_folder(folder.text, &check, &error), &error);
    assert_int_equal(check.findings.count, 1);
    assert_fails(finding.status, &finding, STATUS_CORRUPT, words);
    scratch_remove(&folder);
}

/* Rows whose checksums are sound, and which do not agree with each other. */
static void each_disagreement_is_the_one_finding(void **state)
{
    (void)state;
    assert_found(drop_index, "no index leads to it");
    assert_found(add_index, "has a block 9 that is not there");
    assert_found(miscount_records, "its counts do not agree");
    assert_found(miscount_versions, "does not agree with its versions");
    assert_found(drop_link, "its name does not lead to it");
    assert_found(miscount_zone, "wrong count of its bytes");
    assert_found(miscount_references, "too many or too few");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(every_entry_is_found_in_a_tree_of_any_height),
        scratch_test(a_block_larger_than_a_record_takes_several_pieces),
        scratch_test(any_changed_byte_and_any_cut_is_noticed),
        scratch_test(an_unfinished_build_has_no_name_and_says_what_it_is),
        scratch_test(a_segment_is_never_overwritten_nor_written_out_of_order),
        cmocka_unit_test(addresses_sort_by_offset_and_keep_to_their_range),
        cmocka_unit_test(each_disagreement_is_the_one_finding),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
