/*
 * Forwards a RESP client's requests, and passes the replies on as they arrive. Those that follow
 * in the input, and are for the same leader, go together with the first: they are its batch.
 */
#ifndef BROKER_NET_RELAY_H
#define BROKER_NET_RELAY_H

#include "broker/call/command.h"

/* A zeroed one is idle. Bytes are counted in the input, from the first request that is left. */
struct relay {
    size_t batch_bytes;
    bool is_read;           /* all of the batch is */
    bool is_repeatable;     /* likewise */
    size_t dropped_replies; /* those to MULTI and to its commands, which the client has had */
    bool has_begun_reply;   /* the client has a part of it */

    size_t doubtful_bytes; /* writes that a leader had when it was lost */
    bool fails_doubtful;   /* those are not sent again */
};

/*
 * Takes a step of the request, which is the start of the input: here, or by forwarding it. It
 * appends the reply, or a part of that, to `out`.
 */
struct outcome relay_step(struct relay *relay, struct session *session,
                          const struct request *request, struct slice input,
                          enum wait_policy wait_policy, struct buffer *out);

#endif
