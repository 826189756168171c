/*
 * Drains a queue into an archive. A segment's blocks stay leased while it is written, and are acked
 * when it is sealed. No segment is begun until all blocks of the one before have left the queue, so
 * after a crash only the newest needs settling, and no block is in two.
 */
#ifndef TOOLS_CLI_ARCHIVE_ARCHIVER_H
#define TOOLS_CLI_ARCHIVE_ARCHIVER_H

#include "common/bounds.h"
#include "tools/cli/drain/batch.h"

/* With its index, that fits the fewest offset bits. */
#define ARCHIVE_SEGMENT_BYTES_MAX (1024 * MIB)

struct archive_plan {
    uint64_t segment_bytes;
    uint64_t segment_age_ms; /* only if it follows */
    unsigned offset_bits;
    bool follows;
};

/* Goes on until the fetcher has no more or, if it follows, until a stop. A failure is reported. */
enum exit_code archiver_drain(struct drain *drain, const struct archive_plan *plan,
                              struct fetcher fetcher);

#endif
