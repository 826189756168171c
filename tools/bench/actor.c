#include "tools/bench/actor.h"

#include <errno.h>
#include <stdlib.h>

#include "common/clock.h"

/* Records that are missing after so many empty waits in a row are lost. */
#define EMPTY_WAITS_MAX 10

static void count_operation(struct actor *actor, uint64_t began_us, size_t records)
{
    if (records > 0 && actor->stage->phase == PHASE_TIMED) {
        latency_add(&actor->latency, clock_uptime_us() - began_us);
        actor->timed_records += records;
    }
}

static enum status produce(struct actor *actor)
{
    struct stage *stage = actor->stage;
    const struct load *load = &stage->target->load;
    char *records = malloc(load->records * load->record_bytes);
    if (records == NULL) {
        return error_no_memory(&actor->error);
    }

    /* At least one push, so that even the shortest run has something to check. */
    enum status status = STATUS_OK;
    do {
        status = ledger_issue(stage->ledger, records, load->records, &actor->error);
        if (status == STATUS_OK) {
            uint64_t began_us = clock_uptime_us();
            status = stage->target->backend->push(actor->connection, records, &actor->error);
            count_operation(actor, began_us, load->records);
        }
    } while (status == STATUS_OK && stage->phase <= PHASE_TIMED);
    free(records);
    return status;
}

/* It ends only on an empty wait, so its last ack is sent, and a record too many is seen. */
static enum status work(struct actor *actor)
{
    struct stage *stage = actor->stage;
    size_t held = 0;
    size_t empty_waits = 0;

    while (stage->phase != PHASE_ABANDONED && empty_waits < EMPTY_WAITS_MAX) {
        bool is_draining = stage->phase == PHASE_DRAIN;
        uint64_t began_us = clock_uptime_us();
        size_t taken = 0;
        if (stage->target->backend->take(actor->connection, stage->ledger, &taken, &actor->error) !=
            STATUS_OK) {
            return actor->error.status;
        }
        count_operation(actor, began_us, held);
        held = taken;

        empty_waits = is_draining && taken == 0 ? empty_waits + 1 : 0;
        if (empty_waits > 0 && ledger_outstanding(stage->ledger) == 0) {
            break;
        }
        if (taken > 0 && ledger_has_strays(stage->ledger)) {
            /* A server that repeats itself might never run dry. */
            return ledger_audit(stage->ledger, &actor->error);
        }
    }
    return STATUS_OK;
}

static void *act(void *context)
{
    struct actor *actor = context;
    actor->status = actor->is_producer ? produce(actor) : work(actor);
    if (actor->status != STATUS_OK) {
        actor->stage->phase = PHASE_ABANDONED;
    }
    actor->has_ended = true;
    return NULL;
}

void actor_start(struct actor *actor)
{
    int failure = pthread_create(&actor->thread, NULL, act, actor);
    actor->is_running = failure == 0;
    if (failure != 0) {
        errno = failure;
        actor->status = error_system(&actor->error, "cannot start a thread");
        actor->stage->phase = PHASE_ABANDONED;
    }
}

bool actor_is_busy(const struct actor *actor)
{
    return actor->is_running && !actor->has_ended;
}

void actor_join(struct actor *actor)
{
    if (actor->is_running) {
        pthread_join(actor->thread, NULL);
        actor->is_running = false;
    }
}
