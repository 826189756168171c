/* What several commands need to know about a queue before or after they act. */
#ifndef TOOLS_CLI_QUEUE_STATE_H
#define TOOLS_CLI_QUEUE_STATE_H

#include <jansson.h>

#include "tools/cli/arguments/command.h"

/* The stats of a queue that commands act on. All but the time are 0 for an unknown name. */
struct queue_state {
    uint64_t versions;
    uint64_t time_us;
    uint64_t ready;
    uint64_t leased;
    uint64_t delayed;
    uint64_t parked;
    uint64_t records;
    uint64_t dead; /* records, over the queue's life */
};

/* Of a reply with a queue's stats, which may be NULL. */
struct queue_state queue_state_of(const blockq_reply *stats);

/* In all of these, `version` is the --version option, or NULL, and a failure is reported. */

/* The whole reply, for the caller to free. It is a failure if there is no such queue. */
enum exit_code queue_stats(blockq_client *client, const char *queue,
                           const struct option_value *version, blockq_reply **stats);

enum exit_code queue_state(blockq_client *client, const char *queue,
                           const struct option_value *version, struct queue_state *state);

/* The same, but it is a failure if there is no such queue. `state` may be NULL. */
enum exit_code queue_require(blockq_client *client, const char *queue,
                             const struct option_value *version, struct queue_state *state);

/* The value in force of a setting of the queue or its zone, such as "dedup-window". */
enum exit_code queue_policy_number(blockq_client *client, const char *queue, const char *setting,
                                   uint64_t *number);

/* Notes the blocks that cannot be leased for now, if any. */
void queue_note_left(const char *queue, const struct queue_state *state);

/* The blocks in each state. */
json_t *queue_left_json(const struct queue_state *state);

/* The records that a command would discard by replacing a name's versions, so that it can warn. */
struct backlog {
    const char *name;
    uint64_t records; /* unfinished; 0 for a document */
    uint64_t keep_ms; /* how long its zone keeps a replaced version */
};

/* Call before the change. A failure is reported. */
enum exit_code backlog_find(blockq_client *client, const char *name, struct backlog *backlog);

/* At a terminal, asks whether to go on. `alternative` is the command that adds to the queue. */
enum exit_code backlog_confirm(const struct backlog *backlog, const char *alternative);

/* Call after the change: says what was replaced, and how to get it back. */
void backlog_note_replaced(const struct backlog *backlog);

#endif
