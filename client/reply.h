/* Builds the reply trees that blockq.h reads. */
#ifndef CLIENT_REPLY_H
#define CLIENT_REPLY_H

#include "client/failure.h"

/*
 * Makes a tree of the `size` bytes, which must be one complete, well-formed reply of `parts` items.
 * It takes the bytes, which come from malloc, whatever the outcome.
 */
blockq_status reply_build(char *bytes, size_t size, size_t parts, blockq_reply **reply,
                          struct failure *failure);

/* Keeps a whole reply alive for one more blockq_reply_free, which may come from any thread. */
blockq_reply *reply_share(blockq_reply *reply);

#endif
