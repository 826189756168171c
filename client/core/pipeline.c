#include "client/core/pipeline.h"

#include <inttypes.h>

#include "client/base/waiting.h"
#include "common/clock.h"
#include "common/text.h"

#define BACKOFF_FIRST_MS      ((uint64_t)16)
#define BACKOFF_DOUBLINGS_MAX 6

/* A new leader must be found within moments of its election. */
#define CLUSTER_DOUBLINGS_MAX 4

/* A connection that held a waiting lease for this long was working. */
#define STEADY_MS 1000

/* The silence after which a scout goes out: with a request under way, and before that. */
#define SCOUT_AFTER_MS         1000
#define SCOUT_WHILE_DIALING_MS 250

/* What one of several brokers gets for a step of the login: with a scout out, and without. */
#define SCOUTED_DIAL_MS 5000
#define BLIND_DIAL_MS   1000

/* A login is often revoked a moment before its successor is written to the file. */
#define NEW_LOGIN_WAIT_MS 5000

/*
 * How many brokers may go away with a request unanswered. A routine request is more likely to be
 * the victim of another client's than the cause, so it must outlast that one.
 */
#define UNANSWERED_MAX         3
#define UNANSWERED_ROUTINE_MAX 10

/* A request that has waited this long, as it asked to, is not why its broker went away. */
#define HARMLESS_WAIT_MS 60000

/* A lease is extended after a third of its TTL, which leaves time for two attempts to stall. */
#define STALLS_PER_TTL      4
#define STALL_MS_MIN        500
#define STALL_DOUBLINGS_MAX 16

/* A request that waits is slow to notice a dead connection, so it takes none that was this idle. */
#define IDLE_BEFORE_WAIT_MS 3000

void pipeline_init(struct pipeline *pipeline, struct bearings *bearings)
{
    pipeline->bearings = bearings;

    /* For a request that was abandoned in another pipeline. */
    failure_set(&pipeline->loss, BLOCKQ_UNREACHABLE, "lost the connection to the broker");
}

/* `cause` is NULL for CONNECTED. */
static void report(const struct pipeline *pipeline, blockq_event event, const struct failure *cause)
{
    const struct settings *settings = &pipeline->bearings->settings;
    if (settings->on_event != NULL) {
        event.address = pipeline->connection.socket.peer.text;
        event.status = cause != NULL ? cause->status : BLOCKQ_OK;
        event.message = cause != NULL ? cause->message : "";
        settings->on_event(settings->event_context, &event);
    }
}

static void report_loss(const struct pipeline *pipeline, const struct failure *cause)
{
    if (pipeline->connection.is_in_use) {
        report(pipeline, (blockq_event){.kind = BLOCKQ_EVENT_LOST}, cause);
    }
}

static void drop_oldest(struct pipeline *pipeline)
{
    struct exchange *oldest = pipeline->oldest;
    pipeline->oldest = oldest->next;
    if (pipeline->unstaged == oldest) {
        pipeline->unstaged = oldest->next;
    }
    if (--pipeline->count == 0) {
        pipeline->newest = NULL;
        pipeline->losses = 0;
    }
    pipeline->stalls = 0;
    oldest->next = NULL;
    pipeline->is_stuck = false;
}

static void disconnect(struct pipeline *pipeline)
{
    connection_close(&pipeline->connection);
    scout_close(&pipeline->scout);
    pipeline->unstaged = pipeline->oldest;
}

void pipeline_give_back(struct pipeline *pipeline)
{
    while (pipeline->count > 0) {
        drop_oldest(pipeline);
    }
}

void pipeline_clear(struct pipeline *pipeline)
{
    disconnect(pipeline);
    pipeline_give_back(pipeline);
}

static void append(struct pipeline *pipeline, struct exchange *exchange)
{
    if (pipeline->count == 0) {
        pipeline->oldest = exchange;
    } else {
        pipeline->newest->next = exchange;
    }
    pipeline->newest = exchange;
    if (pipeline->unstaged == NULL) {
        pipeline->unstaged = exchange;
    }
    pipeline->count++;
    pipeline->is_stuck = false;
}

