/*
 * The parts of commands that work through many names or blocks, one change for each step. Such a
 * command keeps its place in a task; see broker/call/task.h.
 */
#ifndef BROKER_COMMANDS_BULK_H
#define BROKER_COMMANDS_BULK_H

#include "broker/call/command.h"
#include "store/model/files/file.h"
#include "store/model/maintenance/collect.h"

/* The names that PREFIX, FROM and TO select, and on which the client has a right. */

bool range_first(struct call *call, enum names names, struct name *name);

/* The one after `name`, or the first if that is empty. */
bool range_next(struct call *call, enum names names, struct name *name);

/*
 * A whole command, which replies with its count once the cursor is finished or has reached the
 * COUNT. With a KEY, the cursor is stored with each step, among the idempotency keys of ARG_TARGET.
 */
void bulk_run(struct call *call, void (*step)(struct call *call, struct bulk_cursor *cursor));

struct deletion {
    struct bulk_cursor cursor;
    struct name last_name;         /* of a range */
    struct collect_filter history; /* the steps narrow it to a version, or to some blocks */
};

/* The same for a delete. With PURGE, it then erases the history of its names, and compacts. */
void bulk_delete(struct call *call, void (*step)(struct call *call, struct deletion *deletion));

#endif
