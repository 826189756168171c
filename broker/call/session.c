#include "broker/call/session.h"

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>

#include "broker/call/audit.h"
#include "common/bounds.h"
#include "common/clock.h"

/* The slots of one token. It exists while that holds any. */
struct token_slots {
    LIST_ENTRY(token_slots) link;
    uint64_t account_id;
    size_t count;
};

/* The largest block fits, with the framing of its records and a command's other arguments. */
static const struct request_limits LOGGED_IN_LIMITS = {
    .bytes = REQUEST_WIRE_BYTES_MAX,
    .words = REQUEST_ARGUMENTS_MAX,
    .advice = "a block holds at most 64 MiB and 1048576 records",
};

static const struct request_limits ANONYMOUS_LIMITS = {
    .bytes = 4 * KIB,
    .words = 16,
    .advice = "log in first, with AUTH",
};

static void slot_release(struct session *session)
{
    struct token_slots *slots = session->slots;
    if (slots == NULL) {
        return;
    }

    assert(slots->count > 0 && session->service->slot_count > 0);
    session->slots = NULL;
    session->service->slot_count--;
    if (--slots->count == 0) {
        LIST_REMOVE(slots, link);
        free(slots);
    }
}

void session_open(struct session *session, struct service *service, const char *peer)
{
    *session = (struct session){
        .service = service,
        .id = ++service->last_client_id,
        .protocol = RESP_2,
        .opened_ms = clock_uptime_ms(),
        .active_ms = clock_uptime_ms(),
    };
    snprintf(session->peer, sizeof session->peer, "%s", peer);
    TAILQ_INSERT_TAIL(&service->sessions, session, link);
    service->client_count++;
}

void session_close(struct session *session)
{
    audit_abandon(session);
    slot_release(session);
    task_end(&session->task);
    task_end(&session->scan);
    transaction_clear(&session->transaction);
    buffer_free(&session->login.grants);
    TAILQ_REMOVE(&session->service->sessions, session, link);
    session->service->client_count--;
}

const struct request_limits *session_limits(const struct session *session)
{
    return session->logged_in ? &LOGGED_IN_LIMITS : &ANONYMOUS_LIMITS;
}

void session_kill(struct session *session)
{
    session->killed = true;
    session->service->kill_pending = true;
}

void transaction_clear(struct transaction *transaction)
{
    buffer_free(&transaction->refusal);
    buffer_free(&transaction->requests);
    *transaction = (struct transaction){0};
}

static struct token_slots *find_slots(const struct service *service, uint64_t account_id)
{
    struct token_slots *slots = LIST_FIRST(&service->token_slots);
    while (slots != NULL && slots->account_id != account_id) {
        slots = LIST_NEXT(slots, link);
    }
    return slots;
}

/* The idlest session of the token with the most slots, if that has more than `count`. */
static struct session *choose_victim(const struct service *service, size_t count)
{
    struct session *victim = NULL;
    for (struct session *session = TAILQ_FIRST(&service->sessions); session != NULL;
         session = TAILQ_NEXT(session, link)) {
        size_t held = session->slots != NULL ? session->slots->count : 0;
        if (held > count ||
            (victim != NULL && held == count && session->active_ms < victim->active_ms)) {
            victim = session;
            count = held;
        }
    }
    return victim;
}

static bool free_a_slot(struct service *service, const struct token_slots *own, const char *name)
{
    struct session *victim = choose_victim(service, (own != NULL ? own->count : 0) + 1);
    if (victim == NULL) {
        return false;
    }

    log_limited(service->log, &service->slot_warnings,
                "closing %s to let '%s' in: its token '%s' has %zu of the %zu connections that "
                "max-connections and the limit on open files allow",
                victim->peer, name, victim->login.name, victim->slots->count, service->clients_max);
    slot_release(victim);
    session_kill(victim);
    return true;
}

enum slot_outcome slot_take(struct session *session, const struct account *account)
{
    struct service *service = session->service;
    if (session->slots != NULL && session->slots->account_id == account->id) {
        return SLOT_TAKEN;
    }

    struct token_slots *own = find_slots(service, account->id);
    if (session->slots == NULL && service->slot_count >= service->clients_max &&
        !free_a_slot(service, own, account->name)) {
        return SLOT_REFUSED;
    }
    if (own == NULL) {
        own = calloc(1, sizeof *own);
        if (own == NULL) {
            return SLOT_NO_MEMORY;
        }
        own->account_id = account->id;
        LIST_INSERT_HEAD(&service->token_slots, own, link);
    }

    slot_release(session);
    session->slots = own;
    own->count++;
    service->slot_count++;
    return SLOT_TAKEN;
}
