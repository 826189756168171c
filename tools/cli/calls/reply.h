/* Shorthands for reading the broker's replies. */
#ifndef TOOLS_CLI_CALLS_REPLY_H
#define TOOLS_CLI_CALLS_REPLY_H

#include "client/blockq.h"
#include "common/slice.h"

static inline struct slice reply_bytes(const blockq_reply *reply)
{
    size_t size = 0;
    const char *data = blockq_reply_bytes(reply, &size);
    return slice_at(data, size);
}

/* Whether a map has the key, with a value that is not null. */
static inline bool reply_has(const blockq_reply *map, const char *key)
{
    return blockq_reply_type(blockq_reply_find(map, key)) != BLOCKQ_TYPE_NULL;
}

/* A map's number, or 0. */
static inline uint64_t reply_number(const blockq_reply *map, const char *key)
{
    return (uint64_t)blockq_reply_integer(blockq_reply_find(map, key));
}

/* A map's text, or "". */
static inline const char *reply_text(const blockq_reply *map, const char *key)
{
    const char *text = blockq_reply_bytes(blockq_reply_find(map, key), NULL);
    return text != NULL ? text : "";
}

#endif
