#include "broker/net/connections.h"

#include <sys/resource.h>

#include "broker/net/timer.h"

/* Clients never get these, so that storage can always open its files. */
#define SPARE_DESCRIPTORS 32

/* Strangers can always be this many, so that the broker learns who asks even when it is full. */
#define SPARE_CONNECTIONS 8

/* max-memory goes in equal parts to those that have not logged in, to requests, and to replies. */
#define BUDGET_PARTS 3

/* The most that a handshake can make OpenSSL hold. */
#define STRANGER_BYTES (256 * KIB)

/* A stranger has this long before it must make way for a newcomer. */
#define STRANGER_GRACE_MS 3000

#define REPORT_MS 10000

static size_t held_bytes(const struct connection *connection)
{
    return connection->ration.requests.bytes + connection->ration.replies.bytes;
}

static void report_held_back(struct connections *connections)
{
    const struct budgets *budgets = &connections->budgets;
    const struct connection *largest = TAILQ_FIRST(&connections->all);
    if (budgets->requests.line_length + budgets->replies.line_length == 0 ||
        clock_uptime_ms() < connections->next_report_ms) {
        return;
    }

    for (const struct connection *other = largest; other != NULL;
         other = TAILQ_NEXT(other, all_link)) {
        largest = held_bytes(other) > held_bytes(largest) ? other : largest;
    }
    connections->next_report_ms = clock_uptime_ms() + REPORT_MS;
    log_warn(connections->service->log,
             "clients are held back for lack of memory, %zu with a request and %zu with a reply; "
             "%s with the token '%s' holds the most, %zu KiB; raise max-memory if this lasts",
             budgets->requests.line_length, budgets->replies.line_length,
             largest->conversation.session.peer, largest->conversation.session.login.name,
             held_bytes(largest) / KIB);
}

static void on_review_due(evutil_socket_t fd, short what, void *context)
{
    struct connections *connections = context;
    (void)fd;
    (void)what;

    report_held_back(connections);
    struct connection *next = TAILQ_FIRST(&connections->all);
    while (next != NULL) {
        struct connection *connection = next;
        next = TAILQ_NEXT(connection, all_link);
        if (connection->write_blocked) {
            ration_note_queued(&connection->ration, transport_queued_bytes(&connection->transport));
        }
        if (ration_review(&connection->ration, &connection->conversation,
                          connection->write_blocked)) {
            log_limited(connections->service->log, &connections->memory_warnings,
                        "closing %s: it %s, while others wait for the memory; raise max-memory "
                        "if such clients are to be expected",
                        connection->conversation.session.peer,
                        connection->write_blocked ? "does not read its replies"
                                                  : "does not finish its request");
            connection_close(connection);
        }
    }
}

bool connections_open(struct connections *connections, struct event_base *events,
                      struct service *service)
{
    *connections = (struct connections){.events = events, .service = service};
    TAILQ_INIT(&connections->all);
    TAILQ_INIT(&connections->busy);
    TAILQ_INIT(&connections->paused);
    TAILQ_INIT(&connections->holding);
    TAILQ_INIT(&connections->strangers);
    budget_init(&connections->budgets.requests, true);
    budget_init(&connections->budgets.replies, false);
    TAILQ_INIT(&service->sessions);
    service->tls = &connections->tls;

    connections->review_timer = evtimer_new(events, on_review_due, connections);
    return connections->review_timer != NULL;
}

void connections_close(struct connections *connections)
{
    struct connection *next = TAILQ_FIRST(&connections->all);
    while (next != NULL) {
        struct connection *connection = next;
        next = TAILQ_NEXT(connection, all_link);
        connection_hang_up(connection);
    }
    event_drop(connections->review_timer);
}

static size_t fit_descriptor_limit(size_t max_connections)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0) {
        return max_connections;
    }
    size_t spare = SPARE_DESCRIPTORS + SPARE_CONNECTIONS;
    return smaller(max_connections, larger(limit.rlim_cur, spare + 1) - spare);
}

void connections_configure(struct connections *connections, const struct config *config,
                           SSL_CTX *tls)
{
    size_t part = smaller(config->max_memory / BUDGET_PARTS, SIZE_MAX);
    connections->budgets.requests.limit = part;
    connections->budgets.replies.limit = part;
    connections->idle_timeout_ms = config->idle_timeout_ms;
    connections->tls = tls;
    connections->service->clients_max = fit_descriptor_limit(config->max_connections);
}

static bool has_room(const struct connections *connections)
{
    const struct service *service = connections->service;
    const struct budgets *budgets = &connections->budgets;

    /* What the other two parts have borrowed comes out of the strangers'. */
    size_t part = budgets->requests.limit;
    size_t lent = smaller(budgets->requests.borrowed + budgets->replies.borrowed, part);
    size_t free_slots = service->clients_max - smaller(service->slot_count, service->clients_max);
    return connections->stranger_count <
           smaller(larger((part - lent) / STRANGER_BYTES, SPARE_CONNECTIONS),
                   free_slots + SPARE_CONNECTIONS);
}

static struct slice host_of(const char *peer)
{
    const char *colon = strrchr(peer, ':');
    return colon != NULL ? slice_at(peer, (size_t)(colon - peer)) : slice_of(peer);
}

