/* The loop that ties the pool to the broker. It is one thread, and waits only in its one poll. */
#ifndef TOOLS_CLI_WORK_MASTER_H
#define TOOLS_CLI_WORK_MASTER_H

#include "common/status.h"
#include "tools/cli/frame/exit_code.h"
#include "tools/cli/work/intake.h"

/* How a run went. */
struct result {
    uint64_t done_count;
    uint64_t failed_count;
    uint64_t lost_count;
    bool ends_mid_line; /* of standard output */

    bool emptied;
    struct queue_state totals; /* at the end, if it was emptied */

    int signal;     /* that ended it, or 0 */
    bool cut_short; /* running commands were stopped */

    /* The first failure, if there is a message: the broker's, or else one of the master's own. */
    char message[ERROR_MESSAGE_SIZE];
    blockq_status broker_status;
    enum exit_code code;
};

/* Uses the client for acks, and a copy of it for leases. */
void master_run(const struct plan *plan, blockq_client *client, struct result *result);

#endif
