/* Cuts the incoming bytes into replies, and builds the trees that blockq.h reads. */
#ifndef CLIENT_WIRE_REPLY_H
#define CLIENT_WIRE_REPLY_H

#include "client/handle/failure.h"
#include "common/address.h"
#include "common/bounds.h"
#include "common/buffer.h"

/* A map's number, or 0. */
static inline uint64_t reply_number(const blockq_reply *map, const char *key)
{
    return (uint64_t)blockq_reply_integer(blockq_reply_find(map, key));
}

/* A part's bytes. Their `data` is NULL if it is of another type. */
static inline struct slice reply_as_slice(const blockq_reply *part)
{
    struct slice bytes;
    bytes.data = blockq_reply_bytes(part, &bytes.size);
    return bytes;
}

/* The same for a map's value. */
static inline struct slice reply_slice(const blockq_reply *map, const char *key)
{
    return reply_as_slice(blockq_reply_find(map, key));
}

/* Whether another page of a listing follows this one. */
static inline bool reply_has_next(const blockq_reply *page)
{
    return blockq_reply_type(blockq_reply_find(page, "next")) != BLOCKQ_TYPE_NULL;
}

/* False unless the part is an address. */
bool reply_address(const blockq_reply *part, struct address *address);

/* Appends the part as RESP3. */
void reply_write(struct buffer *out, const blockq_reply *part);

/* Keeps a whole reply alive for one more blockq_reply_free, which may come from any thread. */
blockq_reply *reply_share(blockq_reply *reply);

/* The most that one read should bring. */
#define SCANNER_ROOM_BYTES (64 * KIB)

/* It picks up where it stopped each time more bytes arrive. A zeroed struct has no input. */
struct scanner {
    struct buffer input;
    struct reply_cache *cache; /* NULL until there is a large reply */
    size_t start;              /* of the current reply */
    size_t scanned;            /* of its bytes */
    struct buffer parts;       /* scanned so far, as an array of blockq_reply */
    size_t announced;          /* parts that its arrays and maps have announced */
};

void scanner_free(struct scanner *scanner);

/* Room for SCANNER_ROOM_BYTES, or NULL. Say how much of it was filled with scanner_add. */
char *scanner_room(struct scanner *scanner);
void scanner_add(struct scanner *scanner, size_t count);

bool scanner_is_empty(const struct scanner *scanner);

/*
 * OK if it took a reply off the input; if that was an error, the reply is NULL and `failure` has
 * it. AGAIN if it needs more input. After any other status the scanner is of no further use.
 */
blockq_status scanner_take(struct scanner *scanner, blockq_reply **reply, struct failure *failure);

#endif