static bool is_too_idle_for(const struct connection *connection, const struct traits *traits)
{
    return traits->wait_ms > 0 && !traits->is_bulk &&
           clock_uptime_ms() - connection->progress_ms >= IDLE_BEFORE_WAIT_MS;
}

/* Writing to a broker that left while we were idle would put the request in needless doubt. */
static void check_idle_connection(struct pipeline *pipeline, const struct traits *traits)
{
    struct connection *connection = &pipeline->connection;
    if (connection->phase != PHASE_READY || is_too_idle_for(connection, traits)) {
        disconnect(pipeline);
    } else if (!connection_is_quiet(connection)) {
        struct failure cause;
        socket_lost(&connection->socket, 0, &cause);
        report_loss(pipeline, &cause);
        disconnect(pipeline);
    }
}

void pipeline_add(struct pipeline *pipeline, struct exchange *exchange)
{
    if (pipeline->count == 0) {
        check_idle_connection(pipeline, &exchange->request->traits);
    }
    append(pipeline, exchange);
}

static struct goal goal_of(const struct pipeline *pipeline, struct exchange *exchange)
{
    const struct bearings *bearings = pipeline->bearings;
    return atlas_resolve(&bearings->atlas, &bearings->settings, exchange_route(exchange));
}

/* Then there is nothing to route. */
static bool is_with_single_broker(const struct pipeline *pipeline)
{
    return pipeline->connection.phase == PHASE_READY && pipeline->course.has_arrived &&
           pipeline->connection.greeting.shard.text[0] == '\0';
}

static bool may_be_sent(const struct exchange *exchange, uint64_t now_ms)
{
    const struct traits *traits = &exchange->request->traits;
    return exchange->attempts == 0 ||
           (traits->effect != EFFECT_REPEATED &&
            now_ms - exchange->first_attempt_ms < traits->resend_within_ms);
}

static bool is_passing(blockq_status status)
{
    return status == BLOCKQ_UNREACHABLE || status == BLOCKQ_TIMEOUT || status == BLOCKQ_FULL ||
           status == BLOCKQ_NOTLEADER;
}

/* Whether the failure could end with new contents of the token file, the certificate or the CA. */
static bool may_get_new_login(const struct pipeline *pipeline, blockq_status status)
{
    return pipeline->was_logged_in && pipeline->course.has_login_file &&
           (status == BLOCKQ_NOAUTH || status == BLOCKQ_WRONGPASS || status == BLOCKQ_CONFIG ||
            status == BLOCKQ_TLS);
}

/* Between half the step and the whole, so that clients do not all come back at once. */
static uint64_t backoff_ms(const struct pipeline *pipeline)
{
    bool is_cluster = pipeline->bearings->atlas.is_cluster || pipeline->course.choices > 1;
    uint64_t doublings_max = is_cluster ? CLUSTER_DOUBLINGS_MAX : BACKOFF_DOUBLINGS_MAX;
    uint64_t half_ms = (BACKOFF_FIRST_MS << smaller(pipeline->losses, doublings_max)) / 2;
    return half_ms + clock_uptime_us() % half_ms;
}

static bool was_waiting_in_peace(const struct pipeline *pipeline, uint64_t now_ms)
{
    return pipeline->connection.phase == PHASE_READY &&
           (pipeline->loss.status == BLOCKQ_UNREACHABLE ||
            pipeline->loss.status == BLOCKQ_NOTLEADER) &&
           pipeline->unstaged != pipeline->oldest &&
           pipeline->oldest->request->traits.wait_ms > 0 &&
           now_ms - pipeline->connection.opened_ms > STEADY_MS;
}

static uint64_t patience_ms(const struct pipeline *pipeline)
{
    const struct bearings *bearings = pipeline->bearings;
    if (pipeline->was_connected) {
        return bearings->settings.reconnect_ms;
    }

    /* Of several brokers, a slow one was left early, and must get another try. */
    bool is_cluster = bearings->atlas.is_cluster ||
                      (pipeline->course.choices > 1 && pipeline->loss.status == BLOCKQ_TIMEOUT);
    return is_cluster ? bearings->settings.cluster_connect_ms : bearings->settings.connect_ms;
}

