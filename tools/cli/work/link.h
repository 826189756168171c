/* A connection to the broker that never blocks. The library mends it, and resends what was lost. */
#ifndef TOOLS_CLI_WORK_LINK_H
#define TOOLS_CLI_WORK_LINK_H

#include "client/blockq.h"
#include "tools/cli/work/console.h"

struct link {
    blockq_client *client;
    struct console *console;
    blockq_status refusal; /* the latest that was reported, so as not to repeat it */
    uint64_t resume_at_ms; /* nothing is sent before this */
};

/* Whether a new batch of requests may go out: the last is answered, and no pause is running. */
bool link_is_ready(const struct link *link, uint64_t now_ms);

/* Whether requests are waiting for a connection. */
bool link_is_down(const struct link *link);

/* BLOCKQ_AGAIN if there is no further answer yet. */
blockq_status link_receive(struct link *link, blockq_reply **reply);

/* If the failure may pass, as a full disk does: reports it, starts a pause, and returns true. */
bool link_ride_out(struct link *link, blockq_status status, uint64_t now_ms);

#endif
