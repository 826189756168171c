#include "client/calls/lease.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "client/dispatch/client.h"
#include "client/wire/reply.h"
#include "common/records/id.h"
#include "common/sorted.h"

/* The keys of a lease, in the order of the broker's reply. */
enum field {
    FIELD_NAME,
    FIELD_TOKEN,
    FIELD_VERSION,
    FIELD_BLOCK,
    FIELD_TIME,
    FIELD_DELIVERIES,
    FIELD_TTL,
    FIELD_LAST,
    FIELD_ORDERED,
    FIELD_EXPIRED,
    FIELD_PRIORITY,
    FIELD_GROUP,
    FIELD_REASON,
    FIELD_LENGTH,
    FIELD_INDEXES,
    FIELD_ATTRIBUTES,
    FIELD_RECORDS,
    FIELD_COUNT,
};

static const char *const KEYS[FIELD_COUNT] = {
    [FIELD_NAME] = "name",         [FIELD_TOKEN] = "token",
    [FIELD_VERSION] = "version",   [FIELD_BLOCK] = "block",
    [FIELD_TIME] = "time",         [FIELD_DELIVERIES] = "deliveries",
    [FIELD_TTL] = "ttl",           [FIELD_LAST] = "last",
    [FIELD_ORDERED] = "ordered",   [FIELD_EXPIRED] = "expired",
    [FIELD_PRIORITY] = "priority", [FIELD_GROUP] = "group",
    [FIELD_REASON] = "reason",     [FIELD_LENGTH] = "length",
    [FIELD_INDEXES] = "indexes",   [FIELD_ATTRIBUTES] = "attributes",
    [FIELD_RECORDS] = "records",
};

/*
 * With MAX, `records` has only those of the delivery, and `indexes` their places in the block.
 * Without it, `records` has the block's length, with nulls for the others.
 */
struct blockq_lease {
    blockq_reply *reply;            /* NULL once the records are dropped */
    const blockq_reply *records;    /* likewise */
    const blockq_reply *attributes; /* likewise; parallel to them, or NULL if the block has none */
    uint64_t numbers[FIELD_COUNT];
    bool is_sparse;      /* `records` has only those of the delivery */
    size_t delivered;    /* how many those are */
    uint32_t *indexes;   /* theirs, rising; NULL if they are all of `records`, from 0 */
    struct slice reason; /* the data of each is NULL if the lease has none */
    struct slice queue;
    struct slice group;
    char texts[]; /* the token, and then those three, each with a NUL */
};

/* Each search begins after the last key found, so the broker's order takes one pass over the keys.
 */
static void find_fields(const blockq_reply *map, const blockq_reply *fields[FIELD_COUNT])
{
    size_t next = 0;
    for (size_t i = 0; blockq_reply_key(map, i) != NULL; i++) {
        const char *key = blockq_reply_key(map, i);
        for (size_t tried = 0; tried < FIELD_COUNT; tried++) {
            size_t field = next++ % FIELD_COUNT;
            if (key[0] == KEYS[field][0] && strcmp(key, KEYS[field]) == 0) {
                fields[field] = blockq_reply_element(map, i);
                break;
            }
        }
    }
}

static bool has_valid_indexes(const blockq_reply *const *fields)
{
    const blockq_reply *indexes = fields[FIELD_INDEXES];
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
           count == blockq_reply_count(fields[FIELD_RECORDS]);
}

static bool is_lease(const blockq_reply *const *fields)
{
    return blockq_reply_type(fields[FIELD_TOKEN]) == BLOCKQ_TYPE_BYTES &&
           blockq_reply_type(fields[FIELD_RECORDS]) == BLOCKQ_TYPE_ARRAY &&
           blockq_reply_integer(fields[FIELD_TTL]) > 0 && has_valid_indexes(fields);
}

static bool is_present(const blockq_reply *records, size_t at)
{
    return blockq_reply_type(blockq_reply_element(records, at)) == BLOCKQ_TYPE_BYTES;
}

