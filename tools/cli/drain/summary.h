/* What `drain` says at its end: what it wrote, and what is still in the queue. */
#ifndef TOOLS_CLI_DRAIN_SUMMARY_H
#define TOOLS_CLI_DRAIN_SUMMARY_H

#include "tools/cli/drain/batch.h"
#include "tools/cli/queue/state.h"

/*
 * `left` is NULL if the broker could not be asked. If the records went to standard output, the
 * summary goes to standard error.
 */
enum exit_code drain_summary_print(const struct drain *drain, const struct queue_state *left,
                                   bool complete, bool json);

#endif
