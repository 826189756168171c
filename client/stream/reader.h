/* What a writer needs of a reader, to copy its blocks. */
#ifndef CLIENT_STREAM_READER_H
#define CLIENT_STREAM_READER_H

#include "client/handle/settings.h"

/* One version of a file at one commit time. A reader that follows has no time. */
struct snapshot {
    const char *name;
    struct number version;
    struct number time_us;
};

/* Adds the VERSION and AT that name the snapshot. */
void snapshot_add_options(const struct snapshot *snapshot, blockq_request *request);

/* A BLOCK.LIST of the snapshot. */
blockq_request *snapshot_list_request(const struct snapshot *snapshot, uint64_t from,
                                      struct number end_id, uint64_t count);

struct block_range {
    const struct snapshot *snapshot;
    struct number first_id;
    struct number end_id;
    uint64_t blocks_min; /* fewer means that some were collected */
};

/* Opens the reader, and says which blocks a copy takes. */
blockq_status reader_begin_copy(blockq_reader *reader, struct block_range *range,
                                struct failure *failure);

/* OK if a whole version's blocks were all found. It guards against taking a part for the whole. */
blockq_status check_block_count(uint64_t found, uint64_t expected, struct failure *failure);

#endif
