/* A run of bytes stored as rows of one page each. */
#ifndef STORE_MODEL_BODIES_CHUNKS_H
#define STORE_MODEL_BODIES_CHUNKS_H

#include "store/engine/checksum.h"
#include "store/model/change.h"

/* With its checksum and LMDB's page header, a chunk fills 4 KiB. This is part of the format. */
#define CHUNK_BYTES ((size_t)4080 - ROW_CHECKSUM_SIZE)

struct chunk_range {
    uint64_t first;
    uint64_t end;
};

#define ALL_CHUNKS ((struct chunk_range){.end = UINT64_MAX})

struct chunk_writer {
    struct change *change;
    uint64_t body_id;
    struct chunk_range range; /* it passes over the other chunks */
    uint64_t index;
    size_t size;
    char bytes[CHUNK_BYTES];
};

/* Set the first two fields and zero the rest. It keeps its last chunk, so a write invalidates it.
 */
struct chunk_reader {
    struct change *change;
    uint64_t body_id;
    uint64_t index;
    struct slice chunk;
};

void chunk_writer_start(struct chunk_writer *writer, struct change *change, uint64_t body_id,
                        struct chunk_range range);
void chunk_write(struct chunk_writer *writer, struct slice bytes);
void chunk_writer_finish(struct chunk_writer *writer);

/* False if a chunk is missing or damaged. */
bool chunk_read(struct chunk_reader *reader, uint64_t offset, char *out, size_t size);

#endif
