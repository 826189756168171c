/* One producer or worker of a run: a thread with a connection of its own. */
#ifndef TOOLS_BENCH_ACTOR_H
#define TOOLS_BENCH_ACTOR_H

#include <pthread.h>
#include <stdatomic.h>

#include "tools/bench/backend.h"
#include "tools/bench/latency.h"

enum phase {
    PHASE_WARM_UP,
    PHASE_TIMED,     /* an operation counts if it ends in this phase */
    PHASE_LAST_PUSH, /* the producers end */
    PHASE_DRAIN,     /* all is pushed, and the workers end when no more comes */
    PHASE_ABANDONED, /* after a failure or a stop, all end; no phase follows */
};

/* What the actors share. */
struct stage {
    const struct target *target;
    struct ledger *ledger;
    _Atomic enum phase phase;
};

/* From actor_start to actor_join, its connection and its results belong to its thread. */
struct actor {
    struct stage *stage;
    bool is_producer;
    void *connection;
    pthread_t thread;
    bool is_running;
    atomic_bool has_ended;
    uint64_t timed_records; /* confirmed or acked */
    struct latency latency;
    enum status status;
    struct error error;
};

/* A failure, now or later, is left in the actor and abandons the run. */
void actor_start(struct actor *actor);

/* Whether a join would have to wait. */
bool actor_is_busy(const struct actor *actor);

/* Does nothing unless it is running. */
void actor_join(struct actor *actor);

#endif
