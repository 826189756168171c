/* What `push` says at its end: how much is stored and, if that is not all, how to go on. */
#ifndef TOOLS_CLI_PUSH_SUMMARY_H
#define TOOLS_CLI_PUSH_SUMMARY_H

#include "client/blockq.h"
#include "tools/cli/frame/exit_code.h"
#include "tools/cli/push/unsent.h"

struct push_summary {
    const char *queue;
    blockq_producer *producer; /* flushed or failed, so that its totals are final */
    uint64_t skipped;
    bool keyed;
    bool key_conflicts; /* the key is taken by other records, so a rerun would fail too */
    bool complete;
    bool could_wait; /* for room */
    const struct unsent *unsent;
};

enum exit_code push_summary_print(const struct push_summary *summary, bool json);

#endif
