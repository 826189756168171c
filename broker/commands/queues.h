/* The entries of QUEUE.LIST as values, for protocols that show them in a form of their own. */
#ifndef BROKER_COMMANDS_QUEUES_H
#define BROKER_COMMANDS_QUEUES_H

#include "broker/call/command.h"
#include "store/model/queues/inspect.h"

#define UNKNOWN_COUNT UINT64_MAX

struct queue_summary {
    struct name name;
    struct queue_stats stats;
    uint64_t waiters;
    uint64_t dead_letters; /* UNKNOWN_COUNT unless the client may see its dead-letter queue */
    uint64_t paused;
};

/* False if the call's options leave that name out. */
bool queue_list_entry(struct call *call, struct slice name, struct queue_summary *queue);

#endif
