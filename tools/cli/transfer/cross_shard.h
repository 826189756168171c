/*
 * A move to another shard. No broker can do it, so the records pass through this process. Each
 * block is pushed with a key that only it has, and leaves its source once the push is confirmed. So
 * it is never lost, and a later run does not store it again. All of a plain block's unfinished
 * records move together, or none, and the key names the block. Where a lease with MAX has only some
 * of a block, the key names those records.
 */
#ifndef TOOLS_CLI_TRANSFER_CROSS_SHARD_H
#define TOOLS_CLI_TRANSFER_CROSS_SHARD_H

#include "tools/cli/queue/state.h"
#include "tools/cli/transfer/bulk.h"

/* As bulk_move, without an `origin`. The source is the first operand, and `state` is its state. */
enum exit_code cross_shard_move(const struct invocation *call, const struct move *move,
                                const struct queue_state *state, struct moved *moved);

/* After a move that was not cut short, says why records may have stayed that no worker holds. */
void cross_shard_note_left(const struct move *move, const struct queue_state *left);

#endif
