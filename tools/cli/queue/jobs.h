/*
 * The leases of a drain or a cross-shard move, oldest first. Each is a job of the library's worker,
 * which extends it in the background, and acks or releases it.
 */
#ifndef TOOLS_CLI_QUEUE_JOBS_H
#define TOOLS_CLI_QUEUE_JOBS_H

#include "client/blockq.h"
#include "common/buffer.h"
#include "tools/cli/terminal/exit_code.h"

struct jobs {
    blockq_worker *worker;
    struct buffer list; /* of blockq_job * */
    bool has_failed;    /* the worker has, or was given up on after a stop signal */
};

/* All of these report their failures, but a failure of the worker only once. */

/* Close it even if this fails. Leases that are left at the close run out. */
enum exit_code jobs_open(struct jobs *jobs, const blockq_client *client, const char *queue);
void jobs_close(struct jobs *jobs);

/* Adds the leases of a reply to QUEUE.LEASE, which need not outlive this call. */
enum exit_code jobs_add(struct jobs *jobs, blockq_reply *reply);

size_t jobs_count(const struct jobs *jobs);

/* Extends all leases now, and tells whether the oldest `count` of them still hold. */
enum exit_code jobs_check(struct jobs *jobs, size_t count, bool *are_held);

/* A lease that had already ended is no failure. If a resend found it so, it is in neither count. */
struct ack_counts {
    size_t confirmed;
    size_t lost;
};

/* Each finishes the oldest leases, waits for the broker, and takes them off the list. */
enum exit_code jobs_ack(struct jobs *jobs, size_t count, struct ack_counts *acks);
enum exit_code jobs_release(struct jobs *jobs, size_t count);

/* Has those acks sent in the background. jobs_ack must follow, with the same count. */
void jobs_begin_ack(struct jobs *jobs, size_t count);

#endif
