/*
 * Runs the broker's bulk commands, which can take long, so that a signal stops them and a second
 * run does the rest. All of these report their failures, with what to do next.
 */
#ifndef TOOLS_CLI_TRANSFER_BULK_H
#define TOOLS_CLI_TRANSFER_BULK_H

#include "common/bounds.h"
#include "tools/cli/arguments/command.h"
#include "tools/cli/queue/filter.h"
#include "tools/cli/terminal/stop.h"

/* An idempotency key, which makes a write safe to send again. */
struct key {
    char text[KEY_BYTES_MAX + 1];
};

/* The value of --key, or without one, a random key. */
enum exit_code key_choose(const struct invocation *call, struct key *key);

/* Adds such a key to the forwarded options. A call is resent only while the target remembers it. */
enum exit_code key_add(const struct invocation *call, const char *target, struct key *key);

/* For a call that is simply run again to do the rest: stops its watchdog, and checks its status. */
enum exit_code bulk_finish(struct watchdog *watchdog, blockq_status status);

/* A call that appends blocks to another name, and needs the same key to do only the rest. */
typedef blockq_status (*bulk_transfer_call)(blockq_client *client, const char *from, const char *to,
                                            const blockq_options *options, uint64_t *blocks);

/* Makes it from the first operand to the last, and prints the result after a verb like "copied". */
enum exit_code bulk_transfer(const struct invocation *call, bulk_transfer_call run,
                             const char *verb, uint64_t *blocks);

struct move {
    const char *from;
    const char *to;
    const struct option_value *version; /* of `from`; may be NULL */
    const char *origin;                 /* leaves the dead letters of other queues; may be NULL */
    uint64_t until_us;                  /* blocks that entered later stay */
    uint64_t blocks_max;                /* UINT64_MAX for all */
    bool split;
    bool parked_only;
    struct filter filter;
};

struct moved {
    uint64_t blocks; /* of the source, that gave records */
    uint64_t records;
};

/* Moves blocks within a shard, in several calls so that it can show progress. */
enum exit_code bulk_move(blockq_client *client, const struct move *move, struct moved *moved);

#endif
