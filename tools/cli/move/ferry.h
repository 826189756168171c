/* A move to another shard, which no broker can do, so that the records pass through this process.
 */
#ifndef TOOLS_CLI_MOVE_FERRY_H
#define TOOLS_CLI_MOVE_FERRY_H

#include "tools/cli/move/move.h"
#include "tools/cli/queue/state.h"

/* As move_blocks, without an `origin`. `state` is that of the source. */
enum exit_code ferry_blocks(const struct invocation *call, const struct move *move,
                            const struct queue_state *state, uint64_t *moved);

#endif
