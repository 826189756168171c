/* Pushes the blocks of segments that a ledger does not have yet, many to a transaction. */
#ifndef TOOLS_CLI_ARCHIVE_LOADER_H
#define TOOLS_CLI_ARCHIVE_LOADER_H

#include "store/segment/image.h"
#include "store/segment/reader.h"
#include "tools/cli/archive/ledger.h"
#include "tools/cli/drain/batch.h"
#include "tools/cli/frame/progress.h"

struct loader {
    const struct ledger *ledger;
    struct drain_totals loaded;
    uint64_t skipped_blocks; /* that another run loaded */

    size_t batch_blocks_max;
    struct progress progress;
    struct buffer value;
    struct image image;
};

void loader_init(struct loader *loader, const struct ledger *ledger);
void loader_free(struct loader *loader);

/* Loads the rest of a segment that was just opened. A failure, or a stop, is reported. */
enum exit_code loader_load(struct loader *loader, struct segment *segment);

#endif
