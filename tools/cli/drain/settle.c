#include "tools/cli/drain/settle.h"

#include "common/disk.h"
#include "store/segment/block.h"
#include "tools/cli/calls/broker.h"
#include "tools/cli/terminal/report.h"

static enum exit_code check(struct drain *drain, blockq_status status)
{
    drain->broker_failed |= status != BLOCKQ_OK;
    return broker_check(drain->client, status);
}

static enum exit_code receive_all(struct drain *drain, uint64_t *blocks)
{
    blockq_client *client = drain->client;
    while (blockq_client_pending(client) > 0) {
        blockq_status status = blockq_client_receive(client, BLOCKQ_FOREVER, NULL);

        bool was_gone = status == BLOCKQ_CONFLICT || status == BLOCKQ_NOTFOUND ||
                        broker_was_done_before(client);
        if (status != BLOCKQ_OK && !was_gone) {
            return check(drain, status);
        }
        *blocks += status == BLOCKQ_OK;
    }
    return EXIT_OK;
}

static enum exit_code settle_block(struct drain *drain, const struct segment_key *key,
                                   uint64_t *blocks)
{
    blockq_request *request =
        broker_delete_request(drain->queue, key->version, key->block, key->time);
    enum exit_code code = broker_check(drain->client, blockq_client_send(drain->client, request));
    return code == EXIT_OK && blockq_client_pending(drain->client) == REPLY_COUNT_MAX
               ? receive_all(drain, blocks)
               : code;
}

/* Its time tells it from another block with the same id, of which a record's id says nothing. */
static blockq_status find_block(const struct drain *drain, const struct segment_key *key,
                                bool *is_there)
{
    blockq_options *options = blockq_options_new();
    blockq_options_set_number(options, BLOCKQ_OPTION_VERSION, key->version);
    blockq_reply *info = NULL;
    blockq_status status =
        blockq_block_info(drain->client, drain->queue, key->block, options, &info);
    *is_there = status == BLOCKQ_OK && field_number(info, "time") == key->time;
    blockq_reply_free(info);
    blockq_options_free(options);
    return status == BLOCKQ_NOTFOUND ? BLOCKQ_OK : status;
}

static blockq_status delete_records(const struct drain *drain, const struct segment_key *key,
                                    const uint32_t *indexes, size_t count, bool *has_deleted)
{
    blockq_request *request = broker_request("RECORD.DELETE", drain->queue);
    for (size_t i = 0; i < count; i++) {
        struct record_id id = {.version = key->version, .block = key->block, .index = indexes[i]};
        blockq_request_add_text(request, record_id_format(id).text);
    }
    blockq_reply *deleted = NULL;
    blockq_status status = blockq_client_call(drain->client, request, &deleted);
    *has_deleted |= blockq_reply_integer(deleted) > 0;
    blockq_reply_free(deleted);
    return status;
}

static enum exit_code settle_records(struct drain *drain, const struct segment_key *key,
                                     struct indexes indexes, uint64_t *blocks)
{
    enum exit_code code = receive_all(drain, blocks);
    if (code != EXIT_OK) {
        return code;
    }

    bool is_there = false;
    bool has_deleted = false;
    blockq_status status = find_block(drain, key, &is_there);
    for (size_t i = 0; is_there && status == BLOCKQ_OK && i < indexes.count; i += RECORD_IDS_MAX) {
        status = delete_records(drain, key, indexes.items + i,
                                smaller(indexes.count - i, RECORD_IDS_MAX), &has_deleted);
    }
    *blocks += has_deleted ? 1 : 0;
    return check(drain, status);
}

enum exit_code settle_segment(struct drain *drain, struct segment *segment, uint64_t *blocks)
{
    struct buffer value = {0};
    struct block_decoder decoder = {0};
    struct segment_entry entry;
    struct error error;

    /* Its drain may have died between the rename and the sync of the folder. */
    enum status status = disk_sync_parent(segment->path.text, &error);
    enum exit_code code = EXIT_OK;
    while (status == STATUS_OK && code == EXIT_OK &&
           (status = segment_next(segment, &entry, &error)) == STATUS_OK &&
           (status = segment_read(segment, &entry, &value, &error)) == STATUS_OK &&
           (status = segment_block_decode(&decoder, buffer_slice(&value), &error)) == STATUS_OK) {
        struct indexes indexes = decoder.block.indexes;
        code = indexes.count > 0 ? settle_records(drain, &entry.key, indexes, blocks)
                                 : settle_block(drain, &entry.key, blocks);
    }
    block_decoder_free(&decoder);
    buffer_free(&value);

    if (code == EXIT_OK) {
        code = receive_all(drain, blocks);
    }
    return code != EXIT_OK || status == STATUS_NOTFOUND ? code : local_check(status, &error);
}
