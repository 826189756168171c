/* Finds the socket addresses of other brokers, without ever blocking the loop. */
#ifndef BROKER_FORWARD_RESOLVER_H
#define BROKER_FORWARD_RESOLVER_H

#include "common/address.h"
#include "common/thread.h"

/* Enough for each shard's leader, and for the one before it. */
#define RESOLVED_MAX 128

struct resolved {
    struct address address;
    struct addrinfo *found; /* or NULL */
    int cause;              /* of the last lookup, as getaddrinfo returned it */
    uint64_t found_ms;      /* 0 until the first lookup has ended */
    size_t choice;          /* which of several to dial; it rises after a failure */
};

/* Start it zeroed. */
struct resolver {
    struct resolved entries[RESOLVED_MAX];
    struct thread *thread; /* NULL until a host has a name */
    struct resolved job;   /* the thread's, while it is busy */
    bool is_busy;
};

/*
 * The address to dial, which lasts until the next call. NULL if the host is unknown, or is still
 * being looked up. `choice` is for resolver_pass_over.
 */
const struct addrinfo *resolver_find(struct resolver *resolver, const struct address *address,
                                     size_t *choice, struct error *error);

/* After a dial has failed: the next one goes to the host's next address. */
void resolver_pass_over(struct resolver *resolver, const struct address *address, size_t choice);

void resolver_close(struct resolver *resolver);

#endif
