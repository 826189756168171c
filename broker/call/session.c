#include "broker/call/session.h"

#include <stdio.h>

#include "broker/call/audit.h"
#include "broker/call/slots.h"
#include "broker/call/tour.h"
#include "broker/search/searcher.h"
#include "common/bounds.h"
#include "common/clock.h"

/* A largest block fits, with the framing of its records and a command's other arguments. */
static const struct request_limits MEMBER_LIMITS = {
    .bytes = REQUEST_WIRE_BYTES_MAX,
    .words = REQUEST_ARGUMENTS_MAX,
    .advice = "a block holds at most 64 MiB and 1048576 records",
};

static const struct request_limits STRANGER_LIMITS = {
    .bytes = 4 * KIB,
    .words = 16,
    .advice = "log in first, with AUTH",
};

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
    session_end_inquiry(session);
    session_end_tour(session);
    buffer_free(&session->pause_memo);
    buffer_free(&session->memo);
    transaction_clear(&session->transaction);
    buffer_free(&session->login.grants);
    TAILQ_REMOVE(&session->service->sessions, session, link);
    session->service->client_count--;
}

const struct request_limits *session_limits(const struct session *session)
{
    return session->logged_in ? &MEMBER_LIMITS : &STRANGER_LIMITS;
}

void session_kill(struct session *session)
{
    session->killed = true;
    session->service->kill_pending = true;
}

void session_end_tour(struct session *session)
{
    tour_free(session->tour);
    session->tour = NULL;
}

void session_end_inquiry(struct session *session)
{
    searcher_drop(session->service->searcher, session->inquiry);
    session->inquiry = NULL;
}

void transaction_clear(struct transaction *transaction)
{
    buffer_free(&transaction->refusal);
    buffer_free(&transaction->requests);
    *transaction = (struct transaction){0};
}
