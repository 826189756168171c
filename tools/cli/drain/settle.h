/*
 * To settle a sealed segment is to delete its records from the queue when we have no leases to ack.
 * What is still there is deleted, whoever holds it, after its copy is checked. An entry that lists
 * its records' indexes stands for those records. Any other stands for its block. That loses
 * nothing: the copy has all records that were unfinished then, and they only get fewer.
 */
#ifndef TOOLS_CLI_DRAIN_SETTLE_H
#define TOOLS_CLI_DRAIN_SETTLE_H

#include "tools/cli/drain/drain.h"

/* The segment must stand before its first entry. Adds to `blocks`, and reports a failure. */
enum exit_code settle_segment(struct drain *drain, struct segment *segment, uint64_t *blocks);

#endif
