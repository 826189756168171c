/*
 * A command's environment: the inherited variables, and then its job's BLOCKQ_JOB_* variables.
 *
 * Not every group or attribute can be a variable. So a job that has any also gets them as JSON, in
 * a file in memory that the command inherits.
 */
#ifndef TOOLS_CLI_WORK_ENVIRONMENT_H
#define TOOLS_CLI_WORK_ENVIRONMENT_H

#include "client/blockq.h"
#include "common/buffer.h"
#include "common/status.h"

struct environment {
    char **variables; /* ends with NULL */
    size_t inherited_count;
    struct buffer texts; /* of the job's variables; each ends with a NUL */
    size_t omitted;      /* the job's group and attributes that have no variable */
    int info_fd;         /* or -1 */
};

/* Close it even after a failure. */
enum status environment_open(struct environment *environment, struct error *error);
void environment_close(struct environment *environment);

/* For a job of `count` records. Clear it once the command has started, or after a failure. */
enum status environment_fill(struct environment *environment, const blockq_job *job, size_t count,
                             struct error *error);
void environment_clear(struct environment *environment);

#endif
