/*
 * Decides how long to wait for a broker that sends nothing. There are three limits:
 *
 *   timeout        the connection counts as lost
 *   leader probe   in a cluster, a second connection asks the other brokers who leads. Silence
 *                  proves nothing, since a leader may be busy or hold a long poll, so it is left
 *                  only for a broker that itself says that it leads
 *   stall          a client that keeps a lease alive replaces the connection early
 *
 * `awaited` is always the oldest outstanding request.
 */
#ifndef CLIENT_DISPATCH_SILENCE_H
#define CLIENT_DISPATCH_SILENCE_H

#include "client/cluster/dialer.h"

/* It starts zeroed, and must stay where it is. */
struct silence {
    struct connection probe;
    size_t dialed;               /* candidates that the probe has tried */
    uint64_t asked_ms;           /* how long it has asked on its present connection */
    struct address next_address; /* for it to dial next, unless its host is empty */
    uint64_t probe_ms;           /* when its next step is due */
    unsigned stalls;             /* connections replaced since the last outcome */
};

/* When the first of the limits is reached. */
uint64_t silence_deadline(const struct silence *silence, const struct dialer *dialer,
                          const struct traits *awaited);

/* AGAIN, or the failure of a connection that timed out or whose broker no longer leads. */
blockq_status silence_check(struct silence *silence, struct dialer *dialer,
                            const struct traits *awaited, struct failure *failure);

bool silence_is_stalled(const struct silence *silence, const struct dialer *dialer,
                        const struct traits *awaited);

/* The broker has answered. The probe keeps an idle connection for the next silence. */
void silence_end(struct silence *silence);

void silence_close(struct silence *silence);

#endif
