/*
 * The names that were changed last. The metrics choose queues from them, and each has the
 * histograms of its records. A name that drops out loses those, as all do at a restart.
 */
#ifndef BROKER_SERVICE_RECENT_NAMES_H
#define BROKER_SERVICE_RECENT_NAMES_H

#include <sys/queue.h>

#include "common/histogram.h"
#include "store/model/change.h"

#define RECENT_NAMES_MAX 4096

extern const uint64_t TIMING_BOUNDS_US[HISTOGRAM_BOUND_COUNT];

/* Zeroed, it is empty. */
struct recent_names {
    void *tree;
    TAILQ_HEAD(recent_name_list, recent_name) names; /* the latest comes first */
    size_t count;
};

/* Without memory, the name is not noted. The second also adds to one of its histograms. */
void recent_names_note(struct recent_names *recents, struct slice name);
void recent_names_add_timing(struct recent_names *recents, struct slice name, struct timing timing);

/* NULL if the name is not among them. */
const struct histogram *recent_names_histogram(const struct recent_names *recents,
                                               struct slice name, enum timing_kind kind);

/* Appends the names, the latest first, each with a NUL. */
void recent_names_list(const struct recent_names *recents, struct buffer *names);

void recent_names_free(struct recent_names *recents);

#endif
