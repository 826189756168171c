#include "client/calls/lease.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "client/dispatch/client.h"
#include "client/wire/reply.h"

/*
 * With MAX, `records` has only those of the delivery, and `indexes` their places in the block.
 * Without it, `records` has the block's length, with nulls for the others.
 */
struct blockq_lease {
    blockq_reply *reply;
    const blockq_reply *fields;
    const blockq_reply *records; /* NULL once they are dropped */
    size_t length;               /* of `records` */
    bool is_sparse;              /* `records` has only those of the delivery */
    size_t delivered;            /* how many those are */
    uint32_t *indexes;           /* theirs, rising; NULL if they are all of `records`, from 0 */
};

static bool has_valid_indexes(const blockq_reply *fields)
{
    const blockq_reply *indexes = blockq_reply_find(fields, "indexes");
    size_t count = blockq_reply_count(indexes);
    int64_t previous = -1;
    for (size_t i = 0; i < count; i++) {
        int64_t index = blockq_reply_integer(blockq_reply_element(indexes, i));
        if (index <= previous || index > UINT32_MAX) {
            return false;
        }
        previous = index;
    }
    return blockq_reply_type(indexes) == BLOCKQ_TYPE_NULL ||
           count == blockq_reply_count(blockq_reply_find(fields, "records"));
}

static bool is_lease(const blockq_reply *fields)
{
    return blockq_reply_type(blockq_reply_find(fields, "token")) == BLOCKQ_TYPE_BYTES &&
           blockq_reply_type(blockq_reply_find(fields, "records")) == BLOCKQ_TYPE_ARRAY &&
           blockq_reply_integer(blockq_reply_find(fields, "ttl")) > 0 && has_valid_indexes(fields);
}

static bool is_present(const blockq_reply *records, size_t at)
{
    return blockq_reply_type(blockq_reply_element(records, at)) == BLOCKQ_TYPE_BYTES;
}

/* False if memory ran out. */
static bool find_indexes(blockq_lease *lease)
{
    const blockq_reply *listed = blockq_reply_find(lease->fields, "indexes");
    size_t count = lease->length;
    lease->is_sparse = blockq_reply_count(listed) > 0;
    while (!lease->is_sparse && is_present(lease->records, lease->delivered)) {
        lease->delivered++;
    }
    if (lease->delivered == count) {
        return true;
    }

    lease->delivered = 0;
    lease->indexes = malloc(count * sizeof *lease->indexes);
    for (size_t at = 0; lease->indexes != NULL && at < count; at++) {
        if (lease->is_sparse) {
            lease->indexes[lease->delivered++] =
                (uint32_t)blockq_reply_integer(blockq_reply_element(listed, at));
        } else if (is_present(lease->records, at)) {
            lease->indexes[lease->delivered++] = (uint32_t)at;
        }
    }
    return lease->indexes != NULL;
}

blockq_status lease_open(blockq_reply *reply, size_t index, blockq_lease **lease,
                         struct failure *failure)
{
    const blockq_reply *fields = blockq_reply_element(reply, index);
    *lease = NULL;
    if (!is_lease(fields)) {
        return failure_set(failure, BLOCKQ_PROTOCOL, "the reply to QUEUE.LEASE holds no lease");
    }
    blockq_lease *opened = malloc(sizeof *opened);
    if (opened == NULL) {
        return failure_no_memory(failure);
    }

    *opened = (blockq_lease){
        .reply = reply_share(reply),
        .fields = fields,
        .records = blockq_reply_find(fields, "records"),
        .length = blockq_reply_count(blockq_reply_find(fields, "records")),
    };
    if (!find_indexes(opened)) {
        blockq_lease_free(opened);
        return failure_no_memory(failure);
    }
    *lease = opened;
    return BLOCKQ_OK;
}

blockq_status lease_drop_records(blockq_lease *lease, struct failure *failure)
{
    blockq_reply *fields = NULL;
    if (reply_copy_flat(lease->fields, &fields, failure) != BLOCKQ_OK) {
        return failure->status;
    }
    blockq_reply_free(lease->reply);
    lease->reply = fields;
    lease->fields = fields;
    lease->records = NULL;
    return BLOCKQ_OK;
}

