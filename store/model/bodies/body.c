#include "store/model/bodies/body.h"

#include <assert.h>
#include <inttypes.h>

#include "common/records/attributes.h"
#include "store/engine/checksum.h"
#include "store/engine/fixed.h"
#include "store/model/bodies/body_format.h"
#include "store/model/bodies/expand.h"
#include "store/model/bodies/large_write.h"
#include "store/model/rows/codec.h"
#include "store/model/rows/layout.h"

/* In a fingerprint it tells attributes from a record, whose size never has this bit. */
#define ATTRIBUTES_MARK ((uint32_t)1 << 31)

static uint64_t sum_sizes(const struct slice *items, size_t count)
{
    uint64_t bytes = 0;
    for (size_t i = 0; items != NULL && i < count; i++) {
        bytes += items[i].size;
    }
    return bytes;
}

uint64_t records_bytes(struct records records)
{
    return sum_sizes(records.items, records.count);
}

uint64_t records_size(struct records records)
{
    return records_bytes(records) + sum_sizes(records.attributes, records.count);
}

struct body body_of(struct records records)
{
    return (struct body){
        .records = records.count,
        .bytes = records_bytes(records),
        .attribute_bytes = sum_sizes(records.attributes, records.count),
    };
}

static void hash_size(XXH3_state_t *state, size_t size, uint32_t mark)
{
    char bytes[sizeof(uint32_t)];
    put_u32(bytes, (uint32_t)size | mark);
    XXH3_128bits_update(state, bytes, sizeof bytes);
}

static bool is_among(struct slice key, const struct slice *keys, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (slice_equal(key, keys[i])) {
            return true;
        }
    }
    return false;
}

static void hash_attributes(XXH3_state_t *state, struct slice attributes, const struct slice *keys,
                            size_t count)
{
    struct slice kept[ATTRIBUTES_MAX];
    size_t kept_count = 0;
    struct attribute attribute;
    const char *start = attributes.data;
    while (kept_count < ATTRIBUTES_MAX && attributes_take(&attributes, &attribute)) {
        size_t size = ATTRIBUTE_HEADER_SIZE + attribute.key.size + attribute.value.size;
        if (!is_among(attribute.key, keys, count)) {
            kept[kept_count++] = slice_at(start, size);
        }
        start += size;
    }

    if (kept_count > 0) {
        hash_size(state, sum_sizes(kept, kept_count), ATTRIBUTES_MARK);
    }
    for (size_t i = 0; i < kept_count; i++) {
        XXH3_128bits_update(state, kept[i].data, kept[i].size);
    }
}

struct fingerprint fingerprint_of(struct records records)
{
    return fingerprint_without(records, NULL, 0);
}

struct fingerprint fingerprint_without(struct records records, const struct slice *keys,
                                       size_t count)
{
    XXH3_state_t state;
    XXH3_INITSTATE(&state);
    XXH3_128bits_reset(&state);

    for (size_t i = 0; i < records.count; i++) {
        hash_size(&state, records.items[i].size, 0);
        XXH3_128bits_update(&state, records.items[i].data, records.items[i].size);
        if (records.attributes != NULL) {
            hash_attributes(&state, records.attributes[i], keys, count);
        }
    }

    XXH128_hash_t hash = XXH3_128bits_digest(&state);
    return (struct fingerprint){.high = hash.high64, .low = hash.low64};
}

bool records_check(struct change *change, struct records records)
{
    uint64_t bytes = records_size(records);
    if (records.count == 0) {
        return change_fail(change, STATUS_INVALID, "a block needs at least one record");
    }
    if (records.count > BLOCK_RECORDS_MAX) {
        return change_fail(change, STATUS_TOOBIG,
                           "the block has %zu records and the limit is %zu; send several blocks",
                           records.count, BLOCK_RECORDS_MAX);
    }
    if (bytes > BLOCK_BYTES_MAX) {
        return change_fail(change, STATUS_TOOBIG,
                           "the block has %" PRIu64
                           " bytes and the limit is %zu; send several blocks",
                           bytes, BLOCK_BYTES_MAX);
    }
    return true;
}

uint64_t body_stored_bytes(uint64_t records, uint64_t bytes)
{
    return BODY_HEADER_SIZE + records * BODY_END_SIZE + bytes;
}

uint64_t body_disk_bytes(const struct body *body)
{
    return body_data_offset(body) + (body->packed_bytes > 0 ? body->packed_bytes : body->bytes);
}

struct body body_write(struct change *change, struct records records, enum compression compression)
{
    struct body body = body_of(records);
    assert(body_is_possible(&body));
    if (large_write_step(change, records, compression, &body)) {
        return body;
    }

