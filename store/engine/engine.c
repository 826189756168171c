#include "store/engine/engine.h"

#include <assert.h>

#include "store/engine/fixed.h"
#include "store/engine/seal.h"

/* This keeps a transaction well below the size at which LMDB starts to spill its pages. */
#define CHANGE_BYTES_MAX (192 * MIB)

#define UNDO_KEEP_BYTES MIB

enum status engine_open(struct engine *engine, const char *folder, enum open_mode mode,
                        struct error *error)
{
    return pipeline_open(&engine->pipeline, folder, mode, error);
}

void engine_close(struct engine *engine)
{
    buffer_free(&engine->discards);
    buffer_free(&engine->undo);
    pipeline_close(&engine->pipeline);
}

void engine_begin(struct engine *engine)
{
    engine->failure.status = STATUS_OK;
    engine->start = engine->pipeline.gathering.size;
    engine->written_bytes = 0;
    engine->work = 0;
    engine->growth = 0;
    engine->discard_count = 0;
    engine_classify(engine, WRITE_DATA);
    pipeline_health(&engine->pipeline, &engine->failure);
}

void engine_classify(struct engine *engine, enum write_class class)
{
    engine->write_class = class;
    engine->log_has_admitted = false;
}

static bool disk_admits(struct engine *engine, enum write_class class, uint64_t bytes,
                        struct error *refusal)
{
    if (engine->pipeline.read_only || space_admits(&engine->pipeline.space, class, bytes)) {
        return true;
    }
    error_set(refusal, STATUS_FULL, "the broker's disk is full; %s, or free some space",
              class == WRITE_DELETE ? "delete one version or block at a time, collect their history"
                                    : "drain queues, delete files and collect their history");
    return false;
}

/* A log is often full for a moment only, so that never fails what a worker began. */
static bool log_admits(struct engine *engine, enum write_class class, uint64_t bytes,
                       struct error *refusal)
{
    struct write_demand demand = {
        .is_new_data = class == WRITE_DATA && engine->write_class < WRITE_LEASE,
        .disk_bytes = space_needed(&engine->pipeline.space, class, bytes),
    };
    return class == WRITE_CLEANUP || pipeline_log_admits(&engine->pipeline, demand, refusal);
}

bool engine_admits(struct engine *engine, enum write_class class, uint64_t bytes,
                   struct error *refusal)
{
    return disk_admits(engine, class, bytes, refusal) && log_admits(engine, class, bytes, refusal);
}

/*
 * Every write passes here before it is made, as an undone write does not give its pages back. The
 * log is asked once for a command, so that it takes a block that is larger than its limit.
 */
static void admit(struct engine *engine, uint64_t bytes)
{
    const struct database_usage *usage = &engine->pipeline.space.usage;
    uint64_t discard_bytes =
        smaller(engine->discard_count * usage->page_bytes, usage->table_bytes[TABLE_CHUNKS]);

    if (engine->pipeline.read_only) {
        error_set(&engine->failure, STATUS_NOPERM, "the store is read-only");
    } else if (engine->pipeline.duty == DUTY_FOLLOWER) {
        error_set(&engine->failure, STATUS_NOTLEADER, "this broker does not lead its shard");
    } else if (disk_admits(engine, engine->write_class, bytes + discard_bytes, &engine->failure) &&
               !engine->log_has_admitted) {
        engine->log_has_admitted = log_admits(engine, engine->write_class, bytes, &engine->failure);
    }
}

static bool find_entry(struct engine *engine, enum search search, const struct key *key,
                       struct stored_row *entry)
{
    if (engine_failed(engine)) {
        return false;
    }

    struct pipeline *pipeline = &engine->pipeline;
    engine->work++;
    enum status status =
        pipeline_find(pipeline, key->table, search, slice_at(key->bytes, key->size), entry);
    pipeline_health(pipeline, &engine->failure);
    return status == STATUS_OK;
}

static bool find_row(struct engine *engine, enum search search, const struct key *key,
                     struct row *row)
{
    struct stored_row entry;
    if (!find_entry(engine, search, key, &entry) ||
        !slice_starts_with(entry.key, slice_at(key->bytes, key->scope))) {
        return false;
    }

    row->key = slice_after(entry.key, key->scope);
    row->damaged = !seal_open(key->table, entry.key, entry.value, &row->value);
    return true;
}

bool engine_get(struct engine *engine, struct key key, struct row *row)
{
    return find_row(engine, SEARCH_EXACT, &key, row);
}

bool engine_seek(struct engine *engine, struct key key, struct row *row)
{
    return find_row(engine, SEARCH_FORWARD, &key, row);
}

bool engine_seek_back(struct engine *engine, struct key key, struct row *row)
{
    return find_row(engine, SEARCH_BACKWARD, &key, row);
}