blockq_lease *blockq_lease_new(blockq_reply *reply, size_t index)
{
    blockq_lease *lease = NULL;
    struct failure ignored;
    lease_open(reply, index, &lease, &ignored);
    return lease;
}

void blockq_lease_free(blockq_lease *lease)
{
    if (lease != NULL) {
        blockq_reply_free(lease->reply);
        free(lease->indexes);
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

bool blockq_lease_is_last(const blockq_lease *lease)
{
    return reply_number(lease->fields, "last") != 0;
}

bool blockq_lease_is_ordered(const blockq_lease *lease)
{
    return reply_number(lease->fields, "ordered") != 0;
}

bool blockq_lease_is_expired(const blockq_lease *lease)
{
    return reply_number(lease->fields, "expired") != 0;
}

const char *blockq_lease_reason(const blockq_lease *lease)
{
    return reply_slice(lease->fields, "reason").data;
}

size_t blockq_lease_count(const blockq_lease *lease)
{
    return lease->is_sparse ? (size_t)reply_number(lease->fields, "length") : lease->length;
}

size_t blockq_lease_delivered(const blockq_lease *lease)
{
    return lease->delivered;
}

size_t blockq_lease_index(const blockq_lease *lease, size_t nth)
{
    if (nth >= lease->delivered) {
        return SIZE_MAX;
    }
    return lease->indexes != NULL ? lease->indexes[nth] : nth;
}

const char *lease_nth_record(const blockq_lease *lease, size_t nth, size_t *size)
{
    size_t at = lease->is_sparse ? nth : blockq_lease_index(lease, nth);
    return blockq_reply_bytes(blockq_reply_element(lease->records, at), size);
}

size_t lease_sum_bytes(const blockq_lease *lease)
{
    size_t bytes = 0;
    for (size_t nth = 0; nth < blockq_lease_delivered(lease); nth++) {
        size_t size = 0;
        lease_nth_record(lease, nth, &size);
        bytes += size;
    }
    return bytes;
}

/* Which of a sparse lease's records has the index, or SIZE_MAX. */
static size_t find_nth(const blockq_lease *lease, size_t index)
{
    size_t low = 0;
    size_t high = lease->delivered;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (lease->indexes[middle] < index) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low < lease->delivered && lease->indexes[low] == index ? low : SIZE_MAX;
}

const char *blockq_lease_record(const blockq_lease *lease, size_t index, size_t *size)
{
    size_t at = lease->is_sparse ? find_nth(lease, index) : index;
    return blockq_reply_bytes(blockq_reply_element(lease->records, at), size);
}

const char *blockq_lease_record_id(const blockq_lease *lease, size_t index,
                                   char id[BLOCKQ_RECORD_ID_SIZE])
{
    snprintf(id, BLOCKQ_RECORD_ID_SIZE, "%" PRIu32 "-%" PRIu64 "-%zu", blockq_lease_version(lease),
             blockq_lease_block(lease), index);
    return id;
}

static blockq_status take_first(blockq_reply *reply, blockq_lease **lease, struct failure *failure)
{
    bool is_empty = blockq_reply_type(reply) == BLOCKQ_TYPE_ARRAY && blockq_reply_count(reply) == 0;
    return is_empty ? BLOCKQ_OK : lease_open(reply, 0, lease, failure);
}

blockq_status blockq_queue_lease(blockq_client *client, const char *queue, uint64_t ttl_ms,
                                 uint64_t wait_ms, blockq_lease **lease)
{
    blockq_request *request = request_about("QUEUE.LEASE", queue);
    if (ttl_ms > 0) {
        blockq_request_add_option(request, "TTL", ttl_ms);
    }
    blockq_request_add_option(request, "WAIT", wait_ms);

    blockq_reply *reply = NULL;
    blockq_status status = blockq_client_call(client, request, &reply);
    if (lease != NULL) {
        *lease = NULL;
        status = status == BLOCKQ_OK ? take_first(reply, lease, &client->failure) : status;
    }
    blockq_reply_free(reply);
    return status;
}
