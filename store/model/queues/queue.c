#include "store/model/queues/queue.h"

#include <inttypes.h>

#include "store/model/files/lifecycle.h"
#include "store/model/zones/zone.h"

bool queue_load(struct change *change, struct slice name, struct queue *queue)
{
    if (!file_load(change, name, &queue->file)) {
        return false;
    }
    file_settings(change, &queue->file, &queue->settings);
    return true;
}

enum compression queue_compression(const struct queue *queue, enum compression requested)
{
    if (requested != COMPRESSION_OF_ZONE) {
        return requested;
    }
    return queue_setting(queue, SETTING_COMPRESSION) == 0 ? COMPRESSION_NONE : COMPRESSION_ZSTD;
}

static enum status check_bytes(struct change *change, const struct queue *queue, uint64_t bytes,
                               struct error *refusal)
{
    uint64_t limit = queue_setting(queue, SETTING_MAX_BYTES);
    uint64_t held = limit == 0 ? 0 : file_counts(change, &queue->file, ANY_VERSION).bytes;
    if (limit == 0 || bytes == 0 || held + bytes <= limit) {
        return STATUS_OK;
    }
    return error_set(refusal, STATUS_FULL,
                     "'%.*s' holds %" PRIu64 " bytes, and %" PRIu64 " more would pass its "
                     "max-bytes of %" PRIu64 "; %s, or raise the limit",
                     NAME_ARGS(queue->file.name), held, bytes, limit,
                     bytes > limit ? "use smaller blocks" : "wait for its workers");
}

static enum status check_ids(const struct queue *queue, uint64_t blocks, struct error *refusal)
{
    if (blocks <= BLOCK_ID_MAX + 1 - queue->version.next_block) {
        return STATUS_OK;
    }
    return error_set(refusal, STATUS_TOOBIG,
                     "version %" PRIu64 " of '%.*s' has used up its block ids; create a new one",
                     queue->version.number, NAME_ARGS(queue->file.name));
}

/* Whatever command brings them, records and new queues are new data, but for dead-letter queues. */
static bool check_disk(struct change *change, bool exists, struct addition addition,
                       struct error *refusal)
{
    bool is_new_data = addition.disk_bytes > 0 || (!exists && !addition.is_dead_letter);
    return (exists && !is_new_data) ||
           engine_admits(change->engine, is_new_data ? WRITE_DATA : WRITE_CONTROL,
                         addition.disk_bytes, refusal);
}

/* `exists` says whether the queue's version is loaded, or is yet to be created. */
static bool admits(struct change *change, const struct queue *queue, bool exists,
                   struct addition addition, struct error *refusal)
{
    if (queue->file.subscribers > 0 && !addition.fans_out) {
        file_refuse_topic(&queue->file, refusal);
        return false;
    }

    /* A topic keeps none of the bytes, so its subscribers' limits are the ones that count. */
    uint64_t bytes = addition.fans_out ? 0 : addition.bytes;
    return (!exists || check_ids(queue, addition.blocks, refusal) == STATUS_OK) &&
           check_bytes(change, queue, bytes, refusal) == STATUS_OK &&
           (addition.within_quota || queue_setting(queue, SETTING_QUOTA) == 0 ||
            quota_admits(change, QUOTA_RECORDS, name_slice(&queue->file.name), bytes, refusal)) &&
           check_disk(change, exists, addition, refusal);
}

bool queue_admits(struct change *change, struct queue *queue, uint64_t version,
                  struct addition addition, struct error *refusal)
{
    bool exists = file_find_writable(change, &queue->file, version, &queue->version);
    return admits(change, queue, exists, addition, refusal);
}

bool queue_open_for(struct change *change, struct queue *queue, uint64_t version,
                    struct addition addition)
{
    struct error refusal;
    bool exists = file_find_writable(change, &queue->file, version, &queue->version);
    if (!admits(change, queue, exists, addition, &refusal)) {
        return change_fail_with(change, &refusal);
    }
    return exists ? !change_failed(change)
                  : file_open_version(change, &queue->file, version, &queue->version);
}
