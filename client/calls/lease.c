#include "client/calls/lease.h"

#include <stdlib.h>

#include "client/dispatch/client.h"
#include "client/wire/reply.h"

struct blockq_lease {
    blockq_reply *reply;
    const blockq_reply *fields;
    const blockq_reply *records;
};

static bool is_lease(const blockq_reply *fields)
{
    return blockq_reply_type(blockq_reply_find(fields, "token")) == BLOCKQ_TYPE_BYTES &&
           blockq_reply_type(blockq_reply_find(fields, "records")) == BLOCKQ_TYPE_ARRAY &&
           blockq_reply_integer(blockq_reply_find(fields, "ttl")) > 0;
}

blockq_lease *blockq_lease_new(blockq_reply *reply, size_t index)
{
    const blockq_reply *fields = blockq_reply_element(reply, index);
    blockq_lease *lease = is_lease(fields) ? malloc(sizeof *lease) : NULL;
    if (lease != NULL) {
        *lease = (blockq_lease){
            .reply = reply_share(reply),
            .fields = fields,
            .records = blockq_reply_find(fields, "records"),
        };
    }
    return lease;
}

void blockq_lease_free(blockq_lease *lease)
{
    if (lease != NULL) {
        blockq_reply_free(lease->reply);
        free(lease);
    }
}

const char *blockq_lease_token(const blockq_lease *lease)
{
    return blockq_reply_bytes(blockq_reply_find(lease->fields, "token"), NULL);
}

uint32_t blockq_lease_version(const blockq_lease *lease)
{
    return (uint32_t)reply_number(lease->fields, "version");
}

uint64_t blockq_lease_block(const blockq_lease *lease)
{
    return reply_number(lease->fields, "block");
}

uint64_t blockq_lease_time_us(const blockq_lease *lease)
{
    return reply_number(lease->fields, "time");
}

uint64_t blockq_lease_deliveries(const blockq_lease *lease)
{
    return reply_number(lease->fields, "deliveries");
}

uint64_t blockq_lease_ttl_ms(const blockq_lease *lease)
{
    return reply_number(lease->fields, "ttl");
}

size_t blockq_lease_count(const blockq_lease *lease)
{
    return blockq_reply_count(lease->records);
}

const char *blockq_lease_record(const blockq_lease *lease, size_t index, size_t *size)
{
    return blockq_reply_bytes(blockq_reply_element(lease->records, index), size);
}

static blockq_status take_first(blockq_reply *reply, blockq_lease **lease, struct failure *failure)
{
    if (blockq_reply_type(reply) == BLOCKQ_TYPE_ARRAY && blockq_reply_count(reply) == 0) {
        return BLOCKQ_OK;
    }
    if (!is_lease(blockq_reply_element(reply, 0))) {
        return failure_set(failure, BLOCKQ_PROTOCOL, "the reply to QUEUE.LEASE holds no lease");
    }
    *lease = blockq_lease_new(reply, 0);
    return *lease != NULL ? BLOCKQ_OK : failure_no_memory(failure);
}

blockq_status lease_block(blockq_client *client, const char *queue, struct number version,
                          uint64_t ttl_ms, uint64_t wait_ms, blockq_lease **lease)
{
    blockq_request *request = request_about("QUEUE.LEASE", queue);
    if (ttl_ms > 0) {
        blockq_request_add_option(request, "TTL", ttl_ms);
    }
    blockq_request_add_option(request, "WAIT", wait_ms);
    request_add_if_set(request, "VERSION", version);

    blockq_reply *reply = NULL;
    blockq_status status = blockq_client_call(client, request, &reply);
    if (lease != NULL) {
        *lease = NULL;
        status = status == BLOCKQ_OK ? take_first(reply, lease, &client->failure) : status;
    }
    blockq_reply_free(reply);
    return status;
}
