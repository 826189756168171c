/* Going through a whole table, with a place that lasts from one change to the next. */
#ifndef STORE_ADMIN_SCAN_H
#define STORE_ADMIN_SCAN_H

#include "store/engine/engine.h"
#include "store/model/change.h"

/* Finds the row at `position`, which starts empty, and moves past it. The row has its whole key. */
bool scan_next(struct change *change, enum table table, struct buffer *position, struct row *row);

#endif
