/* Builds the reply trees that blockq.h reads. */
#ifndef CLIENT_WIRE_REPLY_H
#define CLIENT_WIRE_REPLY_H

#include "client/handle/failure.h"
#include "common/address.h"
#include "common/buffer.h"

/*
 * The memory of a large reply, kept for the connection's next one. malloc gives each such reply
 * fresh pages, whose faults cost more than receiving it. Replies can outlive their connection and
 * be freed on any thread, so the cache is reference-counted. NULL is a cache that keeps nothing.
 */
struct reply_cache *reply_cache_new(void);
void reply_cache_release(struct reply_cache *cache);

/* Keeps an empty buffer's memory, and returns what it had. */
struct buffer reply_cache_swap(struct reply_cache *cache, struct buffer given);

/*
 * Makes a tree of the bytes, which must begin with a complete, well-formed reply of `parts` items.
 * It takes them whatever the outcome, and in the end gives their memory to `cache`, which may be
 * NULL.
 */
blockq_status reply_build(struct buffer bytes, size_t parts, struct reply_cache *cache,
                          blockq_reply **reply, struct failure *failure);

/* A map's number, or 0. */
static inline uint64_t reply_number(const blockq_reply *map, const char *key)
{
    return (uint64_t)blockq_reply_integer(blockq_reply_find(map, key));
}

/* A map's bytes, or none. */
static inline struct slice reply_slice(const blockq_reply *map, const char *key)
{
    size_t size = 0;
    const char *bytes = blockq_reply_bytes(blockq_reply_find(map, key), &size);
    return slice_at(bytes, size);
}

/* False unless the part is an address. */
bool reply_address(const blockq_reply *part, struct address *address);

/* Appends the part as RESP3. */
void reply_write(struct buffer *out, const blockq_reply *part);

/* Keeps a whole reply alive for one more blockq_reply_free, which may come from any thread. */
blockq_reply *reply_share(blockq_reply *reply);

#endif
