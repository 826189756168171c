#include "client/pipeline.h"

#include <inttypes.h>
#include <stdlib.h>

#include "client/waiting.h"
#include "common/clock.h"

#define OUTSTANDING_MAX ((size_t)1048576)

#define BACKOFF_FIRST_MS      ((uint64_t)16)
#define BACKOFF_DOUBLINGS_MAX 6

/* A connection that held a waiting lease for this long was working. */
#define STEADY_MS 1000

/* A request on its way to an outcome. */
struct exchange {
    struct exchange *next;
    blockq_request *request;
    unsigned attempts;
    uint64_t first_attempt_ms;
    uint64_t end_bytes;  /* where it ends in the connection's output */
    size_t replies_left; /* on this connection */
    bool abandoned;      /* it will get no answer */
};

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
    blockq_request_free(oldest->request);
    free(oldest);
}

static void disconnect(struct pipeline *pipeline)
{
    connection_close(&pipeline->connection);
    pipeline->unstaged = pipeline->oldest;
}

void pipeline_clear(struct pipeline *pipeline)
{
    disconnect(pipeline);
    while (pipeline->count > 0) {
        drop_oldest(pipeline);
    }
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

blockq_status pipeline_add(struct pipeline *pipeline, blockq_request *request,
                           struct failure *failure)
{
    if (pipeline->count == OUTSTANDING_MAX) {
        blockq_request_free(request);
        return failure_set(failure, BLOCKQ_TOOBIG,
                           "%zu requests are outstanding; receive some first", OUTSTANDING_MAX);
    }
    struct exchange *exchange = calloc(1, sizeof *exchange);
    if (exchange == NULL) {
        blockq_request_free(request);
        return failure_no_memory(failure);
    }

    /* Writing to a broker that left while we were idle would put the request in needless doubt. */
    struct connection *connection = &pipeline->connection;
    if (pipeline->count == 0 &&
        (connection->phase != PHASE_READY || !connection_is_quiet(connection))) {
        disconnect(pipeline);
    }
    exchange->request = request;
    append(pipeline, exchange);
    return BLOCKQ_OK;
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
    return status == BLOCKQ_UNREACHABLE || status == BLOCKQ_TIMEOUT || status == BLOCKQ_FULL;
}

/* Between half the step and the whole, so that clients do not all come back at once. */
static uint64_t backoff_ms(unsigned losses)
{
    uint64_t half_ms = (BACKOFF_FIRST_MS << smaller(losses, BACKOFF_DOUBLINGS_MAX)) / 2;
    return half_ms + clock_uptime_us() % half_ms;
}

static bool was_waiting_in_peace(const struct pipeline *pipeline, uint64_t now_ms)
{
    return pipeline->connection.phase == PHASE_READY &&
           pipeline->loss.status == BLOCKQ_UNREACHABLE &&
           pipeline->oldest->request->traits.wait_ms > 0 &&
           now_ms - pipeline->connection.opened_ms > STEADY_MS;
}

/* Sets the time of the next attempt. False if there is to be none. */
static bool plan_retry(struct pipeline *pipeline, uint64_t now_ms)
{
    if (pipeline->losses == 0 || was_waiting_in_peace(pipeline, now_ms)) {
        pipeline->losses = 0;
        pipeline->outage_began_ms = now_ms;
    }
    const struct settings *settings = &pipeline->settings;
    uint64_t patience_ms = pipeline->was_connected ? settings->reconnect_ms : settings->connect_ms;
    uint64_t give_up_ms = deadline_after(pipeline->outage_began_ms, patience_ms);

    if (!is_passing(pipeline->loss.status) || now_ms >= give_up_ms) {
        pipeline->losses = 0;
        return false;
    }
    pipeline->retry_ms = smaller(now_ms + backoff_ms(pipeline->losses++), give_up_ms);
    return true;
}

static void handle_loss(struct pipeline *pipeline, const struct failure *cause)
{
    uint64_t now_ms = clock_uptime_ms();
    pipeline->loss = *cause;
    bool retries = plan_retry(pipeline, now_ms);

    disconnect(pipeline);
    for (struct exchange *each = pipeline->oldest; each != NULL; each = each->next) {
        each->abandoned = each->abandoned || !retries || !may_be_sent(each, now_ms);
    }
}

static void stage_batch(struct pipeline *pipeline)
{
    uint64_t now_ms = clock_uptime_ms();
    bool has_room = true;

    for (; has_room && pipeline->unstaged != NULL; pipeline->unstaged = pipeline->unstaged->next) {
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
    } while (status == BLOCKQ_OK && pipeline->unstaged != NULL);
    return status == BLOCKQ_AGAIN ? BLOCKQ_OK : status;
}

/* As connection_receive, but passes over the OK and the QUEUEDs of a transaction. */
static blockq_status read_answer(struct pipeline *pipeline, blockq_reply **reply,
                                 struct failure *failure)
{
    for (;;) {
        blockq_status status = connection_receive(&pipeline->connection, reply, failure);
        if (status != BLOCKQ_OK || --pipeline->oldest->replies_left == 0) {
            return status;
        }
        blockq_reply_free(*reply);
        *reply = NULL;
    }
}

static uint64_t silence_deadline(const struct pipeline *pipeline)
{
    const struct connection *connection = &pipeline->connection;
    uint64_t wait_ms =
        connection->phase == PHASE_READY ? pipeline->oldest->request->traits.wait_ms : 0;
    return deadline_after(connection->progress_ms + wait_ms, pipeline->settings.timeout_ms);
}

/* OK when the oldest request is answered or abandoned. A failure is that of the connection. */
static blockq_status converse(struct pipeline *pipeline, blockq_reply **reply,
                              struct failure *failure)
{
    struct connection *connection = &pipeline->connection;
    blockq_status status = connection_establish(connection, &pipeline->settings, failure);
    bool only_now_sent = pipeline->unstaged == pipeline->oldest;
    if (status == BLOCKQ_OK) {
        pipeline->was_connected = true;
        status = write_requests(pipeline, failure);
    }
    if (status == BLOCKQ_OK && !pipeline->oldest->abandoned) {
        /* The answer cannot be here yet, so trying to read it would waste a system call. */
        status = only_now_sent ? BLOCKQ_AGAIN : read_answer(pipeline, reply, failure);
    }
    if (status == BLOCKQ_AGAIN && clock_uptime_ms() >= silence_deadline(pipeline)) {
        return failure_set(failure, BLOCKQ_TIMEOUT, "%s gave no answer for %" PRIu64 " ms",
                           connection->socket.peer.text, pipeline->settings.timeout_ms);
    }
    return status;
}

static blockq_status take_abandoned(struct pipeline *pipeline, struct failure *failure)
{
    *failure = pipeline->loss;
    if (pipeline->oldest->attempts > 0 && pipeline->oldest->request->traits.effect != EFFECT_NONE) {
        failure_set(failure, BLOCKQ_IN_DOUBT, "the request may or may not have taken effect: %s",
                    pipeline->loss.message);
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

static blockq_status judge_refusal(const struct exchange *exchange, struct failure *failure)
{
    if (exchange->attempts > 1 && may_be_own_doing(&exchange->request->traits, failure->status)) {
        failure_set(failure, BLOCKQ_IN_DOUBT,
                    "the request's first attempt lost its answer, and may have taken effect; "
                    "the second got: %s",
                    failure->message);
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
        disconnect(pipeline);
    }
    pipeline->losses = 0;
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
    blockq_status status = advance(pipeline, reply, failure);
    pipeline->is_stuck = status == BLOCKQ_AGAIN;
    return status;
}

void pipeline_nudge(struct pipeline *pipeline)
{
    struct failure ignored;
    if (pipeline->count > 0 && pipeline->connection.phase == PHASE_READY) {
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
    return smaller(deadline_ms, silence_deadline(pipeline));
}