/* Admits a write that leaves this many bytes, and notes how to bring the row back to what it is. */
static void prepare_write(struct engine *engine, const struct key *key, size_t bytes)
{
    struct effect undo = {
        .kind = EFFECT_DELETE,
        .table = key->table,
        .key = slice_at(key->bytes, key->size),
    };
    struct stored_row entry;
    if (!engine_failed(engine)) {
        admit(engine, bytes);
    }
    engine->growth += (int64_t)bytes;
    if (find_entry(engine, SEARCH_EXACT, key, &entry)) {
        undo.kind = EFFECT_PUT;
        undo.value = entry.value;
        engine->growth -= (int64_t)(key->size + entry.value.size);
    }
    if (engine_failed(engine)) {
        return;
    }

    size_t start = engine->undo.size;
    effect_append(&engine->undo, &undo);
    char *length = buffer_extend(&engine->undo, sizeof(uint32_t));
    if (length == NULL) {
        buffer_truncate(&engine->undo, start);
        error_no_memory(&engine->failure);
        return;
    }
    put_u32(length, (uint32_t)(engine->undo.size - start));
}

/* Applies an effect that was just added to the open commit. */
static void apply(struct engine *engine, const struct effect *effect)
{
    struct pipeline *pipeline = &engine->pipeline;
    engine->written_bytes += effect->key.size + effect->value.size;
    engine->work += effect->value.size / BYTES_PER_WORK;

    if (pipeline->gathering.failed) {
        error_no_memory(&engine->failure);
    } else if (engine->written_bytes + engine->undo.size > CHANGE_BYTES_MAX) {
        error_set(&engine->failure, STATUS_TOOBIG,
                  "this would write over %zu MiB in one step; do it in several",
                  CHANGE_BYTES_MAX / MIB);
    } else if (!pipeline_apply(pipeline, effect)) {
        pipeline_health(pipeline, &engine->failure);
    }

    /* A large commit is cheaper to write once, by a checkpoint, and then needs no effects. */
    if (pipeline->duty == DUTY_ALONE &&
        (pipeline->bypassing || pipeline->gathering.size > JOURNAL_COMMIT_BYTES_MAX)) {
        pipeline->bypassing = true;
        engine->start = 0;
        buffer_truncate(&pipeline->gathering, 0);
    }
}

void engine_put(struct engine *engine, struct key key, struct slice value)
{
    prepare_write(engine, &key, key.size + value.size + SEAL_SIZE);
    if (engine_failed(engine)) {
        return;
    }

    struct effect put = {
        .kind = EFFECT_PUT,
        .table = key.table,
        .key = slice_at(key.bytes, key.size),
        .value.size = value.size + SEAL_SIZE,
    };
    char *sealed = effect_start(&engine->pipeline.gathering, &put);
    if (sealed != NULL) {
        memcpy(sealed, value.data, value.size);
        seal_write(put.table, put.key, sealed, value.size);
        put.value.data = sealed;
    }
    apply(engine, &put);
}

void engine_delete(struct engine *engine, struct key key)
{
    prepare_write(engine, &key, 0);
    if (engine_failed(engine)) {
        return;
    }

    struct effect delete = {
        .kind = EFFECT_DELETE,
        .table = key.table,
        .key = slice_at(key.bytes, key.size),
    };
    effect_append(&engine->pipeline.gathering, &delete);
    apply(engine, &delete);
}

void engine_discard(struct engine *engine, struct key key)
{
    assert(key.scope > 0);
    struct effect discard = {
        .kind = EFFECT_DELETE_PREFIX,
        .table = key.table,
        .key = slice_at(key.bytes, key.scope),
    };
    effect_append(&engine->discards, &discard);
    engine->written_bytes += key.scope;
    engine->discard_count++;
}

static void apply_discards(struct engine *engine)
{
    struct pipeline *pipeline = &engine->pipeline;
    struct slice discards = buffer_slice(&engine->discards);

    buffer_append(&pipeline->gathering, discards.data, discards.size);
    if (engine->discards.failed || pipeline->gathering.failed) {
        error_no_memory(&engine->failure);
        return;
    }

    struct effect discard;
    while (effect_take(&discards, &discard)) {
        pipeline_apply(pipeline, &discard);
    }
    pipeline_health(pipeline, &engine->failure);
}

static void roll_back(struct engine *engine)
{
    struct slice undo = buffer_slice(&engine->undo);
    while (undo.size > 0) {
        size_t length = get_u32(undo.data + undo.size - sizeof(uint32_t));
        struct slice last = slice_after(undo, undo.size - length);
        struct effect effect;
        if (effect_take(&last, &effect)) {
            pipeline_apply(&engine->pipeline, &effect);
        }
        undo.size -= length;
    }
    buffer_truncate(&engine->pipeline.gathering, engine->start);
}

enum status engine_end(struct engine *engine, struct error *error)
{
    if (!engine_failed(engine) && engine->written_bytes > 0) {
        apply_discards(engine);
    }
    if (engine_failed(engine)) {
        roll_back(engine);
        *error = engine->failure;
    } else if (engine->growth > 0) {
        engine->total_growth += (uint64_t)engine->growth;
    }

    buffer_reset(&engine->undo, UNDO_KEEP_BYTES);
    buffer_reset(&engine->discards, UNDO_KEEP_BYTES);
    return engine->failure.status;
}