/* Returns until when a new login is waited for. */
static uint64_t note_refusal(struct pipeline *pipeline, uint64_t now_ms)
{
    if (pipeline->refusal.status == BLOCKQ_OK) {
        pipeline->refusal = pipeline->loss;
        pipeline->refused_ms = now_ms;
    }

    /* Only the first says whether the token expired or was revoked. */
    if (pipeline->refusal.status == BLOCKQ_NOAUTH && pipeline->loss.status == BLOCKQ_WRONGPASS) {
        pipeline->loss = pipeline->refusal;
    }
    return pipeline->refused_ms + NEW_LOGIN_WAIT_MS;
}

/* Sets the time of the next attempt. False if there is to be none. */
static bool plan_retry(struct pipeline *pipeline, enum role role, uint64_t now_ms)
{
    if (pipeline->losses == 0 || was_waiting_in_peace(pipeline, now_ms)) {
        pipeline->losses = 0;
        pipeline->outage_began_ms = now_ms;
        pipeline->refusal.status = BLOCKQ_OK;
        course_restart(&pipeline->course, true);
    }
    uint64_t give_up_ms = deadline_after(pipeline->outage_began_ms, patience_ms(pipeline));
    bool is_refused = may_get_new_login(pipeline, pipeline->loss.status);
    if (is_refused) {
        give_up_ms = smaller(give_up_ms, note_refusal(pipeline, now_ms));
    }

    /* However little patience there is, each broker gets a try, and each referral. */
    bool has_prospect = course_turn(&pipeline->course, &pipeline->connection, role);
    bool may_pass = is_refused || is_passing(pipeline->loss.status);
    if (!may_pass || (now_ms >= give_up_ms && !has_prospect)) {
        pipeline->was_logged_in = pipeline->was_logged_in && !is_refused;
        return false;
    }
    pipeline->retry_ms = has_prospect ? now_ms : smaller(now_ms + backoff_ms(pipeline), give_up_ms);
    pipeline->losses++;
    return true;
}

/* A broker runs nothing more from a connection on which it has said NOTLEADER or NOAUTH. */
static void discount_attempts(struct pipeline *pipeline, blockq_status status)
{
    for (struct exchange *each = pipeline->oldest; each != pipeline->unstaged; each = each->next) {
        bool may_have_begun =
            status == BLOCKQ_NOAUTH && each == pipeline->oldest && each->request->traits.is_bulk;
        each->attempts -= each->abandoned || may_have_begun ? 0 : 1;
    }
    if (pipeline->oldest != pipeline->unstaged && pipeline->connection.referral.host[0] != '\0') {
        pipeline->oldest->route.is_read = false;
    }
}

/* Counts a loss against the requests that the broker had. False if one has had too many. */
static bool count_unanswered(struct pipeline *pipeline, uint64_t now_ms)
{
    const struct connection *connection = &pipeline->connection;
    const struct traits *awaited = &pipeline->oldest->request->traits;
    uint64_t waited_ms = smaller(now_ms - connection->progress_ms, awaited->wait_ms);

    /* A wait that is cut off at the same address each time has met a proxy's limit on idling. */
    bool is_cut_again = was_waiting_in_peace(pipeline, now_ms) &&
                        endpoint_is_same(&connection->address, &pipeline->lost_address);
    bool was_harmless = !awaited->is_bulk && (waited_ms >= HARMLESS_WAIT_MS || is_cut_again);
    pipeline->lost_address = connection->address;

    for (struct exchange *each = pipeline->oldest; each != pipeline->unstaged; each = each->next) {
        if (each->abandoned || each->end_bytes > connection->written_bytes) {
            continue;
        }
        each->unanswered = was_harmless ? 0 : each->unanswered + 1;
        if (each->unanswered >=
            (each->request->traits.is_routine ? UNANSWERED_ROUTINE_MAX : UNANSWERED_MAX)) {
            failure_set(&pipeline->loss, pipeline->loss.status,
                        "a request was sent %u times, and each time the broker went away without "
                        "answering; it may be the cause, so it is not sent again: %s",
                        each->unanswered, pipeline->loss.message);
            return false;
        }
    }
    return true;
}