/* False if memory ran out. */
static bool find_indexes(blockq_lease *lease, const blockq_reply *listed)
{
    size_t count = blockq_reply_count(lease->records);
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

/* Copies a field's bytes and their NUL, and moves `next` past them. */
static struct slice copy_text(const blockq_reply *field, char **next)
{
    struct slice text = reply_as_slice(field);
    if (text.data != NULL) {
        text.data = memcpy(*next, text.data, text.size + 1);
        *next += text.size + 1;
    }
    return text;
}

/* It copies all but the records. NULL if memory ran out. */
static blockq_lease *copy_fields(const blockq_reply *const *fields)
{
    static const enum field TEXTS[] = {FIELD_TOKEN, FIELD_REASON, FIELD_NAME, FIELD_GROUP};

    size_t size = sizeof(blockq_lease);
    for (size_t i = 0; i < COUNT_OF(TEXTS); i++) {
        size += reply_as_slice(fields[TEXTS[i]]).size + 1;
    }
    blockq_lease *lease = calloc(1, size);
    if (lease == NULL) {
        return NULL;
    }

    char *next = lease->texts;
    copy_text(fields[FIELD_TOKEN], &next);
    lease->reason = copy_text(fields[FIELD_REASON], &next);
    lease->queue = copy_text(fields[FIELD_NAME], &next);
    lease->group = copy_text(fields[FIELD_GROUP], &next);
    for (enum field field = FIELD_VERSION; field < FIELD_COUNT; field++) {
        lease->numbers[field] = (uint64_t)blockq_reply_integer(fields[field]);
    }
    return lease;
}

blockq_status lease_open(blockq_reply *reply, size_t index, blockq_lease **lease,
                         struct failure *failure)
{
    const blockq_reply *fields[FIELD_COUNT] = {0};
    find_fields(blockq_reply_element(reply, index), fields);
    *lease = NULL;
    if (!is_lease(fields)) {
        return failure_set(failure, BLOCKQ_PROTOCOL, "the reply to QUEUE.LEASE holds no lease");
    }
    blockq_lease *opened = copy_fields(fields);
    if (opened == NULL) {
        return failure_no_memory(failure);
    }

    opened->reply = reply_share(reply);
    opened->records = fields[FIELD_RECORDS];
    opened->attributes = fields[FIELD_ATTRIBUTES];
    if (!find_indexes(opened, fields[FIELD_INDEXES])) {
        blockq_lease_free(opened);
        return failure_no_memory(failure);
    }
    if (!opened->is_sparse) {
        opened->numbers[FIELD_LENGTH] = blockq_reply_count(opened->records);
    }
    *lease = opened;
    return BLOCKQ_OK;
}

void lease_drop_records(blockq_lease *lease)
{
    blockq_reply_free(lease->reply);
    lease->reply = NULL;
    lease->records = NULL;
    lease->attributes = NULL;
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
    return lease->texts;
}

uint32_t blockq_lease_version(const blockq_lease *lease)
{
    return (uint32_t)lease->numbers[FIELD_VERSION];
}

uint64_t blockq_lease_block(const blockq_lease *lease)
{
    return lease->numbers[FIELD_BLOCK];
}

uint64_t blockq_lease_time_us(const blockq_lease *lease)
{
    return lease->numbers[FIELD_TIME];
}

uint64_t blockq_lease_deliveries(const blockq_lease *lease)
{
    return lease->numbers[FIELD_DELIVERIES];
}

uint64_t blockq_lease_ttl_ms(const blockq_lease *lease)
{
    return lease->numbers[FIELD_TTL];
}

bool blockq_lease_is_last(const blockq_lease *lease)
{
    return lease->numbers[FIELD_LAST] != 0;
}

bool blockq_lease_is_ordered(const blockq_lease *lease)
{
    return lease->numbers[FIELD_ORDERED] != 0;
}

bool blockq_lease_is_expired(const blockq_lease *lease)
{
    return lease->numbers[FIELD_EXPIRED] != 0;
}

const char *blockq_lease_reason(const blockq_lease *lease)
{
    return lease->reason.data;
}

const char *blockq_lease_queue(const blockq_lease *lease)
{
    return lease->queue.data;
}

unsigned blockq_lease_priority(const blockq_lease *lease)
{
    return (unsigned)lease->numbers[FIELD_PRIORITY];
}

const char *blockq_lease_group(const blockq_lease *lease, size_t *size)
{
    if (size != NULL) {
        *size = lease->group.size;
    }
    return lease->group.data;
}

size_t blockq_lease_count(const blockq_lease *lease)
{
    return (size_t)lease->numbers[FIELD_LENGTH];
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
    for (size_t at = 0; at < blockq_reply_count(lease->attributes); at++) {
        const blockq_reply *attributes = blockq_reply_element(lease->attributes, at);
        for (size_t nth = 0; nth < blockq_reply_count(attributes); nth++) {
            bytes += reply_as_slice(blockq_reply_element(attributes, nth)).size;
        }
    }
    return bytes;
}

/* The element for the record at `index`, in `records` or in an array that is parallel to it. */
static const blockq_reply *element_for(const blockq_lease *lease, const blockq_reply *array,
                                       size_t index)
{
    return blockq_reply_element(
        array, lease->is_sparse ? sorted_find(lease->indexes, lease->delivered, index) : index);
}

const char *blockq_lease_record(const blockq_lease *lease, size_t index, size_t *size)
{
    return blockq_reply_bytes(element_for(lease, lease->records, index), size);
}

const char *blockq_lease_attribute(const blockq_lease *lease, size_t index, const char *key,
                                   size_t *size)
{
    const blockq_reply *attributes = element_for(lease, lease->attributes, index);
    return blockq_reply_bytes(blockq_reply_find(attributes, key), size);
}

const char *blockq_lease_attribute_at(const blockq_lease *lease, size_t index, size_t nth,
                                      const char **key, size_t *size)
{
    const blockq_reply *attributes = element_for(lease, lease->attributes, index);
    if (key != NULL) {
        *key = blockq_reply_key(attributes, nth);
    }
    return blockq_reply_bytes(blockq_reply_element(attributes, nth), size);
}

const char *blockq_lease_record_id(const blockq_lease *lease, size_t index,
                                   char id[BLOCKQ_RECORD_ID_SIZE])
{
    struct record_id place = {blockq_lease_version(lease), blockq_lease_block(lease), index};
    snprintf(id, BLOCKQ_RECORD_ID_SIZE, "%s", record_id_format(place).text);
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
