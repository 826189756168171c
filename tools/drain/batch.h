/* The step that a drain repeats: encode leased blocks, make the copy safe, and only then ack. */
#ifndef TOOLS_DRAIN_BATCH_H
#define TOOLS_DRAIN_BATCH_H

#include "client/blockq.h"
#include "tools/drain/output.h"

struct drain_totals {
    uint64_t blocks;
    uint64_t records;
    uint64_t bytes;
};

struct drain {
    blockq_client *client;
    const char *queue;
    const struct format *format;
    struct output output;
    struct buffer encoded;
    struct drain_totals written;
    uint64_t acked_blocks;
    bool broker_failed;
};

/*
 * Drains the blocks of a reply to QUEUE.LEASE, which has at least one. Those that it cannot write
 * are released. A failure is reported.
 */
enum exit_code batch_drain(struct drain *drain, const blockq_reply *reply);

#endif
