/*
 * Compresses a new body. A large one takes several changes, each of which does a part and then
 * pauses. The store keeps one such compression at a time, and knows it again by its records. Any
 * other, and one in a change that cannot pause, is done at once.
 */
#ifndef STORE_MODEL_BODIES_PACKING_H
#define STORE_MODEL_BODIES_PACKING_H

#include "store/model/bodies/compress.h"

/* A zeroed one is not under way. */
struct packing {
    bool is_under_way;
    bool pays; /* so far */
    struct fingerprint fingerprint;
    uint64_t done_bytes;
    uint64_t ends_us; /* on the steady clock: when it is given up, unless it goes on */
    struct compressor compressor;
};

/* The compressed bytes, until the change's end or the next call. Empty if that does not pay. */
struct slice packing_run(struct store *store, struct records records, uint64_t bytes);

/* After each change. It frees one that is over, or whose request has not come back by this time. */
bool packing_goes_on(struct packing *packing, uint64_t steady_us);

void packing_free(struct packing *packing);

#endif
