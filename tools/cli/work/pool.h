/* The N slots: starts held records in those that are free, and books how each run ended. */
#ifndef TOOLS_CLI_WORK_POOL_H
#define TOOLS_CLI_WORK_POOL_H

#include "tools/cli/work/guard.h"
#include "tools/cli/work/launcher.h"

struct slot {
    bool busy;
    struct child child;
    struct task task;
    uint64_t started_at_us;
};

struct pool {
    const struct plan *plan;
    struct console *console;
    struct launcher launcher;
    struct guard guard;
    struct slot *slots;
    size_t busy_count;
    bool more_to_start;    /* the last pool_fill stopped early, to let the master look round */
    uint64_t usual_run_us; /* a moving average; 0 while unknown */
    uint64_t failed_count; /* records, each time that they failed */
};

/* Close it even after a failure. */
enum status pool_open(struct pool *pool, const struct plan *plan, struct console *console,
                      struct error *error);

/* Kills any child that is left. A zeroed pool is left alone. */
void pool_close(struct pool *pool);

/* Fills in CHILD_WATCHES for each slot. */
void pool_watch(const struct pool *pool, struct pollfd *watches);

/* Call after SIGCHLD. */
void pool_check_exits(struct pool *pool, uint64_t now_ms);

/*
 * Tends the children, stops those whose lease is over, and frees the slots of those that ended. It
 * also reaps any other child of this process.
 */
void pool_advance(struct pool *pool, const struct pollfd *watches, uint64_t now_ms);

/* A failure means that the command cannot be run at all, whatever the record. */
enum status pool_fill(struct pool *pool, struct holdings *holdings, uint64_t now_ms,
                      struct error *error);

void pool_cancel(struct pool *pool, uint64_t now_ms);

#endif
