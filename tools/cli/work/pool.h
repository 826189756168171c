/* The slots: starts jobs in those that are free, and gives each its outcome. */
#ifndef TOOLS_CLI_WORK_POOL_H
#define TOOLS_CLI_WORK_POOL_H

#include "tools/cli/work/child.h"
#include "tools/cli/work/environment.h"
#include "tools/cli/work/work.h"

struct slot {
    blockq_job *job; /* NULL if the slot is free */
    struct child child;
};

/*
 * A helper process that kills the children if this process dies first, as by SIGKILL. They would
 * otherwise run on beside the pool that takes over their records. PR_SET_PDEATHSIG is not enough:
 * it would end a shell, but not the programs that the shell started.
 */
struct guard {
    pid_t pid;
    int pipe_fd;            /* the only writing end, so the guard sees EOF when we are gone */
    volatile pid_t *groups; /* shared memory: the process group in each slot, or 0 */
    size_t slot_count;
};

struct pool {
    const struct work_config *config;
    struct output *output;
    char **arguments; /* these two are filled in anew for each job */
    struct environment environment;
    struct guard guard;
    struct slot *slots;
    size_t busy_count;
    bool has_noted_omission;
    uint64_t failed_count;  /* records, each time that they failed */
    uint64_t snoozed_count; /* likewise */
};

/* It forks, so call it before starting a thread. Close the pool even after a failure. */
enum status pool_open(struct pool *pool, const struct work_config *config, struct output *output,
                      struct error *error);

/* Kills any child that is left. */
void pool_close(struct pool *pool);

/* Fills in CHILD_WATCHES for each slot. */
void pool_watch(const struct pool *pool, struct pollfd *watches);

/* Call after SIGCHLD. */
void pool_check_exits(struct pool *pool, uint64_t now_ms);

/*
 * Advances the children, cancels those whose lease is lost, and frees the slots of those that are
 * done. It also reaps any other child of this process.
 */
void pool_advance(struct pool *pool, const struct pollfd *watches, uint64_t now_ms);

/* Whether a slot is free, and the reader of our output keeps up. */
bool pool_has_room(const struct pool *pool);

/* Takes the job. A failure means that the command cannot be run on any record. */
enum status pool_start(struct pool *pool, blockq_job *job, struct error *error);

void pool_cancel(struct pool *pool, uint64_t now_ms);

#endif
