#include "store/model/bodies/large_write.h"

#include "common/clock.h"
#include "store/model/bodies/body_format.h"
#include "store/model/bodies/chunks.h"
#include "store/model/rows/codec.h"
#include "store/model/rows/layout.h"
#include "store/state.h"

#define PART_CHUNKS  (BODY_STEP_BYTES / CHUNK_BYTES)
#define ABANDONED_US (10 * US_PER_SECOND)

static void begin(struct store *store, enum compression compression, struct body body)
{
    struct large_write *write = &store->large_write;
    write->is_under_way = true;
    write->compression = compression;
    write->body = body;
    write->body.id = store_new_id(store);
    write->compresses =
        compression == COMPRESSION_ZSTD && compress_begin(&write->compressor, body.bytes);
    write->next_chunk = 1;

    /*
     * Each attempt asks for the whole body's room again, beside the parts that are stored. A
     * shard's log admits a body that is larger than its limit only in one piece.
     */
    write->stores_parts = store->engine.pipeline.duty == DUTY_ALONE &&
                          store_has_room(store, 2 * body_disk_bytes(&body));
}

/* Whether the store's write is this one. It begins if none is under way. */
static bool claim(struct store *store, struct records records, enum compression compression,
                  struct body body)
{
    struct large_write *write = &store->large_write;
    struct fingerprint fingerprint = fingerprint_of(records);
    if (!write->is_under_way) {
        write->fingerprint = fingerprint;
        begin(store, compression, body);
        return true;
    }
    return write->ends_us != 0 && write->compression == compression &&
           memcmp(&write->fingerprint, &fingerprint, sizeof fingerprint) == 0;
}

static void compress_next_part(struct store *store, struct records records)
{
    struct large_write *write = &store->large_write;
    uint64_t from = write->compressed_bytes;
    write->compressed_bytes = smaller(from + BODY_STEP_BYTES, write->body.bytes);
    write->compresses = compress_part(&write->compressor, records, write->body.bytes, from,
                                      write->compressed_bytes);
    write->body.packed_bytes = write->compresses ? write->compressor.packed.size : 0;
    store->engine.work += (write->compressed_bytes - from) / BYTES_PER_WORK;
}

static void write_chunks(struct store *store, struct records records, struct chunk_range range)
{
    const struct large_write *write = &store->large_write;
    body_write_chunks(store, &write->body, records, write->compressor.packed.data, range);
}

/* Returns whether the body is complete. */
static bool advance(struct store *store, struct records records)
{
    struct large_write *write = &store->large_write;
    uint64_t bytes = body_disk_bytes(&write->body);
    bool is_in_parts = write->stores_parts && bytes > BODY_STEP_BYTES;
    if (write->compresses && write->compressed_bytes < write->body.bytes) {
        compress_next_part(store, records);
        return false;
    }
    if (is_in_parts && write->next_chunk * CHUNK_BYTES < bytes) {
        write->only_record = records.items[0];
        write->part_due.items = records.count == 1 ? &write->only_record : records.items;
        write->part_due.count = records.count;
        return false;
    }
    write_chunks(store, records, is_in_parts ? (struct chunk_range){.end = 1} : ALL_CHUNKS);
    return true;
}

bool large_write_step(struct store *store, struct records records, enum compression compression,
                      struct body *body)
{
    struct large_write *write = &store->large_write;
    if (body_disk_bytes(body) <= BODY_STEP_BYTES || !store_may_pause(store) ||
        !claim(store, records, compression, *body)) {
        return false;
    }

    /* The first attempt does no part, as it may have taken long to read the records. */
    if (write->ends_us != 0 && advance(store, records)) {
        *body = write->body;
        write->ends_us = 0;
        store_wake_at(store, 0);
        return true;
    }

    write->ends_us = store->steady_us + ABANDONED_US;
    store_wake_at(store, write->ends_us);
    store_pause(store);
    return true;
}

static bool has_header(struct store *store, uint64_t body_id)
{
    struct row row;
    return engine_get(&store->engine, key_chunk(body_id, 0), &row);
}

static void drop_leftover(struct store *store)
{
    uint64_t id = 0;
    if (!row_load(store, key_large_write(), code_number, &id)) {
        return;
    }
    engine_delete(&store->engine, key_large_write());
    if (!has_header(store, id)) {
        engine_discard(&store->engine, key_chunk(id, 0));
    }
}

void large_write_store_part(struct store *store)
{
    struct large_write *write = &store->large_write;
    struct chunk_range range = {.first = write->next_chunk, .end = write->next_chunk + PART_CHUNKS};
    if (range.first == 1) {
        drop_leftover(store);
        row_save(store, key_large_write(), code_number, &write->body.id);
    }
    write_chunks(store, write->part_due, range);
    write->next_chunk = range.end;
    write->part_due = (struct records){0};
}

bool large_write_goes_on(struct store *store)
{
    struct large_write *write = &store->large_write;
    if (write->is_under_way && store->steady_us >= write->ends_us) {
        large_write_free(write);
    }
    return write->is_under_way;
}

void large_write_clean_up(struct store *store)
{
    if (large_write_goes_on(store)) {
        store_wake_at(store, store->large_write.ends_us);
    } else {
        drop_leftover(store);
    }
}

bool large_write_is_unfinished(struct store *store, uint64_t body_id)
{
    uint64_t id = 0;
    return row_load(store, key_large_write(), code_number, &id) && id == body_id &&
           !has_header(store, id);
}

void large_write_free(struct large_write *write)
{
    compressor_free(&write->compressor);
    *write = (struct large_write){0};
}
