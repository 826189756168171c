/* Warns of a command that replaces a name's versions, if they are a queue with records left. */
#ifndef TOOLS_CLI_QUEUE_BACKLOG_H
#define TOOLS_CLI_QUEUE_BACKLOG_H

#include "tools/cli/frame/command.h"

struct backlog {
    const char *name;
    uint64_t records; /* unfinished; 0 for a document */
    uint64_t keep_ms; /* how long its zone keeps a replaced version */
};

/* Call before the change. A failure is reported. */
enum exit_code backlog_find(blockq_client *client, const char *name, struct backlog *backlog);

/* At a terminal, asks whether to go on. `alternative` is the command that would add to the queue.
 */
enum exit_code backlog_confirm(const struct backlog *backlog, const char *alternative);

/* Call after the change: says what went, and how to get it back. */
void backlog_note_replaced(const struct backlog *backlog);

#endif
