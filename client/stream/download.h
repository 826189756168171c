/* Fetches a range of blocks a page at a time, and asks for the next page while one is read. */
#ifndef CLIENT_STREAM_DOWNLOAD_H
#define CLIENT_STREAM_DOWNLOAD_H

#include "client/stream/pin.h"

/* Set the first five, zero the rest. Failures are left in the pin's client. */
struct download {
    const struct pin *pin; /* names the state to read, even if it was not taken */
    bool follows;
    uint64_t next_id; /* all blocks below it were given, or passed over */
    struct number end_id;
    uint64_t skip_bytes;

    uint64_t blocks; /* given or passed over */
    blockq_reply *page;
    size_t index;     /* of the page's next block */
    uint64_t page_id; /* where the next page begins */
    bool is_last_page;
};

void download_free(struct download *download);

/* Passes over the whole blocks within `skip_bytes`, without fetching their data. */
blockq_status download_seek(struct download *download);

/*
 * Gives the next block's bytes, which last until the next call. At the end their `data` is NULL.
 * After GAP or INTERRUPTED it can go on.
 */
blockq_status download_next(struct download *download, struct slice *bytes);

#endif
