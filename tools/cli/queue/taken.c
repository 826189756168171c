#include "tools/cli/queue/taken.h"

#include "common/records/attributes.h"
#include "tools/cli/calls/broker.h"
#include "tools/cli/calls/result.h"
#include "tools/cli/terminal/report.h"

bool block_has_properties(const blockq_reply *block)
{
    return field_number(block, "priority") > 0 || has_field(block, "group") ||
           has_field(block, "attributes");
}

enum status attributes_from_reply(struct buffer *out, const blockq_reply *map, struct error *error)
{
    struct slice pairs[2 * ATTRIBUTES_MAX];
    size_t count = blockq_reply_count(map);
    for (size_t i = 0; i < smaller(count, ATTRIBUTES_MAX); i++) {
        pairs[2 * i] = slice_of(blockq_reply_key(map, i));
        pairs[2 * i + 1] = reply_bytes(blockq_reply_element(map, i));
    }
    return count > 0 ? attributes_encode(out, pairs, count, error) : STATUS_OK;
}

/* The attributes get only their sizes, as their bytes may still move. */
static enum status add_attributes(struct taken *taken, const blockq_reply *map, struct error *error)
{
    size_t start = taken->attribute_bytes.size;
    enum status status = attributes_from_reply(&taken->attribute_bytes, map, error);
    struct slice attributes = slice_at(NULL, taken->attribute_bytes.size - start);
    buffer_append(&taken->attribute_list, &attributes, sizeof attributes);
    return status;
}

static enum status add_lease(struct taken *taken, const blockq_reply *lease, struct error *error)
{
    const blockq_reply *records = blockq_reply_find(lease, "records");
    const blockq_reply *indexes = blockq_reply_find(lease, "indexes");
    const blockq_reply *attributes = blockq_reply_find(lease, "attributes");
    size_t count = blockq_reply_count(records);
    struct slice *items = (void *)buffer_reserve(&taken->record_list, count * sizeof *items);
    uint32_t *places = (void *)buffer_reserve(&taken->index_list, count * sizeof *places);
    if (items == NULL || places == NULL) {
        return error_no_memory(error);
    }

    size_t added = 0;
    for (size_t i = 0; i < count; i++) {
        const blockq_reply *record = blockq_reply_element(records, i);
        if (blockq_reply_type(record) == BLOCKQ_TYPE_NULL) {
            continue;
        }
        items[added] = reply_bytes(record);
        places[added++] = indexes != NULL
                              ? (uint32_t)blockq_reply_integer(blockq_reply_element(indexes, i))
                              : (uint32_t)i;
        if (blockq_reply_count(attributes) > 0 &&
            add_attributes(taken, blockq_reply_element(attributes, i), error) != STATUS_OK) {
            return error->status;
        }
    }
    taken->record_list.size += added * sizeof *items;
    taken->index_list.size += added * sizeof *places;
    taken->block.records.count += added;
    taken->leases++;
    return taken->attribute_list.failed ? error_no_memory(error) : STATUS_OK;
}

static bool goes_on(const struct taken *taken, const blockq_reply *lease)
{
    const uint32_t *indexes = (void *)taken->index_list.data;
    size_t count = taken->block.records.count;
    return has_field(lease, "indexes") && count > 0 &&
           has_field(lease, "attributes") == has_field(taken->first, "attributes") &&
           field_number(lease, "version") == field_number(taken->first, "version") &&
           field_number(lease, "block") == field_number(taken->first, "block") &&
           block_record_index(lease, 0) > indexes[count - 1];
}

static void point_into_lists(struct taken *taken)
{
    struct records *records = &taken->block.records;
    records->items = (void *)taken->record_list.data;
    taken->indexes = (void *)taken->index_list.data;

    /* A lease with MAX does not say whether the block's other records are finished. */
    if (records->count < field_number(taken->first, "length")) {
        taken->block.indexes = (struct indexes){.items = taken->indexes, .count = records->count};
    }

    if (taken->attribute_bytes.size > 0) {
        const char *next = taken->attribute_bytes.data;
        records->attributes = (void *)taken->attribute_list.data;
        for (size_t i = 0; i < records->count; i++) {
            records->attributes[i].data = next;
            next += records->attributes[i].size;
        }
    }
}

enum exit_code taken_read(struct taken *taken, const blockq_reply *reply, size_t position)
{
    const blockq_reply *lease = blockq_reply_element(reply, position);
    taken->first = lease;
    taken->leases = 0;
    taken->block = (struct segment_block){
        .priority = (uint8_t)field_number(lease, "priority"),
        .group = reply_bytes(blockq_reply_find(lease, "group")),
    };
    buffer_truncate(&taken->record_list, 0);
    buffer_truncate(&taken->index_list, 0);
    buffer_truncate(&taken->attribute_list, 0);
    buffer_truncate(&taken->attribute_bytes, 0);

    struct error error;
    do {
        if (add_lease(taken, lease, &error) != STATUS_OK) {
            return report_failure(EXIT_FAILED, "%s", error.message);
        }
        lease = blockq_reply_element(reply, position + taken->leases);
    } while (goes_on(taken, lease));
    point_into_lists(taken);
    return EXIT_OK;
}

void taken_free(struct taken *taken)
{
    buffer_free(&taken->record_list);
    buffer_free(&taken->index_list);
    buffer_free(&taken->attribute_list);
    buffer_free(&taken->attribute_bytes);
}

static void add_bytes(blockq_request *request, struct slice bytes)
{
    blockq_request_add_bytes(request, bytes.data, bytes.size);
}

static void add_entry_attributes(blockq_request *request, struct slice attributes)
{
    struct attribute attribute;
    blockq_request_add_number(request, attributes_count(attributes));
    while (attributes_take(&attributes, &attribute)) {
        add_bytes(request, attribute.key);
        add_bytes(request, attribute.value);
    }
}

void push_add_block(blockq_request *request, const struct segment_block *block, size_t first,
                    size_t count)
{
    if (block->priority > 0) {
        blockq_request_add_option(request, "PRIORITY", block->priority);
    }
    if (block->group.size > 0) {
        blockq_request_add_text(request, "GROUP");
        add_bytes(request, block->group);
    }

    const struct records *records = &block->records;
    blockq_request_add_text(request, records->attributes != NULL ? "ENTRIES" : "RECORDS");
    for (size_t i = first; i < first + count; i++) {
        if (records->attributes != NULL) {
            add_entry_attributes(request, records->attributes[i]);
        }
        add_bytes(request, records->items[i]);
    }
}
