/* The grants that give rights on name prefixes. */
#ifndef BROKER_SERVICE_RIGHTS_H
#define BROKER_SERVICE_RIGHTS_H

#include "common/buffer.h"
#include "store/model/accounts/rights.h"

struct grant {
    unsigned rights;
    struct slice prefix;
};

/* A list of grants is, for each, a byte of rights, the prefix and a NUL. */
void grants_add(struct buffer *grants, struct grant grant);
bool grants_take(struct slice *grants, struct grant *grant);

/* Whether they give one of these rights on a name, and so on every name that starts with it. */
bool grants_allow(struct slice grants, struct slice name, unsigned any_of);

/* The same for every name from `from` and below `to`. */
bool grants_allow_range(struct slice grants, struct slice from, struct slice to, unsigned any_of);

/* The first prefix after a name on which they give one of these rights. */
bool grants_next_prefix(struct slice grants, struct slice name, unsigned any_of,
                        struct slice *prefix);

#endif
