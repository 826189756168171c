/*
 * Requests that wait, as for a block to lease: one wait list for each name, first come, first
 * served. A change to a name wakes its list, and a pass then retries the list's waiters in order.
 *
 * A list is idle, woken or unfinished. A wake makes an idle list woken. A pass that uses up its
 * share of work leaves the list unfinished, and later steps of the loop go on with it. When the
 * pass ends, the list is idle again, or woken if another wake came meanwhile.
 */
#ifndef BROKER_SERVICE_WAITERS_H
#define BROKER_SERVICE_WAITERS_H

#include <stdbool.h>
#include <sys/queue.h>

#include "common/slice.h"
#include "store/store.h"

struct wait_list;
TAILQ_HEAD(wait_list_queue, wait_list);

enum wait_kind {
    WAIT_OTHER, /* anything may end it */
    WAIT_LEASE,
    WAIT_DRAIN,
    WAIT_LIST,
};

/* What a request waits for. It is run again only after a wake that could bring that. */
struct interest {
    enum wait_kind kind;
    uint64_t version;  /* or ANY_VERSION */
    uint64_t until;    /* of a lease or a drain: the latest time of a block that it takes */
    uint64_t first_id; /* of a BLOCK.LIST */
};

struct waiter {
    /* Runs the request again. Returns true if that ended the wait, and it left the list. */
    bool (*retry)(void *context);
    void *context;

    struct interest interest;

    struct wait_list *list; /* NULL while it is not waiting */
    TAILQ_ENTRY(waiter) link;
};

struct waiters {
    void *lists; /* a search tree, by name */
    struct wait_list_queue woken;
    struct wait_list_queue unfinished; /* their pass was cut short; new wakes wait for its end */
    struct wait_list *serving;
};

void waiters_init(struct waiters *waiters);

/* False if there is no memory for it. */
bool waiters_join(struct waiters *waiters, struct slice name, struct waiter *waiter);

/* Does nothing for one that is not waiting. */
void waiters_leave(struct waiters *waiters, struct waiter *waiter);

size_t waiters_count(const struct waiters *waiters, struct slice name);

/* Wakes those of a name's waiters that this reason may satisfy. */
void waiters_wake_for(struct waiters *waiters, struct slice name, struct wake_reason reason);

/* These wake all of a name's waiters, and those of every name. */
void waiters_wake(struct waiters *waiters, struct slice name);
void waiters_wake_all(struct waiters *waiters);

/*
 * Retries the woken lists. Call it between changes, before a new request can take their blocks. It
 * does about the work of one large reply, and leaves the rest.
 */
void waiters_serve(struct waiters *waiters, struct store *store);

/* The same, after a step of what was left. Returns whether there is still some. */
bool waiters_resume(struct waiters *waiters, struct store *store);

#endif
