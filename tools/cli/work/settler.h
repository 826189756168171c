/*
 * Tells the broker what became of the held blocks: acks, dead letters, extensions, nacks and
 * releases. One batch is under way at a time, and all that finishes meanwhile joins the next.
 */
#ifndef TOOLS_CLI_WORK_SETTLER_H
#define TOOLS_CLI_WORK_SETTLER_H

#include "tools/cli/work/holding.h"
#include "tools/cli/work/link.h"

/* An ack, a dead letter and an extension for each block. */
#define SETTLER_CALLS_MAX (3 * HOLDINGS_MAX)

enum call_kind {
    CALL_ACK,
    CALL_DEAD_LETTER,
    CALL_EXTEND,
    CALL_GIVE_BACK,
};

struct call {
    enum call_kind kind;
    struct holding *holding;
    size_t record_count; /* that it finishes */
};

struct settler {
    struct link link;
    const char *queue;

    struct call calls[SETTLER_CALLS_MAX];
    size_t call_count;
    size_t answered_count;
    uint64_t sent_at_ms;

    uint64_t done_count; /* records acked */
    uint64_t lost_count; /* leases */
};

/* After either fails, the cause is in the link's client, and only settler_abandon is of use. */
blockq_status settler_send(struct settler *settler, struct holdings *holdings, uint64_t now_ms);
blockq_status settler_receive(struct settler *settler, uint64_t now_ms);

/* Leaves every lease to run out. */
void settler_abandon(struct settler *settler, struct holdings *holdings);

#endif
