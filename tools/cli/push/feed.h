/* Carries the records of files and pipes to a producer. */
#ifndef TOOLS_CLI_PUSH_FEED_H
#define TOOLS_CLI_PUSH_FEED_H

#include "client/blockq.h"
#include "common/records/reader.h"
#include "tools/cli/frame/exit_code.h"
#include "tools/cli/frame/progress.h"

struct feed {
    blockq_producer *producer;
    const struct format *format;
    const char *encoding; /* may be NULL */
    uint64_t linger_ms;   /* the producer's */
    uint64_t skip;        /* records still to pass over */
    struct progress progress;
    bool producer_failed;
    bool has_read_pipe; /* or anything else that cannot be read again */

    /* After a failure, these hold what was read and not added. Free the reader. */
    struct reader reader;
    struct slice refused; /* the record that the producer did not take, unless its data is NULL */
};

/*
 * Adds all records of one input, or those before a failure or a stop signal, which it reports. The
 * producer may still hold some of them afterwards.
 */
enum exit_code feed_input(struct feed *feed, const char *path);

/* Waits until all that was added is stored. A failure of the producer is reported only once. */
enum exit_code feed_flush(struct feed *feed);

#endif
