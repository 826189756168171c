/* The names that were changed last. It is kept in memory, and only helps to choose among queues. */
#ifndef BROKER_SERVICE_TRAFFIC_H
#define BROKER_SERVICE_TRAFFIC_H

#include <sys/queue.h>

#include "common/buffer.h"

#define TRAFFIC_NAMES_MAX 4096

struct recent_name;

/* A zeroed one is empty. */
struct traffic {
    void *tree;
    TAILQ_HEAD(recent_names, recent_name) names; /* the latest comes first */
    size_t count;
};

/* Without memory, the name is not noted. */
void traffic_note(struct traffic *traffic, struct slice name);

/* Appends the names, the latest first, each with a NUL. */
void traffic_list(const struct traffic *traffic, struct buffer *names);

void traffic_free(struct traffic *traffic);

#endif
