/*
 * blockq work: takes jobs from the library's worker, which keeps the leases, and runs a command on
 * them in a pool of child processes. A job is one record or, with --per-block, a whole block.
 *
 *   command.c       the options, the checks before the start, and the summary
 *   supervisor.c    the poll loop: signals, shutdown and the status line
 *   monitor.c       the library's events, and the queues' states while the pool is idle
 *   pool.c          the slots: starts jobs, and gives each its outcome
 *   environment.c   the variables that a command gets
 *   child.c         the state of one child process
 *   output.c        passes the children's output on in whole lines, or collects it
 *
 * Each file uses only those below it.
 */
#ifndef TOOLS_CLI_WORK_WORK_H
#define TOOLS_CLI_WORK_WORK_H

#include "common/bounds.h"
#include "common/status.h"
#include "tools/cli/queue/state.h"

#define JOBS_MAX 1024

/* A shorter lease could expire before its extension is confirmed, again and again. */
#define LEASE_TTL_MS_MIN 100

#define EXIT_STATUS_MAX 255

/* The argument that stands for the record. */
#define PLACEHOLDER "{}"

/* What follows a record on standard input. */
enum terminator {
    TERMINATOR_AUTO,
    TERMINATOR_NEWLINE,
    TERMINATOR_NUL,
    TERMINATOR_NONE,
};

struct work_config {
    char *const *queues;
    size_t queue_count;
    bool prefers_first;
    char *const *command; /* ends with NULL */
    size_t command_size;
    bool has_placeholder;
    enum terminator terminator;
    size_t jobs;
    uint64_t timeout_ms; /* 0 is none */
    uint64_t ttl_ms;     /* the visibility timeout; 0 is the queue's lease-ttl */
    bool per_block;
    bool until_empty;
    const char *target;                           /* of --to, or NULL */
    blockq_outcome outcomes[EXIT_STATUS_MAX + 1]; /* of a command that exits with each status */
    uint64_t snooze_ms;
};

struct work_result {
    uint64_t done_count;    /* records */
    uint64_t failed_count;  /* records, each time that they failed */
    uint64_t snoozed_count; /* likewise */
    uint64_t lost_count;    /* leases */
    bool ends_mid_line;     /* of standard output */

    bool emptied;
    struct queue_state states[LEASE_QUEUES_MAX]; /* at the end, if the queues were emptied */

    int signal;   /* that ended the run, or 0 */
    bool aborted; /* running commands were stopped */

    /* The first failure, if there is a message. It is the broker's if `broker_status` is set. */
    char message[ERROR_MESSAGE_SIZE];
    blockq_status broker_status;
    enum exit_code code;
};

/* Runs the pool to its end. Its worker copies the client, which itself asks for the stats. */
void supervisor_run(const struct work_config *config, blockq_client *client,
                    struct work_result *result);

#endif
