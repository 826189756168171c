/*
 * The names whose entries in the index may be out of date. The store reports each name that
 * changes, but keeps no list of them, which would slow the commit path. So after a start, a change
 * of zones or an overflow of the backlog, a sweep finds the names to check:
 *
 *   ZONES ──┬─ one sets `index` ──> NAMES ───────┬──> INDEX ──> DONE
 *           └─ none does ─────────> PROPERTIES ──┘
 *
 * Plain queues have no properties, so they are visited only if a zone sets `index`.
 */
#ifndef BROKER_SEARCH_BACKLOG_H
#define BROKER_SEARCH_BACKLOG_H

#include "broker/search/index.h"
#include "store/store.h"

enum sweep {
    SWEEP_ZONES,      /* looks for a zone that sets `index` */
    SWEEP_NAMES,      /* adds every name that is to be indexed */
    SWEEP_PROPERTIES, /* does the same, but only visits versions that have properties */
    SWEEP_INDEX,      /* adds every name that is in the index */
    SWEEP_DONE,
};

/* A zeroed one is at the start of a sweep. */
struct backlog {
    void *names; /* a search tree */
    size_t count;

    enum sweep sweep;
    struct name cursor;       /* the last zone or name that this phase has visited */
    uint64_t property_cursor; /* for meta_scan */
    bool needs_sweep;         /* another, once this one is done */
};

void backlog_add(struct backlog *backlog, struct slice name);

/* Moves some of the names to the batch, with what the store now says of them. */
void backlog_take(struct backlog *backlog, struct store *store, struct batch *batch);

/* One bounded step of a sweep that is not in SWEEP_INDEX. In SWEEP_DONE it begins the next. */
void backlog_sweep_store(struct backlog *backlog, struct store *store);

/* One step of SWEEP_INDEX, with what search_index_list gave. */
void backlog_sweep_index(struct backlog *backlog, const struct batch *listed);

/* Drops all names, and begins a new sweep. */
void backlog_start_over(struct backlog *backlog);

static inline bool backlog_is_sweeping(const struct backlog *backlog)
{
    return backlog->sweep != SWEEP_DONE || backlog->needs_sweep;
}

#endif
