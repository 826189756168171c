/*
 * blockq drain: leases records, writes them out, syncs them, and only then acks. The
 * records go to a file (to_file.c) or to an archive (to_archive.c); drain.c has what the two share.
 */
#ifndef TOOLS_CLI_DRAIN_DRAIN_H
#define TOOLS_CLI_DRAIN_DRAIN_H

#include "common/records/format.h"
#include "tools/cli/drain/archive.h"
#include "tools/cli/queue/jobs.h"
#include "tools/cli/queue/leaser.h"
#include "tools/cli/queue/state.h"

/* The target of --out. */
struct out_file {
    const char *name; /* for messages */
    int fd;
    bool is_stdout;
    bool is_regular;   /* a regular file, which standard output can be too */
    off_t synced_size; /* unless it is standard output */
};

struct drain {
    const struct invocation *call;
    blockq_client *client;
    const char *queue;
    bool follows;

    struct leaser leaser;
    struct jobs jobs;
    struct block_totals written;
    uint64_t unacked;   /* leases whose records are written, and whose ack is not confirmed */
    bool broker_failed; /* on `client` */

    /* With --out. */
    const struct format *format;
    bool drops_properties; /* the user lets the format lose priorities, groups and attributes */
    struct out_file file;
    struct buffer encoded;
    struct buffer attributes;
    uint64_t last_version; /* and block, of the latest lease written: several can share a block */
    uint64_t last_block;

    /* With --archive. */
    const char *folder;
    uint64_t segments;
    uint64_t settled_blocks; /* that an earlier run archived but did not ack */
};

/* All of these report their failures. */

/*
 * Leases as much as one reply holds, so that it shares one sync, and adds the leases to `jobs`.
 * There may be none. Free the reply even after a failure.
 */
enum exit_code drain_lease(struct drain *drain, bool may_wait, blockq_reply **reply);

/*
 * Says what was written, and what is still in the queue; `left` is NULL if that is unknown. If the
 * records went to standard output, this goes to standard error.
 */
enum exit_code drain_summarize(const struct drain *drain, const struct queue_state *left,
                               bool complete);

/* Refuses a file that has content, unless `append`. Close the file even if this fails. */
enum exit_code out_file_open(struct out_file *file, const char *path, const struct format *format,
                             bool append);
void out_file_close(struct out_file *file);

/* Each goes on until there is nothing to lease or, if the drain follows, until a stop signal. */
enum exit_code drain_to_file(struct drain *drain);
enum exit_code drain_to_archive(struct drain *drain);

#endif
