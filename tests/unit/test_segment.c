#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/disk.h"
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

static void ignore(void *context, const char *message)
{
    (void)context;
    (void)message;
}

static bool is_sound(const struct path *path)
{
    struct error error;
    struct segment segment;
    struct findings findings = {.add = ignore};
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

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(every_entry_is_found_in_a_tree_of_any_height),
        scratch_test(a_block_larger_than_a_record_takes_several_pieces),
        scratch_test(any_changed_byte_and_any_cut_is_noticed),
        scratch_test(an_unfinished_build_has_no_name_and_says_what_it_is),
        scratch_test(a_segment_is_never_overwritten_nor_written_out_of_order),
        cmocka_unit_test(addresses_sort_by_offset_and_keep_to_their_range),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
