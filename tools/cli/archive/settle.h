/* Takes the blocks of a sealed segment out of their queue, where their leases are not to be had. */
#ifndef TOOLS_CLI_ARCHIVE_SETTLE_H
#define TOOLS_CLI_ARCHIVE_SETTLE_H

#include "store/segment/reader.h"
#include "tools/cli/drain/batch.h"

/*
 * Deletes each block that is still there, whoever holds it, after checking its copy. That loses
 * nothing: a drain's lease has all of a block's unfinished records, and they only get fewer.
 * The segment must stand before its first entry. Adds to `deleted`. A failure is reported.
 */
enum exit_code settle_segment(struct drain *drain, struct segment *segment, uint64_t *deleted);

#endif
