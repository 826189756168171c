/*
 * A snapshot is a read-only store that shows another as it stood at one commit time, for a backup
 * or a check that takes many steps. While it is open, the space of what is deleted cannot be used
 * again, so its origin cuts it off if it costs too much or is left alone. Its changes then fail.
 */
#ifndef STORE_SNAPSHOT_H
#define STORE_SNAPSHOT_H

#include "store/store.h"

/* Takes a checkpoint, so it cannot be called in a change. Close it before its origin. */
enum status snapshot_open(struct store *origin, struct moment now, struct store **opened,
                          struct error *error);
void snapshot_close(struct store *snapshot);

#endif
