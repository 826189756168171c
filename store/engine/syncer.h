/* A thread that appends one group at a time to the journal, while the next group gathers. */
#ifndef STORE_ENGINE_SYNCER_H
#define STORE_ENGINE_SYNCER_H

#include "store/engine/journal.h"

struct syncer;

enum status syncer_open(struct journal *journal, struct syncer **opened, struct error *error);

/* No append may be under way. */
void syncer_close(struct syncer *syncer);

/* The journal and the group's bytes belong to the syncer until syncer_finish. */
void syncer_start(struct syncer *syncer, const struct group *group);

/* Readable when syncer_finish would not wait. */
int syncer_fd(const struct syncer *syncer);

/* Waits for the append that was started, and returns its outcome. */
enum status syncer_finish(struct syncer *syncer, struct error *error);

#endif