static void handle_loss(struct pipeline *pipeline, const struct failure *cause)
{
    uint64_t now_ms = clock_uptime_ms();
    struct goal goal = goal_of(pipeline, pipeline->oldest);
    pipeline->loss = *cause;
    if (goal.shard.text[0] != '\0' && is_passing(cause->status)) {
        failure_set(&pipeline->loss, cause->status, "cannot reach the shard '%s': %s",
                    text_excerpt(slice_of(goal.shard.text)).text, cause->message);
    }
    bool retries = true;
    if (cause->status == BLOCKQ_NOTLEADER || cause->status == BLOCKQ_NOAUTH) {
        discount_attempts(pipeline, cause->status);
    } else {
        retries = count_unanswered(pipeline, now_ms);
    }
    retries = retries && plan_retry(pipeline, goal.role, now_ms);
    if (!retries) {
        pipeline->losses = 0;
    }

    bool has_more_to_send = false;
    for (struct exchange *each = pipeline->oldest; each != NULL; each = each->next) {
        each->abandoned = each->abandoned || !retries || !may_be_sent(each, now_ms);
        has_more_to_send = has_more_to_send || !each->abandoned;
    }

    blockq_event next = {.kind = BLOCKQ_EVENT_GAVE_UP};
    if (has_more_to_send) {
        next =
            (blockq_event){.kind = BLOCKQ_EVENT_RETRYING, .delay_ms = pipeline->retry_ms - now_ms};
    }
    report_loss(pipeline, &pipeline->loss);
    report(pipeline, next, &pipeline->loss);
    disconnect(pipeline);
}

/* One that needs another broker waits until it is the oldest, and then moves the connection. */
static bool has_more_to_stage(const struct pipeline *pipeline)
{
    struct exchange *exchange = pipeline->unstaged;
    if (exchange == NULL || exchange == pipeline->oldest || is_with_single_broker(pipeline)) {
        return exchange != NULL;
    }
    struct goal goal = goal_of(pipeline, exchange);
    return course_serves(&pipeline->course, &pipeline->connection, &goal);
}

static void stage_batch(struct pipeline *pipeline)
{
    uint64_t now_ms = clock_uptime_ms();
    bool has_room = true;

    for (; has_room && has_more_to_stage(pipeline); pipeline->unstaged = pipeline->unstaged->next) {
        struct exchange *exchange = pipeline->unstaged;
        exchange->abandoned = exchange->abandoned || !may_be_sent(exchange, now_ms);
        if (exchange->abandoned) {
            continue;
        }
        if (exchange->attempts++ == 0) {
            exchange->first_attempt_ms = now_ms;
        }
        has_room = connection_stage(&pipeline->connection, exchange->request);
        exchange->end_bytes = pipeline->connection.staged_bytes;
        exchange->replies_left = request_replies(exchange->request);
    }
}

/* OK also when the socket is full: the broker may be waiting for us to read. */
static blockq_status write_requests(struct pipeline *pipeline, struct failure *failure)
{
    blockq_status status = BLOCKQ_OK;
    do {
        if (connection_is_flushed(&pipeline->connection)) {
            stage_batch(pipeline);
        }
        status = connection_flush(&pipeline->connection, pipeline->oldest->end_bytes, failure);
    } while (status == BLOCKQ_OK && has_more_to_stage(pipeline));
    return status == BLOCKQ_AGAIN ? BLOCKQ_OK : status;
}

/* Whether a refusal is about the connection, so that another may do better. */
static bool ends_connection(const struct pipeline *pipeline, blockq_status status)
{
    return status == BLOCKQ_NOTLEADER ||
           (status == BLOCKQ_NOAUTH && may_get_new_login(pipeline, status));
}

/* As connection_receive, but passes over the OK and the QUEUEDs of a transaction. */
static blockq_status read_answer(struct pipeline *pipeline, blockq_reply **reply,
                                 struct failure *failure)
{
    for (;;) {
        blockq_status status = connection_receive(&pipeline->connection, reply, failure);
        if (status == BLOCKQ_OK && *reply == NULL && ends_connection(pipeline, failure->status)) {
            return failure->status;
        }
        if (status != BLOCKQ_OK || --pipeline->oldest->replies_left == 0) {
            return status;
        }
        blockq_reply_free(*reply);
        *reply = NULL;
    }
}

