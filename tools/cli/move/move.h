/* Moves blocks in steps, so that a long move can show progress and be stopped. */
#ifndef TOOLS_CLI_MOVE_MOVE_H
#define TOOLS_CLI_MOVE_MOVE_H

#include "tools/cli/frame/command.h"

struct move {
    const char *from;
    const char *to;
    const struct option_value *version; /* of `from`; may be NULL */
    const char *origin;                 /* leaves the dead letters of other queues; may be NULL */
    uint64_t until_us;                  /* blocks that entered later stay */
    uint64_t blocks_max;
    bool split;
    bool parked_only;
};

/* The limit that a --count option sets. */
uint64_t move_limit(const struct option_value *count);

/* A failure is reported, with how far the move got. */
enum exit_code move_blocks(blockq_client *client, const struct move *move, uint64_t *moved);

#endif