    struct compressor *compressor = &change->bodies->compressor;
    body.id = change_new_id(change);
    if (compression == COMPRESSION_ZSTD) {
        change->engine->work += body.bytes / BYTES_PER_WORK;
        bool is_smaller = compress_records(compressor, records, body.bytes);
        body.packed_bytes = is_smaller ? compressor->packed.size : 0;
    }
    body_write_chunks(change, &body, records, compressor->packed.data, ALL_CHUNKS);
    return body;
}

uint64_t body_references(struct change *change, uint64_t body_id)
{
    uint64_t references = 1;
    row_load(change, key_shares(body_id), code_number, &references);
    return references;
}

void body_share(struct change *change, const struct body *body)
{
    uint64_t references = body_references(change, body->id) + 1;
    row_save(change, key_shares(body->id), code_number, &references);
}

void body_release(struct change *change, const struct body *body)
{
    uint64_t references = body_references(change, body->id) - 1;
    if (references == 0) {
        engine_discard(change->engine, key_chunk(body->id, 0));
        change->engine->work += body_disk_bytes(body) / CHUNK_BYTES;
    } else if (references == 1) {
        engine_delete(change->engine, key_shares(body->id));
    } else {
        row_save(change, key_shares(body->id), code_number, &references);
    }
}

/* One of a body's two lists of ends: the records' or the attributes'. */
struct ends {
    uint64_t offset;
    uint64_t last;
};

static struct ends record_ends(const struct body *body)
{
    return (struct ends){.offset = BODY_HEADER_SIZE, .last = body->bytes};
}

static struct ends attribute_ends(const struct body *body)
{
    return (struct ends){body_stored_bytes(body->records, 0), body->attribute_bytes};
}

static bool read_bounds(struct chunk_reader *reader, struct ends ends, size_t index,
                        struct bounds *bounds)
{
    return chunk_read_bounds(reader, ends.offset, index, bounds) && bounds->end <= ends.last;
}

static bool measure(struct chunk_reader reader, struct ends ends, struct indexes indexes,
                    uint64_t *bytes)
{
    reader.change->engine->work += indexes.count * sizeof(struct slice) / BYTES_PER_WORK;
    for (size_t i = 0; i < indexes.count; i++) {
        struct bounds bounds;
        if (!read_bounds(&reader, ends, indexes.items[i], &bounds)) {
            return false;
        }
        *bytes += bounds.end - bounds.start;
    }
    return true;
}

bool body_measure(struct change *change, const struct body *body, struct indexes indexes,
                  uint64_t *bytes)
{
    struct chunk_reader reader = {.change = change, .body_id = body->id};
    *bytes = 0;
    return measure(reader, record_ends(body), indexes, bytes) &&
           (body->attribute_bytes == 0 || measure(reader, attribute_ends(body), indexes, bytes));
}

/* Adds their attributes to the indexed records that were just read, or for none to all. */
static bool read_attributes(struct change *change, const struct body *body, struct indexes indexes,
                            struct records *records)
{
    struct ends ends = attribute_ends(body);
    uint64_t bytes = indexes.count == 0 ? ends.last : 0;
    struct chunk_reader list = {.change = change, .body_id = body->id};
    if (ends.last == 0 || !measure(list, ends, indexes, &bytes)) {
        return ends.last == 0;
    }

    size_t list_bytes = records->count * sizeof *records->attributes;
    buffer_truncate(&change->attribute_bytes, 0);
    char *out = buffer_prefault(&change->attribute_bytes, list_bytes + bytes);
    if (out == NULL) {
        return change_fail_no_memory(change);
    }
    records->attributes = memset(out, 0, list_bytes);
    out += list_bytes;
    change->engine->work += (list_bytes + bytes) / BYTES_PER_WORK;

    struct chunk_reader data = list;
    for (size_t i = 0; i < (indexes.count > 0 ? indexes.count : body->records); i++) {
        size_t index = indexes.count > 0 ? indexes.items[i] : i;
        struct bounds bounds;
        if (!read_bounds(&list, ends, index, &bounds) ||
            !chunk_read(&data, body_data_offset(body) - ends.last + bounds.start, out,
                        bounds.end - bounds.start)) {
            return false;
        }
        records->attributes[records->count == body->records ? index : i] =
            slice_at(out, bounds.end - bounds.start);
        out += bounds.end - bounds.start;
    }
    return true;
}

/* Takes the store's scratch space for this many records and bytes. Returns the bytes, or NULL. */
static char *claim_scratch(struct change *change, size_t count, size_t bytes,
                           struct records *records)
{
    buffer_truncate(&change->record_list, 0);
    buffer_truncate(&change->record_bytes, 0);
    *records = (struct records){.count = count};
    records->items = (void *)buffer_prefault(&change->record_list, count * sizeof *records->items);

    char *data = buffer_prefault(&change->record_bytes, bytes);
    if (data == NULL || records->items == NULL) {
        change_fail_no_memory(change);
        return NULL;
    }
    return data;
}

