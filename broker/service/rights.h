/* Rights, and the grants that give them on name prefixes. */
#ifndef BROKER_SERVICE_RIGHTS_H
#define BROKER_SERVICE_RIGHTS_H

#include "common/buffer.h"

/* These bits are stored. Admin includes the others. */
enum right {
    RIGHT_READ = 1,
    RIGHT_WRITE = 2,
    RIGHT_CONSUME = 4,
    RIGHT_ADMIN = 8,
    RIGHT_PUSH = 16,
    RIGHT_MONITOR = 32,
    RIGHT_OPERATE = 64,

    RIGHTS_OF_FORMAT_2 = RIGHT_PUSH | RIGHT_MONITOR | RIGHT_OPERATE,
    RIGHT_ANY = RIGHT_READ | RIGHT_WRITE | RIGHT_CONSUME | RIGHT_ADMIN | RIGHTS_OF_FORMAT_2,
    RIGHT_ANY_BUT_PUSH = RIGHT_ANY & ~RIGHT_PUSH,
};

struct grant {
    unsigned rights;
    struct slice prefix;
};

struct rights_text {
    char text[sizeof "read or write or consume or admin or push or monitor or operate"];
};

/* Reads a list such as "read,write". False on anything else. */
bool rights_parse(struct slice text, unsigned *rights);
struct rights_text rights_format(unsigned rights, const char *separator);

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
