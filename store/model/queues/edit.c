#include "store/model/queues/edit.h"

#include <inttypes.h>

#include "store/model/files/lifecycle.h"
#include "store/model/queues/queue.h"

/* A name with no version gives false. A named version that is missing fails the change too. */
static bool find_version(struct change *change, struct target target, struct version *version)
{
    struct file file;
    if (!file_load(change, target.name, &file) ||
        (target.version == ANY_VERSION && file.live_count == 0)) {
        return false;
    }
    return file_open_version(change, &file, target.version, version);
}

/* `block` is NULL if there is none. */
static bool check_time(struct change *change, struct target target, const struct block *block)
{
    if (target.if_time == UNGUARDED || target.if_time == (block == NULL ? 0 : block->time)) {
        return true;
    }
    if (block == NULL) {
        return change_fail(change, STATUS_CONFLICT, "IF-TIME failed: there is no such block");
    }
    return change_fail(change, STATUS_CONFLICT,
                       "IF-TIME failed: block %" PRIu64 " was written at %" PRIu64
                       "; read it again",
                       block->id, block->time);
}

static bool remove_guarded(struct change *change, struct target target, struct version *version,
                           struct block *block)
{
    if (!check_time(change, target, block) || block == NULL) {
        return false;
    }
    block_remove(change, version, block);
    version_save(change, version);
    return true;
}

bool edit_delete(struct change *change, struct target target)
{
    struct version version;
    struct block block;
    bool found =
        find_version(change, target, &version) && block_load(change, &version, target.id, &block);
    return remove_guarded(change, target, &version, found ? &block : NULL);
}

bool edit_write(struct change *change, struct target target, struct slice data,
                enum compression compression)
{
    struct records records = {.items = &data, .count = 1};
    struct addition addition = {.bytes = data.size, .disk_bytes = body_stored_bytes(1, data.size)};
    struct queue queue;

    /* The old block goes first, so that its bytes do not count against the new one's. */
    bool replaced = records_check(change, records) && edit_delete(change, target);
    if (!queue_load(change, target.name, &queue) ||
        !queue_open_for(change, &queue, target.version, addition)) {
        return false;
    }

    struct body body = body_write(change, records, queue_compression(&queue, compression));
    struct block block = block_new(target.id, body);
    block_insert(change, &queue.version, &block);
    version_save(change, &queue.version);
    return replaced;
}

bool edit_delete_head(struct change *change, struct target target, uint64_t *id)
{
    struct version version;
    struct block block = {0};
    bool found = find_version(change, target, &version) && block_seek(change, &version, 0, &block);

    if (target.id != UNGUARDED && !found) {
        return change_fail(change, STATUS_CONFLICT, "IF-ID failed: there is no block");
    }
    if (target.id != UNGUARDED && target.id != block.id) {
        return change_fail(change, STATUS_CONFLICT, "IF-ID failed: the first block is %" PRIu64,
                           block.id);
    }
    *id = block.id;
    return remove_guarded(change, target, &version, found ? &block : NULL);
}

void edit_delete_range_step(struct change *change, struct target target, uint64_t count,
                            struct bulk_cursor *cursor)
{
    struct version version;
    struct block block;
    target.version = cursor->started ? cursor->version : target.version;
    if (!find_version(change, target, &version)) {
        cursor->finished = true;
        return;
    }
    if (!cursor->started) {
        cursor->version = version.number;
        cursor->block = target.id;
        cursor->end_block = smaller(target.id + count, version.next_block);
    }

    if (block_seek(change, &version, cursor->block, &block) && block.id < cursor->end_block) {
        cursor->block = block.id + 1;
        cursor->done += remove_guarded(change, target, &version, &block) ? 1 : 0;
    } else {
        cursor->finished = true;
    }
}

uint64_t edit_skip(struct change *change, struct target target, uint64_t count)
{
    struct queue queue;
    struct version *version = &queue.version;
    if (!queue_load(change, target.name, &queue) ||
        !queue_open_for(change, &queue, target.version, (struct addition){.blocks = count})) {
        return 0;
    }
    if (target.id != UNGUARDED && target.id != version->next_block) {
        change_fail(change, STATUS_CONFLICT, "IF-NEXT failed: the next id is %" PRIu64,
                    version->next_block);
    }

    version->next_block += count;
    version_touch(change, version);
    version_save(change, version);
    return version->next_block;
}
