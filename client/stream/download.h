/* Pins a snapshot of a version, and fetches its blocks a page at a time, one page ahead. */
#ifndef CLIENT_STREAM_DOWNLOAD_H
#define CLIENT_STREAM_DOWNLOAD_H

#include <stdatomic.h>

#include "client/handle/settings.h"
#include "client/handle/waiting.h"

/*
 * Keeps one snapshot of a version readable. A thread renews it, however slow the reader is.
 * Set the first five. It must stay where it is. Failures are left in the client.
 */
struct pin {
    blockq_client *client;
    const char *name;
    uint64_t ttl_ms;
    struct number version; /* these two are set once it is taken */
    struct number time_us;

    struct number id;       /* unset if it is not taken */
    blockq_client *renewer; /* connects for the first renewal, which a short read never needs */
    bool is_renewing;
    atomic_bool is_ending;
    pthread_t thread;
};

/* Release it whatever the outcome. */
blockq_status pin_take(struct pin *pin);
void pin_release(struct pin *pin);

/* Adds the VERSION and AT that name the snapshot. */
void pin_add_options(const struct pin *pin, blockq_request *request);

/* A BLOCK.LIST of the snapshot. */
blockq_request *pin_list_request(const struct pin *pin, uint64_t from, struct number end_id,
                                 uint64_t count);

/* Set the first five, zero the rest. Failures are left in the pin's client. */
struct download {
    const struct pin *pin; /* names the snapshot to read, even if it was not taken */
    bool follows;
    uint64_t next_id; /* all blocks below it were given, or skipped */
    struct number end_id;
    uint64_t skip_bytes;

    uint64_t blocks;    /* given or skipped */
    blockq_reply *page; /* the owner frees the last one */
    size_t index;       /* of the page's next block */
    uint64_t page_id;   /* where the next page begins */
    bool is_last_page;
};

/* Skips the whole blocks within `skip_bytes`, without fetching their data. */
blockq_status download_seek(struct download *download);

/*
 * Gives the next block's bytes, which last until the next call. At the end their `data` is NULL.
 * After GAP or INTERRUPTED it can go on.
 */
blockq_status download_next(struct download *download, struct slice *bytes);

#endif
