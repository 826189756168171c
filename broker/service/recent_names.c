#include "broker/service/recent_names.h"

#include <assert.h>
#include <search.h>
#include <stdlib.h>

/* From 5 ms to a day. */
const uint64_t TIMING_BOUNDS_US[HISTOGRAM_BOUND_COUNT] = {
    5000,     25000,    100000,    250000,    1000000,    2500000,     10000000,
    30000000, 60000000, 300000000, 900000000, 3600000000, 14400000000, 86400000000,
};

struct recent_name {
    struct slice name;
    TAILQ_ENTRY(recent_name) link;
    struct histogram histograms[TIMING_KIND_COUNT];
    char name_bytes[];
};

static int compare_names(const void *a, const void *b)
{
    return slice_compare(((const struct recent_name *)a)->name,
                         ((const struct recent_name *)b)->name);
}

/* Most often it is the latest. */
static struct recent_name *find(const struct recent_names *recents, struct slice name)
{
    struct recent_name *latest = TAILQ_FIRST(&recents->names);
    if (latest != NULL && slice_equal(latest->name, name)) {
        return latest;
    }

    struct recent_name key;
    key.name = name;
    struct recent_name *const *found = tfind(&key, &recents->tree, compare_names);
    return found != NULL ? *found : NULL;
}

static struct recent_name *add(struct recent_names *recents, struct slice name)
{
    struct recent_name *recent = calloc(1, sizeof *recent + name.size);
    if (recent == NULL) {
        return NULL;
    }
    recent->name = slice_at(memcpy(recent->name_bytes, name.data, name.size), name.size);
    if (tsearch(recent, &recents->tree, compare_names) == NULL) {
        free(recent);
        return NULL;
    }
    if (recents->count++ == 0) {
        TAILQ_INIT(&recents->names);
    }
    TAILQ_INSERT_HEAD(&recents->names, recent, link);
    return recent;
}

static struct recent_name *make_latest(struct recent_names *recents, struct slice name)
{
    struct recent_name *found = find(recents, name);
    if (found != NULL) {
        TAILQ_REMOVE(&recents->names, found, link);
        TAILQ_INSERT_HEAD(&recents->names, found, link);
        return found;
    }

    assert(recents->count <= RECENT_NAMES_MAX);
    if (recents->count == RECENT_NAMES_MAX) {
        struct recent_name *oldest = TAILQ_LAST(&recents->names, recent_name_list);
        TAILQ_REMOVE(&recents->names, oldest, link);
        tdelete(oldest, &recents->tree, compare_names);
        free(oldest);
        recents->count--;
    }
    return add(recents, name);
}

void recent_names_note(struct recent_names *recents, struct slice name)
{
    make_latest(recents, name);
}

void recent_names_add_timing(struct recent_names *recents, struct slice name, struct timing timing)
{
    struct recent_name *recent = make_latest(recents, name);
    if (recent != NULL) {
        histogram_add(&recent->histograms[timing.kind], TIMING_BOUNDS_US, timing.duration_us,
                      timing.records);
    }
}

const struct histogram *recent_names_histogram(const struct recent_names *recents,
                                               struct slice name, enum timing_kind kind)
{
    const struct recent_name *recent = find(recents, name);
    return recent != NULL ? &recent->histograms[kind] : NULL;
}

void recent_names_list(const struct recent_names *recents, struct buffer *names)
{
    for (const struct recent_name *recent = TAILQ_FIRST(&recents->names); recent != NULL;
         recent = TAILQ_NEXT(recent, link)) {
        buffer_append(names, recent->name.data, recent->name.size);
        buffer_append(names, "", 1);
    }
}

void recent_names_free(struct recent_names *recents)
{
    tdestroy(recents->tree, free);
    *recents = (struct recent_names){0};
}
