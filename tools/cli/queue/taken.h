/* Records that a drain or a move has taken from a block, and the push that stores them again. */
#ifndef TOOLS_CLI_QUEUE_TAKEN_H
#define TOOLS_CLI_QUEUE_TAKEN_H

#include "client/blockq.h"
#include "store/segment/block.h"
#include "tools/cli/terminal/exit_code.h"

/* A zeroed one is ready, and it can be used again and again. It points into the reply. */
struct taken {
    struct segment_block block;
    const uint32_t *indexes;   /* of each record, also where `block` has none */
    const blockq_reply *first; /* of the leases, or the peeked block */
    size_t leases;

    struct buffer record_list;
    struct buffer index_list;
    struct buffer attribute_list;
    struct buffer attribute_bytes;
};

/* Whether a lease or a peeked block has a priority, a group or attributes. */
bool block_has_properties(const blockq_reply *block);

/* Appends a reply's map of attributes, or null, as attributes.h encodes them. */
enum status attributes_from_reply(struct buffer *out, const blockq_reply *map, struct error *error);

/*
 * Reads the lease or peeked block at that position of a reply, and the leases after it that go on
 * in the same block. A failure is reported.
 */
enum exit_code taken_read(struct taken *taken, const blockq_reply *reply, size_t position);
void taken_free(struct taken *taken);

/* Ends a QUEUE.PUSH with the block's priority and group, and `count` records from `first`. */
void push_add_block(blockq_request *request, const struct segment_block *block, size_t first,
                    size_t count);

#endif
