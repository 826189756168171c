/* Doing chores, when they are due or when an operator wants the space now. */
#ifndef STORE_MODEL_COLLECT_H
#define STORE_MODEL_COLLECT_H

#include "common/buffer.h"
#include "store/model/layout.h"
#include "store/model/progress.h"

/* Does one bounded step of the chore with this key. Returns false if it needs another. */
bool collect_due(struct store *store, struct key key);

/*
 * One step of collecting the history of the names with this prefix that ended by `progress->until`.
 * `position` starts empty, and keeps the place between steps.
 */
void collect_now_step(struct store *store, struct slice prefix, struct progress *progress,
                      struct buffer *position);

#endif