/*
 * Once a stranger has used up its time, the others from its host get none for a while. Else each
 * batch of a flood would keep the kernel's queue waiting for the whole of that time.
 */
static struct connection *choose_stranger(struct connections *connections)
{
    uint64_t now_ms = clock_uptime_ms();
    struct connection *stranger = TAILQ_FIRST(&connections->strangers);
    const struct session *oldest = &stranger->conversation.session;
    if (now_ms - oldest->opened_ms >= STRANGER_GRACE_MS) {
        memcpy(connections->stalling_peer, oldest->peer, sizeof oldest->peer);
        connections->stalling_until_ms = now_ms + STRANGER_GRACE_MS;
    }
    if (now_ms >= connections->stalling_until_ms) {
        return NULL;
    }

    struct slice host = host_of(connections->stalling_peer);
    while (stranger != NULL && !slice_equal(host_of(stranger->conversation.session.peer), host)) {
        stranger = TAILQ_NEXT(stranger, stranger_link);
    }
    return stranger;
}

bool connections_make_room(struct connections *connections)
{
    struct connection *stranger = NULL;
    while (!has_room(connections) && (stranger = choose_stranger(connections)) != NULL) {
        const struct session *session = &stranger->conversation.session;
        log_limited(connections->service->log, &connections->service->slot_warnings,
                    "closing %s to make room for newcomers: %s", session->peer,
                    session->logged_in ? "it is an administrator's, beyond max-connections"
                                       : "it has not logged in");
        connection_close(stranger);
    }
    return has_room(connections);
}

static void run_busy(struct connections *connections)
{
    /* One that stays busy joins the list again, behind the last of this round. */
    struct connection *last = TAILQ_LAST(&connections->busy, connection_list);
    struct connection *next = TAILQ_FIRST(&connections->busy);
    while (next != NULL) {
        struct connection *connection = next;
        next = connection == last ? NULL : TAILQ_NEXT(connection, busy_link);
        connection_run(connection);
    }
}

/* One a pass, so that a long line does not keep the loop from everyone else. */
static void serve_line(struct budget *budget)
{
    const struct share *share = budget_next(budget);
    if (share != NULL) {
        connection_run(share->owner);
    }
}

void connections_run(struct connections *connections)
{
    serve_line(&connections->budgets.replies);
    serve_line(&connections->budgets.requests);
    run_busy(connections);
}

/* Returns whether one of them waits for the loop to poll. */
static bool follow_pauses(struct connections *connections)
{
    bool polls = false;
    struct connection *next = TAILQ_FIRST(&connections->paused);
    while (next != NULL) {
        struct connection *connection = next;
        next = TAILQ_NEXT(connection, paused_link);
        connection_follow_pause(connection);
        polls = polls || connection->pause == PAUSE_POLLING;
    }
    return polls;
}

bool connections_plan(struct connections *connections)
{
    bool polls = follow_pauses(connections);
    const struct budgets *budgets = &connections->budgets;
    connections->service->memory = (struct memory_use){
        .request_bytes = budgets->requests.used,
        .reply_bytes = budgets->replies.used,
        .held_back = budgets->requests.line_length + budgets->replies.line_length,
    };

    if (connections->service->memory.held_back > 0 &&
        !evtimer_pending(connections->review_timer, NULL)) {
        timer_start_ms(connections->review_timer, REVIEW_MS);
    }
    return polls || !TAILQ_EMPTY(&connections->busy) ||
           budget_next(&connections->budgets.requests) != NULL ||
           budget_next(&connections->budgets.replies) != NULL;
}

void connections_close_killed(struct connections *connections)
{
    if (!connections->service->kill_pending) {
        return;
    }

    struct connection *next = TAILQ_FIRST(&connections->all);
    while (next != NULL) {
        struct connection *connection = next;
        next = TAILQ_NEXT(connection, all_link);
        if (connection->conversation.session.killed) {
            connection_hang_up(connection);
        }
    }
    connections->service->kill_pending = false;
}

void connections_check_logins(struct connections *connections)
{
    if (connections->checked_epoch == connections->service->token_epoch) {
        return;
    }

    connections->checked_epoch = connections->service->token_epoch;
    for (struct connection *connection = TAILQ_FIRST(&connections->all); connection != NULL;
         connection = TAILQ_NEXT(connection, all_link)) {
        if (!conversation_check_login(&connection->conversation)) {
            connection_arrange(connection);
        }
    }
}

void connections_send(struct connections *connections)
{
    uint64_t durable = store_durable_round(connections->service->store);
    struct connection *next = TAILQ_FIRST(&connections->holding);

    while (next != NULL) {
        struct connection *connection = next;
        next = TAILQ_NEXT(connection, holding_link);
        connection_send(connection, durable);
    }
}

void connections_drop_unconfirmed(struct connections *connections)
{
    connections_send(connections);

    struct connection *next = TAILQ_FIRST(&connections->all);
    while (next != NULL) {
        struct connection *connection = next;
        next = TAILQ_NEXT(connection, all_link);
        const struct conversation *conversation = &connection->conversation;
        if (conversation->outbox.hold_count > 0 || conversation->session.progress.done > 0 ||
            conversation_answer_bytes(conversation) > 0) {
            connection_hang_up(connection);
        }
    }
}
