/* The names of files. */
#ifndef STORE_MODEL_ROWS_NAME_H
#define STORE_MODEL_ROWS_NAME_H

#include "common/bounds.h"
#include "store/model/change.h"

/* The two arguments of a "%.*s". A valid name is safe to show as it is. */
#define NAME_ARGS(name) (int)(name).size, (name).bytes

struct name {
    size_t size;
    char bytes[DEAD_NAME_BYTES_MAX];
};

/* Fails the change unless the text is a legal name. */
bool name_check(struct change *change, struct slice text);

/* The same for a prefix of names, which may be empty. */
bool prefix_check(struct change *change, struct slice text);

/* The first text after a name that another name could be, or start with. */
struct successor {
    size_t size;
    char bytes[DEAD_NAME_BYTES_MAX + 1];
};

struct successor name_successor(struct slice name);

/* Keeps as much of the text as fits. */
void name_set(struct name *name, struct slice text);

static inline struct slice name_slice(const struct name *name)
{
    return slice_at(name->bytes, name->size);
}

/* A group's name is any bytes, and empty for none. */
struct group_name {
    size_t size;
    char bytes[GROUP_BYTES_MAX];
};

static inline struct slice group_slice(const struct group_name *name)
{
    return slice_at(name->bytes, name->size);
}

/* It takes as many of the bytes as fit. */
void group_name_set(struct group_name *name, struct slice bytes);

#endif
