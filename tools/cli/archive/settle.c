#include "tools/cli/archive/settle.h"

#include "common/disk.h"
#include "tools/cli/admin/local.h"
#include "tools/cli/frame/broker.h"

/* The guard spares a block that has since been written with the same id. */
static blockq_request *delete_request(const struct drain *drain, const struct segment_key *key)
{
    blockq_request *request = broker_request("BLOCK.DELETE", drain->queue);
    blockq_request_add_number(request, key->block);
    blockq_request_add_option(request, "VERSION", key->version);
    blockq_request_add_option(request, "IF-TIME", key->time);
    return request;
}

static enum exit_code receive_all(struct drain *drain, uint64_t *deleted)
{
    blockq_client *client = drain->client;
    while (blockq_client_pending(client) > 0) {
        blockq_status status = blockq_client_receive(client, BLOCKQ_FOREVER, NULL);

        /* In doubt on a live connection is a resend that found the block gone. */
        bool was_gone = status == BLOCKQ_CONFLICT || status == BLOCKQ_NOTFOUND ||
                        (status == BLOCKQ_IN_DOUBT && blockq_client_is_connected(client));
        if (status != BLOCKQ_OK && !was_gone) {
            drain->broker_failed = true;
            return broker_check(client, status);
        }
        *deleted += status == BLOCKQ_OK;
    }
    return EXIT_OK;
}

enum exit_code settle_segment(struct drain *drain, struct segment *segment, uint64_t *deleted)
{
    struct buffer value = {0};
    struct segment_entry entry;
    struct error error;

    /* Its drain may have died between naming it and syncing the name. */
    enum status status = disk_sync_parent(segment->path.text, &error);
    enum exit_code code = EXIT_OK;
    while (status == STATUS_OK && code == EXIT_OK &&
           (status = segment_next(segment, &entry, &error)) == STATUS_OK &&
           (status = segment_read(segment, &entry, &value, &error)) == STATUS_OK) {
        blockq_request *request = delete_request(drain, &entry.key);
        code = broker_check(drain->client, blockq_client_send(drain->client, request));
        if (code == EXIT_OK && blockq_client_pending(drain->client) == REPLY_COUNT_MAX) {
            code = receive_all(drain, deleted);
        }
    }
    buffer_free(&value);

    if (code == EXIT_OK) {
        code = receive_all(drain, deleted);
    }
    return code != EXIT_OK || status == STATUS_NOTFOUND ? code : local_check(status, &error);
}
