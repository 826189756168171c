/* Cuts the incoming bytes into replies, picking up where it stopped each time more arrive. */
#ifndef CLIENT_READER_H
#define CLIENT_READER_H

#include "client/failure.h"
#include "common/bounds.h"
#include "common/buffer.h"

/* The most that one read should bring. */
#define READER_ROOM_BYTES (64 * KIB)

/* A zeroed struct is a reader with no input. */
struct reader {
    struct buffer input;
    size_t start;    /* of the current reply */
    size_t scanned;  /* of its bytes */
    size_t parts;    /* scanned so far */
    size_t promised; /* parts that its arrays and maps have announced */
};

void reader_free(struct reader *reader);

/* Room for READER_ROOM_BYTES, or NULL. Say how much of it was filled with reader_add. */
char *reader_room(struct reader *reader);
void reader_add(struct reader *reader, size_t count);

bool reader_is_empty(const struct reader *reader);

/*
 * OK if it took a reply off the input; if that was an error, the reply is NULL and `failure` has
 * it. AGAIN if it needs more input. After any other status the reader is of no further use.
 */
blockq_status reader_take(struct reader *reader, blockq_reply **reply, struct failure *failure);

#endif
