/* push --wait: remembers the blocks that were pushed, and waits until they are finished. */
#ifndef TOOLS_CLI_PUSH_WAIT_H
#define TOOLS_CLI_PUSH_WAIT_H

#include "common/buffer.h"
#include "tools/cli/arguments/command.h"

/* Zeroed, it has no blocks. */
struct awaited {
    struct buffer ranges; /* of consecutive blocks */
    uint64_t blocks;

    /* What the wait has found. */
    bool is_finished;
    uint64_t dead; /* records */
};

void awaited_free(struct awaited *awaited);

/* Notes the block of a stored record. */
void awaited_add(struct awaited *awaited, const char *id);

/* Reports a queue that cannot be waited for, so that nothing is pushed to it. */
enum exit_code wait_check(blockq_client *client, const char *queue, bool is_topic);

/* Ends early at a stop signal or a failure, which it reports, as it does dead records. */
enum exit_code wait_for_blocks(blockq_client *client, const char *queue, struct awaited *awaited);

#endif
