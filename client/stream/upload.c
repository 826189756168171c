#include "client/stream/upload.h"

#include <inttypes.h>
#include <stdio.h>

#include "client/core/client.h"

#define WINDOW_BYTES (16 * MIB)

blockq_status upload_begin(struct upload *upload, const struct target *target,
                           const char *key_prefix)
{
    bool may_overlap =
        !target_is_appended_to(target) || target->dedup_window_ms >= CHAINING_WINDOW_MS_MIN;
    size_t fitting = smaller(WINDOW_BYTES / target->block_bytes, UPLOAD_BLOCKS_MAX);
    *upload = (struct upload){.target = target, .window = may_overlap ? larger(fitting, 1) : 1};
    if (key_prefix[0] != '\0' && target_is_appended_to(target)) {
        return key_keep_prefix(upload->key_prefix, key_prefix, &target->client->failure);
    }
    if (!key_choose(upload->key_prefix)) {
        return failure_set(&target->client->failure, BLOCKQ_NOMEMORY, NO_KEY_MESSAGE);
    }
    return BLOCKQ_OK;
}

/* Takes the answers that are in, and waits until all is sent and few enough are outstanding. */
static blockq_status settle(struct upload *upload, size_t outstanding_max)
{
    blockq_client *client = upload->target->client;
    blockq_status status = BLOCKQ_OK;
    while (status == BLOCKQ_OK && blockq_client_pending(client) > 0) {
        status = blockq_client_receive(client, 0, NULL);
        if (status == BLOCKQ_OK) {
            upload->confirmed_bytes += upload->sizes[upload->confirmed_blocks % UPLOAD_BLOCKS_MAX];
            upload->confirmed_blocks++;
        } else if (status == BLOCKQ_AGAIN) {
            if (blockq_client_pending(client) <= outstanding_max &&
                router_is_sent(&client->router)) {
                return BLOCKQ_OK;
            }
            status = client_wait(client, DEADLINE_NEVER);
        }
    }
    return status;
}

/* AFTER keeps a block out of a live version if the one before it is refused. */
static blockq_request *append_request(const struct upload *upload, const char *command)
{
    blockq_request *request = request_about(command, upload->target->name);
    request_add_serial_key(request, "KEY", upload->key_prefix, upload->sent_blocks);
    if (target_is_appended_to(upload->target) && upload->confirmed_blocks < upload->sent_blocks) {
        request_add_serial_key(request, "AFTER", upload->key_prefix, upload->sent_blocks - 1);
    }
    blockq_request_set_dedup_window(request, upload->target->dedup_window_ms);
    return request;
}

/* Nobody else writes to a staged version, so a block's id is known, and a resend is always safe. */
static blockq_request *write_request(const struct upload *upload)
{
    blockq_request *request = request_about("BLOCK.WRITE", upload->target->name);
    blockq_request_add_number(request, upload->sent_blocks);
    return request;
}

static void add_placement(blockq_request *request, const struct target *target)
{
    blockq_request_add_option(request, "VERSION", target->version);
    struct number compress = target->settings[BLOCKQ_WRITER_COMPRESS];
    if (compress.is_set) {
        request_add_pair(request, "COMPRESS", compress.value == 1 ? "zstd" : "none");
    }
}

static blockq_request *block_request(const struct upload *upload, struct slice block)
{
    blockq_request *request = target_is_appended_to(upload->target)
                                  ? append_request(upload, "BLOCK.APPEND")
                                  : write_request(upload);
    add_placement(request, upload->target);
    blockq_request_add_text(request, "DATA");
    blockq_request_add_bytes(request, block.data, block.size);
    return request;
}

static struct slice record_at(const blockq_reply *records, size_t index)
{
    struct slice record = {0};
    record.data = blockq_reply_bytes(blockq_reply_element(records, index), &record.size);
    return record;
}

/* Only a push makes a block of several records. */
static blockq_request *records_request(const struct upload *upload, const blockq_reply *records)
{
    if (blockq_reply_count(records) == 1) {
        return block_request(upload, record_at(records, 0));
    }
    blockq_request *request = append_request(upload, "QUEUE.PUSH");
    add_placement(request, upload->target);
    blockq_request_add_text(request, "RECORDS");
    for (size_t i = 0; i < blockq_reply_count(records); i++) {
        struct slice record = record_at(records, i);
        blockq_request_add_bytes(request, record.data, record.size);
    }
    return request;
}

static blockq_status submit(struct upload *upload, blockq_request *request, size_t counted_bytes)
{
    blockq_status status = blockq_client_send(upload->target->client, request);
    if (status != BLOCKQ_OK) {
        return status;
    }
    upload->sizes[upload->sent_blocks % UPLOAD_BLOCKS_MAX] = counted_bytes;
    upload->sent_blocks++;
    return settle(upload, UPLOAD_BLOCKS_MAX);
}

blockq_status upload_send(struct upload *upload, struct slice block)
{
    blockq_status status = settle(upload, upload->window - 1);
    return status == BLOCKQ_OK ? submit(upload, block_request(upload, block), block.size) : status;
}

blockq_status upload_send_records(struct upload *upload, const blockq_reply *records)
{
    blockq_status status = settle(upload, upload->window > 1 ? UPLOAD_BLOCKS_MAX - 1 : 0);
    return status == BLOCKQ_OK ? submit(upload, records_request(upload, records), 0) : status;
}

blockq_status upload_confirm(struct upload *upload)
{
    return settle(upload, 0);
}

blockq_status upload_copy(struct upload *upload, blockq_request *copy)
{
    const struct target *target = upload->target;
    blockq_request_add_option(copy, "TO-VERSION", target->version);
    char key[KEY_BYTES_MAX + 1];
    snprintf(key, sizeof key, "%s:copy:%" PRIu64, upload->key_prefix, upload->copies++);
    request_add_pair(copy, "KEY", key);
    blockq_request_set_dedup_window(copy, target->dedup_window_ms);

    uint64_t copied = 0;
    blockq_status status = client_call_for_number(target->client, copy, &copied);
    upload->sent_blocks += copied;
    upload->confirmed_blocks += copied;
    return status;
}
