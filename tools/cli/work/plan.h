/* What the user asked `blockq work` to do, checked. */
#ifndef TOOLS_CLI_WORK_PLAN_H
#define TOOLS_CLI_WORK_PLAN_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define JOBS_MAX 1024

/* A shorter lease could run out before its extension is confirmed, again and again. */
#define LEASE_TTL_MS_MIN 100

/* The argument that stands for the record. */
#define PLACEHOLDER "{}"

/* What follows a record on standard input. */
enum terminator {
    TERMINATOR_AUTO,
    TERMINATOR_NEWLINE,
    TERMINATOR_NUL,
    TERMINATOR_NONE,
};

struct plan {
    const char *queue;
    char *const *command; /* ends with NULL */
    size_t command_size;
    bool has_placeholder;
    enum terminator terminator;
    size_t jobs;
    uint64_t timeout_ms; /* 0 is none */
    uint64_t ttl_ms;     /* 0 is the queue's own */
    bool per_block;
    bool until_empty;
};

#endif
