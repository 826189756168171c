/*
 * Block headers and bodies, plain and in zstd. An input is a body's image. It has two readers, that
 * of segments and that of the store, which must agree on whether it is valid and on its records.
 * Valid records must survive each writer, and be the same whole, picked out and by range.
 */
#include <stdlib.h>

#include "store/engine/fixed.h"
#include "store/model/bodies/body_format.h"
#include "store/model/bodies/large_write.h"
#include "store/segment/image.h"
#include "tests/fuzz/fixture.h"
#include "tests/fuzz/fuzz.h"

#define PICKS_MAX 8

/* The images are kept from input to input, as zstd's contexts are slow to make. */
struct images {
    struct fixture *fixture;
    struct image decoded;
    struct image rewritten;
    uint64_t forged_id; /* new for each input, and above any that the store gives out */
};

static void require_same(struct records a, struct records b)
{
    require(a.count == b.count);
    for (size_t i = 0; i < a.count; i++) {
        require(slice_equal(a.items[i], b.items[i]));
    }
}

static void check_picks(struct store *store, const struct body *body, struct records expected)
{
    uint32_t positions[PICKS_MAX];
    struct slice items[PICKS_MAX];
    size_t count = 0;
    for (size_t i = body->bytes % 2; i < expected.count && count < PICKS_MAX; i = 2 * i + 1) {
        positions[count] = (uint32_t)i;
        items[count++] = expected.items[i];
    }

    struct records picked;
    require(body_pick(store_change(store), body,
                      (struct indexes){.items = positions, .count = count}, &picked));
    require_same(picked, (struct records){.items = items, .count = count});
}

/* The whole comes last, and nothing is cached at first, so that the others read single frames. */
static void check_reads(struct store *store, const struct body *body, struct records expected)
{
    require(body->records == expected.count && body->bytes == records_bytes(expected));
    buffer_truncate(&store_change(store)->bodies->expansion.bytes, 0);
    check_picks(store, body, expected);

    struct slice last = expected.items[expected.count - 1];
    char *range = malloc(larger(last.size, 1));
    require(range != NULL);
    require(body_read_range(store_change(store), body, body->bytes - last.size, range, last.size));
    require(slice_equal(slice_at(range, last.size), last));
    free(range);

    struct records found;
    require(body_read(store_change(store), body, &found));
    require_same(found, expected);
}

/* A part of a damaged body may be readable or not. */
static void read_damaged(struct store *store, const struct body *body)
{
    uint32_t last = (uint32_t)body->records - 1;
    struct records picked;
    body_pick(store_change(store), body, (struct indexes){.items = &last, .count = 1}, &picked);

    char byte = 0;
    body_read_range(store_change(store), body, 0, &byte, smaller(body->bytes, 1));
}

static void check_image(struct image *image, struct slice bytes, struct records expected)
{
    struct error error;
    require_ok(image_decode(image, bytes, &error), &error);
    require_same(image->records, expected);
}

static void check_writers(struct images *images, struct slice input)
{
    struct store *store = images->fixture->store;
    struct records records = images->decoded.records;
    struct buffer written = {0};
    image_encode(&written, records, get_u64(input.data + BODY_AT_TIME));
    check_image(&images->rewritten, buffer_slice(&written), records);
    require(input.data[BODY_AT_CODEC] != COMPRESSION_NONE ||
            slice_equal(buffer_slice(&written), input));

    struct body body = body_write(store_change(store), records, COMPRESSION_ZSTD);
    check_reads(store, &body, records);
    buffer_truncate(&written, 0);
    require(body_read_image(store_change(store), &body, &written));
    check_image(&images->rewritten, buffer_slice(&written), records);
    buffer_free(&written);
}

/* The store is left as it was. */
static void undo(struct store *store)
{
    struct error error;
    require(!change_failed(store_change(store)));
    change_fail(store_change(store), STATUS_ERR, "undone");
    require(store_end(store, &error) == STATUS_ERR);
}

static void run(void *state, struct slice input)
{
    struct images *images = state;
    struct store *store = images->fixture->store;
    struct error error;
    enum status status = image_decode(&images->decoded, input, &error);
    require(status == STATUS_OK || status == STATUS_CORRUPT);

    struct chunk_writer writer;
    struct body body = {0};
    store_begin(store, store_moment_now());
    chunk_writer_start(&writer, store_change(store), --images->forged_id, ALL_CHUNKS);
    chunk_write(&writer, input);
    chunk_writer_finish(&writer);
    require(body_recognize(store_change(store), images->forged_id, &body) == (status == STATUS_OK));

    if (status == STATUS_OK) {
        require(body.records <= BLOCK_RECORDS_MAX && body.bytes <= BLOCK_BYTES_MAX);
        check_reads(store, &body, images->decoded.records);
        check_writers(images, input);
    } else if (body_is_possible(&body)) {
        read_damaged(store, &body);
    }
    undo(store);
}

static void *open_images(void)
{
    struct images *images = malloc(sizeof *images);
    require(images != NULL);
    *images = (struct images){.fixture = fixture_open(), .forged_id = UINT64_MAX};
    return images;
}

static void close_images(void *state)
{
    struct images *images = state;
    image_free(&images->rewritten);
    image_free(&images->decoded);
    fixture_close(images->fixture);
    free(images);
}

static void add_packed_image(const struct seeds *seeds, struct records records)
{
    struct buffer image = {0};
    struct compressor compressor = {0};
    if (compress_records(&compressor, records, records_bytes(records))) {
        image_encode(&image, records, 1);
        image.data[BODY_AT_CODEC] = COMPRESSION_ZSTD;
        buffer_truncate(&image, body_stored_bytes(records.count, 0));
        buffer_append(&image, compressor.packed.data, compressor.packed.size);
        seeds->add(seeds->context, buffer_slice(&image));
    }
    compressor_free(&compressor);
    buffer_free(&image);
}

static void add_images(const struct seeds *seeds, struct records records)
{
    struct buffer image = {0};
    image_encode(&image, records, 1);
    seeds->add(seeds->context, buffer_slice(&image));
    buffer_free(&image);
    add_packed_image(seeds, records);
}

static void add_seeds(const struct seeds *seeds)
{
    static const char CHUNK[CHUNK_BYTES];
    struct slice few[] = {slice_of("one"), slice_of(""), slice_of("three"), {CHUNK, sizeof CHUNK}};
    for (size_t count = 1; count <= COUNT_OF(few); count++) {
        add_images(seeds, (struct records){.items = few, .count = count});
    }

    /* More ends than are read at once. */
    struct slice many[300];
    for (size_t i = 0; i < COUNT_OF(many); i++) {
        many[i] = slice_at("abc", i % 3);
    }
    add_images(seeds, (struct records){.items = many, .count = COUNT_OF(many)});

    /* Three frames: a record ends with the first, and another spans the next two. */
    static const char FRAME[FRAME_BYTES];
    struct slice framed[] = {{FRAME, sizeof FRAME}, slice_of("two"), {FRAME, sizeof FRAME}};
    add_packed_image(seeds, (struct records){.items = framed, .count = COUNT_OF(framed)});
}

const struct target BODIES_TARGET = {
    .name = "bodies",
    .add_seeds = add_seeds,
    .run = run,
    .open = open_images,
    .close = close_images,
};
