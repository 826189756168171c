/* What the parts of blockq push share. A function that returns an exit code reports its failure. */
#ifndef TOOLS_CLI_PUSH_PUSH_H
#define TOOLS_CLI_PUSH_PUSH_H

#include "common/paths.h"
#include "common/records/reader.h"
#include "tools/cli/push/ids.h"
#include "tools/cli/push/properties.h"
#include "tools/cli/push/wait.h"
#include "tools/cli/terminal/report.h"

enum {
    WHEN_FULL_FAIL,
    WHEN_FULL_WAIT,
};

/* What a failed push read from a pipe and did not store. Zeroed, there is nothing. */
struct unsent {
    uint64_t records;
    const char *format_name;
    bool needs_options;    /* the file alone does not give the records their properties */
    struct path path;      /* of the file with the records; empty unless they are saved */
    uint64_t rest_bytes;   /* that follow them: a record that is unfinished, or cannot be read */
    struct path rest_path; /* likewise */
    struct error error;
};

struct push {
    const struct invocation *call;
    const char *queue;
    bool keyed; /* --key gave the idempotency key */
    bool prints_ids;
    bool waits;
    blockq_producer *producer;
    const struct format *format;
    struct properties properties;
    uint64_t linger_ms; /* the producer's */
    uint64_t skip;      /* records still to skip */
    struct progress progress;
    bool producer_failed;
    bool has_read_pipe;     /* or anything else that cannot be read again */
    bool reported_full;     /* only the thread of watch_producer uses this */
    struct awaited awaited; /* the producer's thread fills it in */
    struct id_printer ids;

    /* After a failure, these hold what was read and not added. */
    struct reader reader;
    struct slice refused; /* the reader's last record, if it was not added; else its data is NULL */
    struct unsent unsent;
};

static inline uint64_t push_total(const struct push *push, blockq_producer_total which)
{
    return blockq_producer_count(push->producer, which);
}

/* Pushes all the inputs, up to a failure or a stop signal. The producer's totals are then final. */
enum exit_code push_feed(struct push *push);

/* Saves the records that the failed producer and the reader still hold. */
void unsent_save(struct unsent *unsent, struct push *push);
void unsent_report(const struct unsent *unsent);

/* Says what was stored, and after a failure how to go on. With --json, only the latter. */
void summary_print(const struct push *push, enum exit_code outcome);

/* `complete`: all of the input is stored. */
enum exit_code summary_print_json(const struct push *push, bool complete);

#endif
