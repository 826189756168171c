/*
 * Runs the broker's bulk commands, which can take long, so that a signal stops them and a second
 * run does the rest. All of these report their failures, with what to do next.
 */
#ifndef TOOLS_CLI_TRANSFER_BULK_H
#define TOOLS_CLI_TRANSFER_BULK_H

#include "common/bounds.h"
#include "tools/cli/arguments/command.h"
#include "tools/cli/terminal/stop.h"

/* An idempotency key, which makes a write safe to send again. */
struct key {
    char text[KEY_BYTES_MAX + 1];
};

/* The value of a --key option, or without one, a random key. */
enum exit_code key_choose(const struct option_value *option, struct key *key);

/* Chooses a key for a call, which is then resent only while the target remembers it. */
enum exit_code key_add(blockq_client *client, blockq_options *options, const char *target,
                       const struct option_value *option, struct key *key);

/* These go around a call that is simply run again to do the rest. A failed start needs no finish.
 */
enum exit_code bulk_start(const struct invocation *call, struct ticker *watchdog);
enum exit_code bulk_finish(const struct invocation *call, struct ticker *watchdog,
                           blockq_status status);

/* A call that appends blocks to another name, and needs the same key to do only the rest. */
struct bulk_transfer {
    blockq_status (*run)(blockq_client *client, const char *from, const char *to,
                         const blockq_options *options, uint64_t *blocks);
    const char *from;
    const char *to;
    const char *verb;               /* for the result, such as "copied" */
    const struct option_value *key; /* the --key option */
    uint64_t blocks;                /* set by the call */
};

/* Makes the call with the forwarded options, and prints the result. */
enum exit_code bulk_transfer(const struct invocation *call, struct bulk_transfer *transfer);

struct move {
    const char *from;
    const char *to;
    const struct option_value *version; /* of `from`; may be NULL */
    const char *origin;                 /* leaves the dead letters of other queues; may be NULL */
    uint64_t until_us;                  /* blocks that entered later stay */
    uint64_t blocks_max;                /* UINT64_MAX for all */
    bool split;
    bool parked_only;
};

/* Moves blocks within a shard, in several calls so that it can show progress. */
enum exit_code bulk_move(blockq_client *client, const struct move *move, uint64_t *moved);

#endif
