/* Sends a writer's blocks to its target, and copies a reader's blocks there. */
#ifndef CLIENT_STREAM_UPLOAD_H
#define CLIENT_STREAM_UPLOAD_H

#include "client/dispatch/sender.h"
#include "client/stream/reader.h"
#include "client/stream/target.h"

#define UPLOAD_BLOCKS_MAX 64

/* It starts zeroed. Failures are left in the target's client, and the first ends the upload. */
struct upload {
    const struct target *target;
    struct sender sender;
    size_t window; /* the blocks that may be unconfirmed at once */

    uint64_t copies;
    uint64_t sent_blocks;
    uint64_t confirmed_blocks;
    uint64_t confirmed_bytes;
    size_t sizes[UPLOAD_BLOCKS_MAX]; /* of the unconfirmed blocks, as a ring */
};

/* The target must be open. Only an append keeps a prefix that was set on the sender. */
blockq_status upload_begin(struct upload *upload, const struct target *target);

/* Returns once the block is written to the socket, so that it does not wait for an idle caller. */
blockq_status upload_send(struct upload *upload, struct slice block);

/* Waits until all that was sent is confirmed. */
blockq_status upload_confirm(struct upload *upload);

/* Copies inside the broker, or between shards through the upload's client. */
blockq_status upload_copy(struct upload *upload, const struct block_range *range);

#endif
