#include "store/model/bodies/packing.h"

#include "common/clock.h"
#include "store/state.h"

#define PART_BYTES   (2 * STEP_WORK_ENOUGH * BYTES_PER_WORK)
#define ABANDONED_US (10 * US_PER_SECOND)

/* Whether the store's compression is of these records. It begins if none is under way. */
static bool claim(struct packing *packing, struct records records, uint64_t bytes)
{
    struct fingerprint fingerprint = fingerprint_of(records);
    if (!packing->is_under_way) {
        packing->is_under_way = true;
        packing->pays = compress_begin(&packing->compressor, bytes);
        packing->fingerprint = fingerprint;
    }
    return memcmp(&packing->fingerprint, &fingerprint, sizeof fingerprint) == 0;
}

struct slice packing_run(struct store *store, struct records records, uint64_t bytes)
{
    struct packing *packing = &store->packing;
    if (bytes <= PART_BYTES || !store_may_pause(store) || !claim(packing, records, bytes)) {
        store->engine.work += bytes / BYTES_PER_WORK;
        bool pays = compress_records(&store->compressor, records, bytes);
        return pays ? buffer_slice(&store->compressor.packed) : slice_of("");
    }

    /* The write gets a change of its own. */
    if (!packing->pays || packing->done_bytes == bytes) {
        packing->ends_us = 0;
        return packing->pays ? buffer_slice(&packing->compressor.packed) : slice_of("");
    }

    uint64_t from = packing->done_bytes;
    packing->done_bytes = smaller(from + PART_BYTES, bytes);
    packing->pays = compress_part(&packing->compressor, records, bytes, from, packing->done_bytes);
    packing->ends_us = store->steady_us + ABANDONED_US;
    store->engine.work += (packing->done_bytes - from) / BYTES_PER_WORK;
    store_pause(store);
    return slice_of("");
}

bool packing_goes_on(struct packing *packing, uint64_t steady_us)
{
    if (packing->is_under_way && steady_us >= packing->ends_us) {
        packing_free(packing);
    }
    return packing->is_under_way;
}

void packing_free(struct packing *packing)
{
    compressor_free(&packing->compressor);
    *packing = (struct packing){0};
}
