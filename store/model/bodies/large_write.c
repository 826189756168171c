#include "store/model/bodies/large_write.h"

#include <assert.h>

#include "common/clock.h"
#include "store/model/bodies/body_format.h"
#include "store/model/rows/codec.h"
#include "store/model/rows/layout.h"

#define PART_CHUNKS  (BODY_STEP_BYTES / CHUNK_BYTES)
#define ABANDONED_US (10 * US_PER_SECOND)

static void begin(struct change *change, struct records records, enum compression compression,
                  struct body body)
{
    struct large_write *write = &change->bodies->large_write;
    write->phase = LARGE_WRITE_IN_PROGRESS;
    write->fingerprint = fingerprint_of(records);
    write->compression = compression;
    write->body = body;
    write->body.id = change_new_id(change);
    write->compresses =
        compression == COMPRESSION_ZSTD && compress_begin(&write->compressor, body.bytes);
    write->next_chunk = 1;

    /*
     * Each attempt asks for the whole body's room again, beside the parts that are stored. A
     * shard's log admits a body that is larger than its limit only in one piece.
     */
    write->stores_parts =
        !engine_is_replica(change->engine) && change_has_room(change, 2 * body_disk_bytes(&body));
}

static bool is_write_of(const struct large_write *write, struct records records,
                        enum compression compression)
{
    return write->phase == LARGE_WRITE_IN_PROGRESS && write->compression == compression &&
           fingerprint_equal(write->fingerprint, fingerprint_of(records));
}

static void compress_next_part(struct change *change, struct records records)
{
    struct large_write *write = &change->bodies->large_write;
    uint64_t from = write->compressed_bytes;
    write->compressed_bytes = smaller(from + BODY_STEP_BYTES, write->body.bytes);
    write->compresses = compress_part(&write->compressor, records, write->body.bytes, from,
                                      write->compressed_bytes);
    write->body.packed_bytes = write->compresses ? write->compressor.packed.size : 0;
    change->engine->work += (write->compressed_bytes - from) / BYTES_PER_WORK;
}

static void write_chunks(struct change *change, struct records records, struct chunk_range range)
{
    const struct large_write *write = &change->bodies->large_write;
    body_write_chunks(change, &write->body, records, write->compressor.packed.data, range);
}

/* Returns whether the body is complete. */
static bool advance(struct change *change, struct records records)
{
    struct large_write *write = &change->bodies->large_write;
    uint64_t bytes = body_disk_bytes(&write->body);
    bool is_in_parts = write->stores_parts && bytes > BODY_STEP_BYTES;
    if (write->compresses && write->compressed_bytes < write->body.bytes) {
        compress_next_part(change, records);
        return false;
    }
    if (is_in_parts && write->next_chunk * CHUNK_BYTES < bytes) {
        write->only_record = records.items[0];
        write->part_due = records;
        write->part_due.items = records.count == 1 ? &write->only_record : records.items;
        return false;
    }
    write_chunks(change, records, is_in_parts ? (struct chunk_range){.end = 1} : ALL_CHUNKS);
    return true;
}

bool large_write_step(struct change *change, struct records records, enum compression compression,
                      struct body *body)
{
    struct large_write *write = &change->bodies->large_write;
    if (body_disk_bytes(body) <= BODY_STEP_BYTES || !change_may_pause(change)) {
        return false;
    }

    if (write->phase == LARGE_WRITE_NONE) {
        /* The first attempt does no part, as it may have taken long to read the records. */
        begin(change, records, compression, *body);
    } else if (!is_write_of(write, records, compression)) {
        return false;
    } else if (advance(change, records)) {
        *body = write->body;
        write->phase = LARGE_WRITE_COMPLETE;
        change_maintain_at(change, 0);
        return true;
    }

    write->abandoned_us = change->steady_us + ABANDONED_US;
    change_maintain_at(change, write->abandoned_us);
    change_pause(change);
    return true;
}

static void drop_leftover(struct change *change)
{
    uint64_t id = 0;
    if (!row_load(change, key_large_write(), code_number, &id)) {
        return;
    }
    engine_delete(change->engine, key_large_write());
    if (!engine_has(change->engine, key_chunk(id, 0))) {
        engine_discard(change->engine, key_chunk(id, 0));
    }
}

void large_write_store_part(struct change *change)
{
    struct large_write *write = &change->bodies->large_write;
    struct chunk_range range = {.first = write->next_chunk, .end = write->next_chunk + PART_CHUNKS};
    assert(write->phase == LARGE_WRITE_IN_PROGRESS && write->part_due.count > 0);
    if (range.first == 1) {
        drop_leftover(change);
        row_save(change, key_large_write(), code_number, &write->body.id);
    }
    write_chunks(change, write->part_due, range);
    write->next_chunk = range.end;
    write->part_due = (struct records){0};
}

bool large_write_has_part(const struct change *change)
{
    return change->bodies->large_write.part_due.count > 0;
}

void large_write_part_failed(struct change *change)
{
    change->bodies->large_write.stores_parts = false;
}

static void free_write(struct large_write *write)
{
    compressor_free(&write->compressor);
    *write = (struct large_write){0};
}

/* Frees a write that is over, or whose request has not come back. */
static bool is_in_progress(struct change *change)
{
    struct large_write *write = &change->bodies->large_write;
    if (write->phase == LARGE_WRITE_COMPLETE ||
        (write->phase == LARGE_WRITE_IN_PROGRESS && change->steady_us >= write->abandoned_us)) {
        free_write(write);
    }
    return write->phase == LARGE_WRITE_IN_PROGRESS;
}

void large_write_clean_up(struct change *change)
{
    if (change->bodies->expansion.kept_us > change->steady_us) {
        change_maintain_at(change, change->bodies->expansion.kept_us);
    }
    if (is_in_progress(change)) {
        change_maintain_at(change, change->bodies->large_write.abandoned_us);
    } else {
        drop_leftover(change);
    }
}

bool large_write_is_unfinished(struct change *change, uint64_t body_id)
{
    uint64_t id = 0;
    return row_load(change, key_large_write(), code_number, &id) && id == body_id &&
           !engine_has(change->engine, key_chunk(id, 0));
}

void bodies_release_memory(struct change *change, size_t keep_bytes)
{
    /* A large write may copy from a compressed body, which is then expanded only once. */
    struct expansion *cache = &change->bodies->expansion;
    if (!is_in_progress(change) && change->steady_us >= cache->kept_us &&
        cache->bytes.capacity > keep_bytes) {
        buffer_free(&cache->bytes);
    }
    buffer_reset(&change->bodies->compressor.packed, keep_bytes);
}

void bodies_free(struct change *change)
{
    free_write(&change->bodies->large_write);
    compressor_free(&change->bodies->compressor);
    buffer_free(&change->bodies->expansion.bytes);
}
