/*
 * How far each segment has been loaded into a queue. The ledger is a file in the broker, with one
 * block, a mark, for each segment. A mark moves in the same transaction as the pushes that it
 * counts, and only from the state that was read, so of two loads or two attempts only one succeeds.
 */
#ifndef TOOLS_CLI_ARCHIVE_LEDGER_H
#define TOOLS_CLI_ARCHIVE_LEDGER_H

#include "client/blockq.h"
#include "store/segment/format.h"
#include "tools/cli/frame/exit_code.h"

#define LEDGER_SUFFIX          ".loaded"
#define LEDGER_LABEL_BYTES_MAX 100

struct ledger {
    blockq_client *client;
    const char *name;
    const char *queue;
    const char *label; /* loads with different labels know nothing of each other */
};

#define MARK_SUBJECT_SIZE                                                                          \
    (sizeof(struct uuid_text) + DEAD_NAME_BYTES_MAX + LEDGER_LABEL_BYTES_MAX + 3)

struct mark {
    char subject[MARK_SUBJECT_SIZE]; /* the UUID, the queue and the label, a line each */
    uint64_t id;
    uint64_t time_us; /* 0 if it has not been written */
    uint64_t blocks;  /* the segment's first so many are loaded */
};

/* Creates the file if need be, and refuses one that is no ledger. A failure is reported. */
enum exit_code ledger_prepare(const struct ledger *ledger);

/* A failure is reported. */
enum exit_code ledger_read(const struct ledger *ledger, const struct segment_head *head,
                           struct mark *mark);

/* A command that moves the mark to `blocks`, and fails if it has moved since it was read. */
blockq_request *ledger_advance(const struct ledger *ledger, const struct mark *mark,
                               uint64_t blocks);

#endif
