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
 * The frame of a step:
 *
 *     if (bulk_begin_step(call, cursor, target)) { one step on the cursor }
 *     if (bulk_end_step(call, cursor, target)) { reply }
 *
 * With a KEY, the cursor is stored with each step, among the idempotency keys of the target.
 */

/* For a command that takes no KEY. */
#define NO_TARGET slice_of("")

/* Returns whether there is a step to do. */
bool bulk_begin_step(struct call *call, struct bulk_cursor *cursor, struct slice target);

/* True once the work is finished or has reached its COUNT. Otherwise it asks for another step. */
bool bulk_end_step(struct call *call, struct bulk_cursor *cursor, struct slice target);

/* A whole command in that frame: its steps write to ARG_TARGET, and it replies with their count. */
void bulk_run(struct call *call, void (*step)(struct call *call, struct bulk_cursor *cursor));

/* What a delete with PURGE does afterwards. */

enum purge_phase {
    PURGE_NOT_BEGUN, /* the command is still deleting */
    PURGE_ERASING,   /* the history of what it deleted */
    PURGE_COMPACTING,
};

/* How far a walk through the pending cleanups has got: a key, and perhaps one more byte. */
struct collect_position {
    char bytes[TABLE_KEY_BYTES_MAX + 1];
    size_t size;
};

struct purge {
    enum purge_phase phase;
    struct collect_position position;
    uint64_t compaction; /* the one that it waits for */
};

/* Once all is deleted: replies with the count, or begins the purge if the command asks for one. */
void finish_delete(struct call *call, struct purge *purge);

/* Selects the history of the command's name. */
struct collect_filter history_of_name(const struct call *call, uint64_t version);

/* One step of a purge that has begun. The last one replies. */
void purge_step(struct call *call, struct purge *purge, struct collect_filter filter);

#endif