static bool may_scout(const struct pipeline *pipeline)
{
    const struct bearings *bearings = pipeline->bearings;
    struct route route = pipeline->oldest->route;
    return bearings->atlas.map != NULL && route.reach != REACH_BROKER &&
           !(route.is_read && bearings->settings.is_stale);
}

static uint64_t scout_deadline(const struct pipeline *pipeline)
{
    const struct connection *connection = &pipeline->connection;
    uint64_t quiet_ms = connection->phase == PHASE_READY ? SCOUT_AFTER_MS : SCOUT_WHILE_DIALING_MS;
    return may_scout(pipeline) ? larger(connection->progress_ms + quiet_ms, pipeline->scout.due_ms)
                               : DEADLINE_NEVER;
}

static uint64_t silence_max_ms(const struct pipeline *pipeline)
{
    const struct course *course = &pipeline->course;
    uint64_t timeout_ms = pipeline->bearings->settings.timeout_ms;
    if (pipeline->connection.phase == PHASE_READY || course->has_arrived || course->choices < 2) {
        return timeout_ms;
    }

    /* Each round is more patient, in case all of them are merely slow. */
    uint64_t round = 1 + (larger(course->turn, 1) - 1) / course->choices;
    return smaller(timeout_ms, may_scout(pipeline) ? SCOUTED_DIAL_MS : round * BLIND_DIAL_MS);
}

static uint64_t silence_deadline(const struct pipeline *pipeline)
{
    const struct connection *connection = &pipeline->connection;
    uint64_t wait_ms =
        connection->phase == PHASE_READY ? pipeline->oldest->request->traits.wait_ms : 0;
    return deadline_after(connection->progress_ms + wait_ms, silence_max_ms(pipeline));
}

/* The broker may merely be slow, so each new connection gets twice as long as the last. */
static uint64_t stall_deadline(const struct pipeline *pipeline)
{
    const struct connection *connection = &pipeline->connection;
    uint64_t ttl_ms = smaller(pipeline->bearings->settings.lease_ttl_ms, DURATION_MS_MAX);
    if (ttl_ms == 0 || connection->phase != PHASE_READY) {
        return DEADLINE_NEVER;
    }
    uint64_t quiet_ms = larger(ttl_ms / STALLS_PER_TTL, STALL_MS_MIN)
                        << smaller(pipeline->stalls, STALL_DOUBLINGS_MAX);
    return connection->progress_ms + pipeline->oldest->request->traits.wait_ms + quiet_ms;
}

/* It is no outage yet, so it costs none of the time to reconnect. */
static void replace_stalled(struct pipeline *pipeline)
{
    failure_set(&pipeline->loss, BLOCKQ_TIMEOUT, "%s gave no answer in time to keep a lease",
                pipeline->connection.socket.peer.text);
    pipeline->stalls++;
    pipeline->retry_ms = 0;
    report_loss(pipeline, &pipeline->loss);
    report(pipeline, (blockq_event){.kind = BLOCKQ_EVENT_RETRYING}, &pipeline->loss);
    disconnect(pipeline);
}

static bool has_lost_office(struct pipeline *pipeline)
{
    struct connection *connection = &pipeline->connection;
    struct goal goal = goal_of(pipeline, pipeline->oldest);
    const struct address *silent = &connection->address;
    if (connection->greeting.leads) {
        goal.shard = connection->greeting.shard;
        silent = &connection->greeting.leader;
    }

    struct address leader;
    if (!scout_advance(&pipeline->scout, pipeline->bearings, &goal, silent, &leader)) {
        return false;
    }
    connection->referral = leader;
    return true;
}

