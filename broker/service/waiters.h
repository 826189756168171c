/* The requests that wait for a block: one line for each name, first come, first served. */
#ifndef BROKER_SERVICE_WAITERS_H
#define BROKER_SERVICE_WAITERS_H

#include <stdbool.h>
#include <sys/queue.h>

#include "common/slice.h"
#include "store/store.h"

struct line;
TAILQ_HEAD(line_list, line);

enum wait_kind {
    WAIT_OTHER, /* anything may end it */
    WAIT_LEASE,
    WAIT_DRAIN,
    WAIT_LIST,
};

/* What a request waits for. It is run again only after news that could bring that. */
struct interest {
    enum wait_kind kind;
    uint64_t version;  /* or ANY_VERSION */
    uint64_t until;    /* of a lease or a drain: the latest time of a block that it takes */
    uint64_t first_id; /* of a list */
};

struct waiter {
    /* Tries the lease again. Returns true if that ended the wait, having left the line. */
    bool (*retry)(void *context);
    void *context;

    struct interest interest;

    struct line *line; /* NULL while it is not waiting */
    TAILQ_ENTRY(waiter) link;
};

struct waiters {
    void *lines; /* a search tree, by name */
    struct line_list woken;
    struct line_list unfinished; /* their pass was cut short, and further news waits for its end */
    struct line *serving;
};

void waiters_init(struct waiters *waiters);

/* False if there is no memory for it. */
bool waiters_join(struct waiters *waiters, struct slice name, struct waiter *waiter);

/* Does nothing for one that is not waiting. */
void waiters_leave(struct waiters *waiters, struct waiter *waiter);

size_t waiters_count(const struct waiters *waiters, struct slice name);

/* Notes that some of a name's waiters may be in luck, that all may, or anyone's. */
void waiters_tell(struct waiters *waiters, struct slice name, struct wake_reason news);
void waiters_wake(struct waiters *waiters, struct slice name);
void waiters_wake_all(struct waiters *waiters);

/*
 * Retries the woken lines. Call it between changes, before a newcomer can take their blocks. It
 * does about the work of one large reply, and leaves the rest.
 */
void waiters_serve(struct waiters *waiters, struct store *store);

/* The same, after a step of what was left. Returns whether there is still some. */
bool waiters_catch_up(struct waiters *waiters, struct store *store);

#endif
