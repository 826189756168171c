/*
 * Takes some blocks from a queue to one in another shard. Each is pushed with a key that only it
 * has, and leaves its source once the push is confirmed. So it is never lost, and a later run does
 * not store it again.
 */
#ifndef TOOLS_CLI_MOVE_SHIPMENT_H
#define TOOLS_CLI_MOVE_SHIPMENT_H

#include "tools/cli/move/move.h"

struct shipment {
    const struct move *move;
    const blockq_reply *blocks; /* a reply to QUEUE.LEASE or QUEUE.PEEK */
    size_t count;               /* of its first blocks */
};

/* Adds to `moved` those that went, and releases the others' leases. A failure is reported. */
enum exit_code shipment_deliver(blockq_client *client, const struct shipment *shipment,
                                uint64_t *moved);

#endif