static bool copy_range(struct body_reader *reader, uint64_t offset, char *out, size_t size)
{
    if (reader->body->packed_bytes > 0) {
        return expand_range(reader, offset, out, size);
    }
    return chunk_read(&reader->chunks, body_data_offset(reader->body) + offset, out, size);
}

bool body_read_range(struct change *change, const struct body *body, uint64_t offset, char *out,
                     size_t size)
{
    struct body_reader reader;
    assert(offset <= body->bytes && size <= body->bytes - offset);
    change->engine->work += size / BYTES_PER_WORK;
    return body_reader_open(&reader, change, body) && copy_range(&reader, offset, out, size);
}

/* Where the records that are read will lie: in the body that was expanded whole, or else copied. */
struct contents {
    const char *expanded;
    char *scratch;
};

static bool open_contents(struct body_reader *reader, size_t count, size_t bytes,
                          struct records *records, struct contents *contents)
{
    struct change *change = reader->chunks.change;
    const struct body *body = reader->body;

    /* A read of more than a step's bytes may be repeated, and should then find them all cached. */
    bool expands = body->packed_bytes > 0 && (bytes == body->bytes || bytes > BODY_STEP_BYTES);
    contents->expanded = expands ? expand_whole(reader) : NULL;
    if (expands && contents->expanded == NULL) {
        return false;
    }
    change->engine->work += (count * sizeof *records->items + bytes) / BYTES_PER_WORK;
    contents->scratch = claim_scratch(change, count, expands ? 0 : bytes, records);
    return contents->scratch != NULL;
}

/* NULL data on damage. */
static struct slice take_bytes(struct body_reader *reader, struct contents *contents,
                               struct bounds bounds)
{
    size_t size = bounds.end - bounds.start;
    if (contents->expanded != NULL) {
        return slice_at(contents->expanded + bounds.start, size);
    }

    char *copy = contents->scratch;
    contents->scratch += size;
    return copy_range(reader, bounds.start, copy, size) ? slice_at(copy, size) : slice_at(NULL, 0);
}

bool body_read(struct change *change, const struct body *body, struct records *records)
{
    struct body_reader reader;
    struct contents contents;
    if (!body_reader_open(&reader, change, body) ||
        !open_contents(&reader, body->records, body->bytes, records, &contents)) {
        return false;
    }
    const char *data = contents.expanded != NULL ? contents.expanded : contents.scratch;

    char ends[ENDS_AT_ONCE * BODY_END_SIZE];
    size_t start = 0;
    for (size_t i = 0; i < body->records; i++) {
        if (i % ENDS_AT_ONCE == 0 &&
            !chunk_read(&reader.chunks, BODY_HEADER_SIZE + i * BODY_END_SIZE, ends,
                        smaller(ENDS_AT_ONCE, body->records - i) * BODY_END_SIZE)) {
            return false;
        }
        size_t end = get_u32(ends + i % ENDS_AT_ONCE * BODY_END_SIZE);
        if (end < start || end > body->bytes) {
            return false;
        }
        records->items[i] = slice_at(data + start, end - start);
        start = end;
    }
    struct bounds all = {.end = (uint32_t)body->bytes};
    return start == body->bytes && take_bytes(&reader, &contents, all).data != NULL &&
           read_attributes(change, body, (struct indexes){0}, records);
}

/* Each record goes to its own index among all the body's if `in_place`, and else to the next. */
static bool read_some(struct change *change, const struct body *body, struct indexes indexes,
                      bool in_place, struct records *records)
{
    struct body_reader reader;
    struct contents contents;
    uint64_t bytes = 0;
    if (!body_reader_open(&reader, change, body) ||
        !measure(reader.chunks, record_ends(body), indexes, &bytes) ||
        !open_contents(&reader, in_place ? body->records : indexes.count, bytes, records,
                       &contents)) {
        return false;
    }

    struct chunk_reader ends = reader.chunks;
    memset(records->items, 0, records->count * sizeof *records->items);
    for (size_t i = 0; i < indexes.count; i++) {
        struct bounds bounds;
        struct slice *record = &records->items[in_place ? indexes.items[i] : i];
        if (!read_bounds(&ends, record_ends(body), indexes.items[i], &bounds)) {
            return false;
        }
        *record = take_bytes(&reader, &contents, bounds);
        if (record->data == NULL) {
            return false;
        }
    }
    return read_attributes(change, body, indexes, records);
}

bool body_pick(struct change *change, const struct body *body, struct indexes indexes,
               struct records *records)
{
    return read_some(change, body, indexes, false, records);
}

bool body_read_some(struct change *change, const struct body *body, struct indexes indexes,
                    struct records *records)
{
    return read_some(change, body, indexes, true, records);
}
