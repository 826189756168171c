#include "broker/call/slots.h"

#include <stdlib.h>

/* It exists while its token holds any. */
struct token_slots {
    LIST_ENTRY(token_slots) link;
    uint64_t account_id;
    size_t count;
};

static struct token_slots *find(const struct service *service, uint64_t account_id)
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

static bool free_one(struct service *service, const struct token_slots *own, const char *name)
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

    struct token_slots *own = find(service, account->id);
    if (session->slots == NULL && service->slot_count >= service->clients_max &&
        !free_one(service, own, account->name)) {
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

void slot_release(struct session *session)
{
    struct token_slots *slots = session->slots;
    if (slots == NULL) {
        return;
    }

    session->slots = NULL;
    session->service->slot_count--;
    if (--slots->count == 0) {
        LIST_REMOVE(slots, link);
        free(slots);
    }
}