/* AGAIN, or the failure of a connection that is not worth waiting for. */
static blockq_status judge_silence(struct pipeline *pipeline, struct failure *failure)
{
    const struct connection *connection = &pipeline->connection;
    uint64_t now_ms = clock_uptime_ms();
    if (now_ms >= silence_deadline(pipeline)) {
        return failure_set(failure, BLOCKQ_TIMEOUT, "%s gave no answer for %" PRIu64 " ms",
                           connection->socket.peer.text, silence_max_ms(pipeline));
    }
    if (now_ms >= scout_deadline(pipeline) && has_lost_office(pipeline)) {
        return failure_set(failure, BLOCKQ_UNREACHABLE, "%s fell silent, and %s leads now",
                           connection->socket.peer.text,
                           address_format(&connection->referral).text);
    }
    if (now_ms >= stall_deadline(pipeline)) {
        replace_stalled(pipeline);
    }
    return BLOCKQ_AGAIN;
}

/* OK once the connection is the one for the oldest request. */
static blockq_status find_broker(struct pipeline *pipeline, struct failure *failure)
{
    if (pipeline->unstaged != pipeline->oldest || is_with_single_broker(pipeline)) {
        return BLOCKQ_OK;
    }
    if (pipeline->connection.phase == PHASE_CLOSED && pipeline->losses == 0) {
        course_restart(&pipeline->course, false);
    }
    return course_follow(&pipeline->course, &pipeline->connection, pipeline->bearings,
                         exchange_route(pipeline->oldest), failure);
}

/* OK when the oldest request is answered or abandoned. A failure is that of the connection. */
static blockq_status converse(struct pipeline *pipeline, blockq_reply **reply,
                              struct failure *failure)
{
    unsigned generation = pipeline->bearings->atlas.generation;
    blockq_status status = find_broker(pipeline, failure);
    if (status == BLOCKQ_OK && generation != pipeline->bearings->atlas.generation) {
        /* The router gets its chance to sort the requests by the new map. */
        return BLOCKQ_AGAIN;
    }

    if (status == BLOCKQ_OK && !pipeline->connection.is_in_use) {
        pipeline->connection.is_in_use = true;
        report(pipeline, (blockq_event){.kind = BLOCKQ_EVENT_CONNECTED}, NULL);
    }

    bool only_now_sent = pipeline->unstaged == pipeline->oldest;
    if (status == BLOCKQ_OK) {
        pipeline->was_connected = true;
        pipeline->was_logged_in |= pipeline->connection.has_token;
        status = write_requests(pipeline, failure);
    }
    if (status == BLOCKQ_OK && !pipeline->oldest->abandoned) {
        /* The answer cannot be here yet, so trying to read it would waste a system call. */
        status = only_now_sent ? BLOCKQ_AGAIN : read_answer(pipeline, reply, failure);
    }
    return status == BLOCKQ_AGAIN ? judge_silence(pipeline, failure) : status;
}

static blockq_status take_abandoned(struct pipeline *pipeline, struct failure *failure)
{
    *failure = pipeline->loss;
    if (exchange_may_have_written(pipeline->oldest)) {
        failure_set(failure, BLOCKQ_IN_DOUBT, "the request may or may not have taken effect: %s",
                    pipeline->loss.message);
        failure->doubt = BLOCKQ_DOUBT_UNANSWERED;
    }
    drop_oldest(pipeline);
    return failure->status;
}

/* Whether a request that took effect would get this status the second time. */
static bool may_be_own_doing(const struct traits *traits, blockq_status status)
{
    if (status == BLOCKQ_CONFLICT || status == BLOCKQ_NOTFOUND) {
        return traits->is_guarded;
    }
    return traits->effect != EFFECT_NONE && (status == BLOCKQ_STALE || status == BLOCKQ_EXECABORT);
}

static blockq_doubt doubt_of_refusal(const struct exchange *exchange, blockq_status status)
{
    const struct traits *traits = &exchange->request->traits;
    if (traits->effect == EFFECT_NONE || status == BLOCKQ_ERR || status == BLOCKQ_INVALID) {
        return BLOCKQ_DOUBT_NONE;
    }
    if (status == BLOCKQ_IOERR) {
        return BLOCKQ_DOUBT_NOT_SYNCED;
    }

    /* A resend that is refused for its login says nothing about the first attempt. */
    if (exchange->attempts > 1 && (status == BLOCKQ_NOAUTH || status == BLOCKQ_NOPERM)) {
        return BLOCKQ_DOUBT_UNANSWERED;
    }
    return traits->is_bulk ? BLOCKQ_DOUBT_PARTIAL : BLOCKQ_DOUBT_NONE;
}

