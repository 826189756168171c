#include "broker/service/traffic.h"

#include <search.h>
#include <stdlib.h>

struct recent_name {
    struct slice name;
    TAILQ_ENTRY(recent_name) link;
    char name_bytes[];
};

static int compare_names(const void *a, const void *b)
{
    return slice_compare(((const struct recent_name *)a)->name,
                         ((const struct recent_name *)b)->name);
}

static void add(struct traffic *traffic, struct slice name)
{
    struct recent_name *recent = calloc(1, sizeof *recent + name.size);
    if (recent == NULL) {
        return;
    }
    recent->name = slice_at(memcpy(recent->name_bytes, name.data, name.size), name.size);
    if (tsearch(recent, &traffic->tree, compare_names) == NULL) {
        free(recent);
        return;
    }
    if (traffic->count++ == 0) {
        TAILQ_INIT(&traffic->names);
    }
    TAILQ_INSERT_HEAD(&traffic->names, recent, link);
}

void traffic_note(struct traffic *traffic, struct slice name)
{
    struct recent_name *const *found =
        tfind(&(struct recent_name){.name = name}, &traffic->tree, compare_names);
    if (found != NULL) {
        TAILQ_REMOVE(&traffic->names, *found, link);
        TAILQ_INSERT_HEAD(&traffic->names, *found, link);
        return;
    }

    if (traffic->count == TRAFFIC_NAMES_MAX) {
        struct recent_name *oldest = TAILQ_LAST(&traffic->names, recent_names);
        TAILQ_REMOVE(&traffic->names, oldest, link);
        tdelete(oldest, &traffic->tree, compare_names);
        free(oldest);
        traffic->count--;
    }
    add(traffic, name);
}

void traffic_list(const struct traffic *traffic, struct buffer *names)
{
    for (const struct recent_name *recent = TAILQ_FIRST(&traffic->names); recent != NULL;
         recent = TAILQ_NEXT(recent, link)) {
        buffer_append(names, recent->name.data, recent->name.size);
        buffer_append(names, "", 1);
    }
}

void traffic_free(struct traffic *traffic)
{
    tdestroy(traffic->tree, free);
    *traffic = (struct traffic){0};
}
