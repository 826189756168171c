/* The step that a drain repeats: encode leased blocks, make the copy safe, and only then ack. */
#ifndef TOOLS_CLI_DRAIN_BATCH_H
#define TOOLS_CLI_DRAIN_BATCH_H

#include "client/blockq.h"
#include "tools/cli/drain/output.h"

struct drain_totals {
    uint64_t blocks;
    uint64_t records;
    uint64_t bytes;
};

static inline void drain_totals_add(struct drain_totals *totals, struct drain_totals more)
{
    totals->blocks += more.blocks;
    totals->records += more.records;
    totals->bytes += more.bytes;
}

struct drain {
    blockq_client *client;
    const char *queue;
    struct drain_totals written;
    uint64_t acked_blocks;
    bool broker_failed;

    /* With --out. */
    const struct format *format;
    struct output output;
    struct buffer encoded;

    /* With --archive. */
    const char *folder;
    uint64_t segments;
    uint64_t settled_blocks; /* that an earlier run sealed, and left in the queue */
};

/* Leases more blocks. Sets the reply, which may be empty, or reports a failure. */
struct fetcher {
    enum exit_code (*fetch)(void *context, blockq_reply **reply);
    void *context;
};

/*
 * Drains the blocks of a reply to QUEUE.LEASE, which has at least one. Those that it cannot write
 * are released. A failure is reported.
 *
 * While a large batch goes to a file, the next is fetched into `*ahead`, so that the disk and the
 * broker work at the same time. Unless it goes on to drain that, the caller must release it.
 */
enum exit_code batch_drain(struct drain *drain, const blockq_reply *reply, struct fetcher fetcher,
                           blockq_reply **ahead);

/* Gives back blocks that will not be drained. */
enum exit_code batch_release(struct drain *drain, const blockq_reply *reply);

#endif
