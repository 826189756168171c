/* The last word of `blockq work`: its totals and its exit code. */
#ifndef TOOLS_CLI_WORK_SUMMARY_H
#define TOOLS_CLI_WORK_SUMMARY_H

#include "tools/cli/work/master.h"

/* `before` holds the queue's totals at the start of the run. */
enum exit_code summary_report(const struct plan *plan, const struct queue_state *before,
                              const struct result *result, bool json);

#endif
