/* Cuts the incoming bytes into replies, picking up where it stopped each time more arrive. */
#ifndef CLIENT_WIRE_SCANNER_H
#define CLIENT_WIRE_SCANNER_H

#include "client/wire/reply.h"
#include "common/bounds.h"
#include "common/buffer.h"

/* The most that one read should bring. */
#define SCANNER_ROOM_BYTES (64 * KIB)

/* A zeroed struct is a scanner with no input. */
struct scanner {
    struct buffer input;
    struct reply_cache *cache; /* NULL until there is a large reply */
    size_t start;              /* of the current reply */
    size_t scanned;            /* of its bytes */
    size_t parts;              /* scanned so far */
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
