/* What a delete with PURGE does afterwards: erase the history too, and wait for a compaction. */
#ifndef BROKER_COMMANDS_PURGE_H
#define BROKER_COMMANDS_PURGE_H

#include "broker/call/command.h"
#include "store/model/maintenance/collect.h"

enum purge_phase {
    PURGE_DELETING,
    PURGE_ERASING,
    PURGE_COMPACTING,
};

/* The history of the call's name. */
struct collect_filter purge_of_name(const struct call *call, uint64_t version);

/* Does a step and returns true, unless the call is still deleting. The filter's context is the
 * call. */
bool purge_step(struct call *call, struct collect_filter filter);

#endif