static blockq_status judge_refusal(const struct exchange *exchange, struct failure *failure)
{
    if (exchange->attempts > 1 && may_be_own_doing(&exchange->request->traits, failure->status)) {
        failure_set(failure, BLOCKQ_IN_DOUBT,
                    "the request's first attempt lost its answer, and may have taken effect; "
                    "the second got: %s",
                    failure->message);
        failure->doubt = BLOCKQ_DOUBT_RESEND_REFUSED;
    } else {
        failure->doubt = doubt_of_refusal(exchange, failure->status);
    }
    return failure->status;
}

static blockq_status take_answered(struct pipeline *pipeline, const blockq_reply *reply,
                                   struct failure *failure)
{
    blockq_status status = reply != NULL ? BLOCKQ_OK : judge_refusal(pipeline->oldest, failure);

    /* A broker that refuses a request before its end cannot find the start of the next. */
    if (pipeline->connection.written_bytes < pipeline->oldest->end_bytes) {
        socket_lost(&pipeline->connection.socket, 0, &pipeline->loss);
        report_loss(pipeline, &pipeline->loss);
        disconnect(pipeline);
    }

    /* Only an answer tells whether the broker accepts a certificate. */
    pipeline->was_logged_in = status != BLOCKQ_NOAUTH;
    pipeline->losses = 0;
    scout_recall(&pipeline->scout);
    drop_oldest(pipeline);
    return status;
}

static bool is_backing_off(const struct pipeline *pipeline)
{
    return pipeline->connection.phase == PHASE_CLOSED && pipeline->losses > 0 &&
           clock_uptime_ms() < pipeline->retry_ms;
}

static blockq_status advance(struct pipeline *pipeline, blockq_reply **reply,
                             struct failure *failure)
{
    if (!pipeline->oldest->abandoned && is_backing_off(pipeline)) {
        return BLOCKQ_AGAIN;
    }

    blockq_status status = BLOCKQ_OK;
    if (!pipeline->oldest->abandoned) {
        status = converse(pipeline, reply, failure);
    }
    if (status != BLOCKQ_OK && status != BLOCKQ_AGAIN) {
        handle_loss(pipeline, failure);
    }

    if (pipeline->oldest->abandoned) {
        return take_abandoned(pipeline, failure);
    }
    return status == BLOCKQ_OK ? take_answered(pipeline, *reply, failure) : BLOCKQ_AGAIN;
}

blockq_status pipeline_advance(struct pipeline *pipeline, blockq_reply **reply,
                               struct failure *failure)
{
    *reply = NULL;
    unsigned generation = pipeline->bearings->atlas.generation;
    blockq_status status = advance(pipeline, reply, failure);
    pipeline->is_stuck =
        status == BLOCKQ_AGAIN && generation == pipeline->bearings->atlas.generation;
    return status;
}

void pipeline_nudge(struct pipeline *pipeline)
{
    struct failure ignored;
    if (pipeline->count == 0 || pipeline->connection.phase != PHASE_READY ||
        pipeline_is_sent(pipeline)) {
        return;
    }
    struct goal goal = goal_of(pipeline, pipeline->oldest);
    if (course_serves(&pipeline->course, &pipeline->connection, &goal)) {
        write_requests(pipeline, &ignored);
    }
}

bool pipeline_is_sent(const struct pipeline *pipeline)
{
    return pipeline->unstaged == NULL && connection_is_flushed(&pipeline->connection);
}

uint64_t pipeline_watch(const struct pipeline *pipeline, struct pollfd *watch)
{
    if (pipeline->count == 0) {
        *watch = (struct pollfd){.fd = -1};
        return DEADLINE_NEVER;
    }
    uint64_t deadline_ms = connection_watch(&pipeline->connection, watch);
    if (!pipeline->is_stuck) {
        return 0;
    }
    if (pipeline->connection.phase == PHASE_CLOSED) {
        return pipeline->retry_ms;
    }
    deadline_ms = smaller(deadline_ms, stall_deadline(pipeline));
    return smaller(deadline_ms, smaller(silence_deadline(pipeline), scout_deadline(pipeline)));
}
