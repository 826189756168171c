#include "client/dispatch/pipeline.h"

#include <assert.h>

#include "client/handle/waiting.h"
#include "common/clock.h"
#include "common/text.h"

/* A connection that held a long poll for this long was working. */
#define STEADY_MS 1000

/*
 * How many brokers may go away with a request unanswered. A routine request is unlikely to be
 * the cause, so it must outlast another client's request that is.
 */
#define UNANSWERED_MAX         3
#define UNANSWERED_ROUTINE_MAX 10

/* A long poll that has lasted this long is not why its broker went away. */
#define HARMLESS_WAIT_MS 60000

/* A long poll is slow to notice a dead connection, so it replaces one that was idle this long. */
#define IDLE_BEFORE_WAIT_MS 3000

/* The kernel rounds a socket's timeout up to its own ticks, of up to 10 ms. */
#define BLOCK_MS_MAX (SOCKET_BLOCK_MS + 20)

void pipeline_init(struct pipeline *pipeline, struct dial_context *context)
{
    pipeline->dialer.context = context;

    /* For a request that was abandoned in another pipeline. */
    failure_set(&pipeline->loss, BLOCKQ_UNREACHABLE, "lost the connection to the broker");
}

static void drop_oldest(struct pipeline *pipeline)
{
    assert(pipeline->count > 0);
    struct pending *oldest = pipeline->oldest;
    pipeline->oldest = oldest->next;
    if (pipeline->unsent == oldest) {
        pipeline->unsent = oldest->next;
    }
    if (--pipeline->count == 0) {
        pipeline->newest = NULL;
        pipeline->dialer.failures = 0;
    }
    pipeline->silence.stalls = 0;
    oldest->next = NULL;
    pipeline->is_waiting = false;
}

static void disconnect(struct pipeline *pipeline)
{
    connection_close(&pipeline->dialer.connection);
    silence_close(&pipeline->silence);
    pipeline->unsent = pipeline->oldest;
}

void pipeline_drop_all(struct pipeline *pipeline)
{
    assert(pipeline->unsent == pipeline->oldest);
    while (pipeline->count > 0) {
        drop_oldest(pipeline);
    }
}

void pipeline_clear(struct pipeline *pipeline)
{
    disconnect(pipeline);
    connection_close(&pipeline->dialer.spare);
    pipeline_drop_all(pipeline);
}

static bool is_too_idle_for(const struct connection *connection, const struct traits *traits)
{
    return traits->wait_ms > 0 && !traits->is_bulk &&
           clock_uptime_ms() - connection->progress_ms >= IDLE_BEFORE_WAIT_MS;
}

/* Writing to a broker that left while we were idle would put the request in needless doubt. */
static void check_idle_connection(struct pipeline *pipeline, const struct traits *traits)
{
    struct connection *connection = &pipeline->dialer.connection;
    if (connection->state != CONNECTION_READY || is_too_idle_for(connection, traits)) {
        disconnect(pipeline);
    } else if (!connection_is_quiet(connection)) {
        struct failure cause;
        socket_lost(&connection->socket, 0, &cause);
        dialer_report(&pipeline->dialer, BLOCKQ_EVENT_LOST, &cause);
        disconnect(pipeline);
    }
}

void pipeline_add(struct pipeline *pipeline, struct pending *pending)
{
    if (pipeline->count == 0) {
        check_idle_connection(pipeline, &pending->request->traits);
        pipeline->oldest = pending;
    } else {
        pipeline->newest->next = pending;
    }
    pipeline->newest = pending;
    if (pipeline->unsent == NULL) {
        pipeline->unsent = pending;
    }
    pipeline->count++;
    pipeline->is_waiting = false;
}

static struct destination destination_of(const struct pipeline *pipeline,
                                         const struct pending *pending)
{
    return dialer_resolve(pipeline->dialer.context, pending->request->traits.route);
}

/* Then there is nothing to route. */
static bool is_with_single_broker(const struct pipeline *pipeline)
{
    const struct dialer *dialer = &pipeline->dialer;
    return dialer->connection.state == CONNECTION_READY && dialer->is_accepted &&
           dialer->connection.hello.shard.text[0] == '\0';
}

static bool is_served(const struct pipeline *pipeline, const struct pending *pending)
{
    struct destination destination = destination_of(pipeline, pending);
    return dialer_serves(&pipeline->dialer, &destination);
}

static bool may_be_sent(const struct pending *pending, uint64_t now_ms)
{
    const struct traits *traits = &pending->request->traits;
    return pending->attempts == 0 ||
           (traits->effect != EFFECT_REPEATED &&
            now_ms - pending->first_attempt_ms < traits->resend_within_ms);
}

static bool was_long_polling(const struct pipeline *pipeline, uint64_t now_ms)
{
    return pipeline->dialer.connection.state == CONNECTION_READY &&
           (pipeline->loss.status == BLOCKQ_UNREACHABLE ||
            pipeline->loss.status == BLOCKQ_NOTLEADER) &&
           pipeline->unsent != pipeline->oldest && pipeline->oldest->request->traits.wait_ms > 0 &&
           now_ms - pipeline->dialer.connection.opened_ms > STEADY_MS;
}

/* A broker runs nothing more from a connection on which it has said NOTLEADER or NOAUTH. */
static void discount_attempts(struct pipeline *pipeline, blockq_status status)
{
    for (struct pending *each = pipeline->oldest; each != pipeline->unsent; each = each->next) {
        bool may_have_begun =
            status == BLOCKQ_NOAUTH && each == pipeline->oldest && each->request->traits.is_bulk;
        if (!each->abandoned && !may_have_begun) {
            assert(each->attempts > 0);
            each->attempts--;
        }
    }
    if (pipeline->oldest != pipeline->unsent &&
        pipeline->dialer.connection.redirect.host[0] != '\0') {
        pipeline->oldest->request->traits.route.is_read = false;
    }
}

/* Counts a loss against the requests that the broker had. False if one has had too many. */
static bool count_unanswered(struct pipeline *pipeline, uint64_t now_ms)
{
    const struct connection *connection = &pipeline->dialer.connection;
    const struct traits *awaited = &pipeline->oldest->request->traits;
    uint64_t waited_ms = smaller(now_ms - connection->progress_ms, awaited->wait_ms);

    /* A wait that is cut off at the same address each time has hit a proxy's idle timeout. */
    bool is_cut_again = was_long_polling(pipeline, now_ms) &&
                        address_is_same(&connection->address, &pipeline->lost_address);
    bool was_harmless = !awaited->is_bulk && (waited_ms >= HARMLESS_WAIT_MS || is_cut_again);
    pipeline->lost_address = connection->address;

    for (struct pending *each = pipeline->oldest; each != pipeline->unsent; each = each->next) {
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
    struct dialer *dialer = &pipeline->dialer;
    struct destination destination = destination_of(pipeline, pipeline->oldest);
    pipeline->loss = *cause;
    if (destination.shard.text[0] != '\0' && is_transient(cause->status)) {
        failure_set(&pipeline->loss, cause->status, "cannot reach the shard '%s': %s",
                    text_excerpt(slice_of(destination.shard.text)).text, cause->message);
    }
    bool retries = true;
    if (cause->status == BLOCKQ_NOTLEADER || cause->status == BLOCKQ_NOAUTH) {
        discount_attempts(pipeline, cause->status);
    } else {
        retries = count_unanswered(pipeline, now_ms);
    }

    /* The connection had been working, so this is a new outage. */
    if (was_long_polling(pipeline, now_ms)) {
        dialer->failures = 0;
    }
    retries = retries && dialer_plan_retry(dialer, destination.role, &pipeline->loss);
    if (!retries) {
        dialer->failures = 0;
    }

    bool has_more_to_send = false;
    for (struct pending *each = pipeline->oldest; each != NULL; each = each->next) {
        each->abandoned = each->abandoned || !retries || !may_be_sent(each, now_ms);
        has_more_to_send = has_more_to_send || !each->abandoned;
    }
    dialer_report(dialer, BLOCKQ_EVENT_LOST, &pipeline->loss);
    dialer_report(dialer, has_more_to_send ? BLOCKQ_EVENT_RETRYING : BLOCKQ_EVENT_GAVE_UP,
                  &pipeline->loss);
    disconnect(pipeline);
}

/* A request for another broker waits until it is the oldest, and then the dialer goes there. */
static bool has_more_to_buffer(const struct pipeline *pipeline)
{
    struct pending *pending = pipeline->unsent;
    if (pending == NULL || pending == pipeline->oldest || is_with_single_broker(pipeline)) {
        return pending != NULL;
    }
    return is_served(pipeline, pending);
}

static void buffer_batch(struct pipeline *pipeline)
{
    uint64_t now_ms = clock_uptime_ms();
    bool has_room = true;

    for (; has_room && has_more_to_buffer(pipeline); pipeline->unsent = pipeline->unsent->next) {
        struct pending *pending = pipeline->unsent;
        pending->abandoned = pending->abandoned || !may_be_sent(pending, now_ms);
        if (pending->abandoned) {
            continue;
        }
        if (pending->attempts++ == 0) {
            pending->first_attempt_ms = now_ms;
        }
        has_room = connection_buffer(&pipeline->dialer.connection, pending->request);
        pending->end_bytes = pipeline->dialer.connection.buffered_bytes;
        pending->replies_left = request_replies(pending->request);
    }
}

/* OK also when the socket is full: the broker may be waiting for us to read. */
static blockq_status write_requests(struct pipeline *pipeline, struct failure *failure)
{
    blockq_status status = BLOCKQ_OK;
    do {
        if (connection_is_flushed(&pipeline->dialer.connection)) {
            buffer_batch(pipeline);
        }
        status =
            connection_flush(&pipeline->dialer.connection, pipeline->oldest->end_bytes, failure);
    } while (status == BLOCKQ_OK && has_more_to_buffer(pipeline));
    return status == BLOCKQ_AGAIN ? BLOCKQ_OK : status;
}

/* Whether a refusal is about the connection, so that another may do better. */
static bool ends_connection(const struct pipeline *pipeline, blockq_status status)
{
    return status == BLOCKQ_NOTLEADER ||
           (status == BLOCKQ_NOAUTH && dialer_may_get_new_login(&pipeline->dialer, status));
}

/* Whether only an answer is awaited, and nothing falls due while a read blocks. */
static bool may_block(const struct pipeline *pipeline, uint64_t deadline_ms)
{
    if (deadline_ms == 0 || !pipeline_is_sent(pipeline)) {
        return false;
    }
    const struct traits *awaited = &pipeline->oldest->request->traits;
    uint64_t silence_ms = silence_deadline(&pipeline->silence, &pipeline->dialer, awaited);
    return clock_uptime_ms() + BLOCK_MS_MAX <= smaller(deadline_ms, silence_ms);
}

/* As connection_receive, but skips the OK and the QUEUEDs of a transaction. */
static blockq_status read_answer(struct pipeline *pipeline, bool blocks, blockq_reply **reply,
                                 struct failure *failure)
{
    for (;; blocks = false) {
        blockq_status status =
            connection_receive(&pipeline->dialer.connection, blocks, reply, failure);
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

/* It is no outage yet, so it costs none of the time to reconnect. */
static void replace_stalled(struct pipeline *pipeline)
{
    failure_set(&pipeline->loss, BLOCKQ_TIMEOUT, "%s gave no answer in time to keep a lease",
                pipeline->dialer.connection.socket.peer.text);
    pipeline->silence.stalls++;
    pipeline->dialer.backoff_ms = 0;
    pipeline->dialer.retry_ms = 0;
    dialer_report(&pipeline->dialer, BLOCKQ_EVENT_LOST, &pipeline->loss);
    dialer_report(&pipeline->dialer, BLOCKQ_EVENT_RETRYING, &pipeline->loss);
    disconnect(pipeline);
}

/* OK when the oldest request is answered or abandoned. A failure is that of the connection. */
static blockq_status send_and_receive(struct pipeline *pipeline, uint64_t deadline_ms,
                                      blockq_reply **reply, struct failure *failure)
{
    struct dialer *dialer = &pipeline->dialer;
    const struct traits *awaited = &pipeline->oldest->request->traits;
    bool is_unsent = pipeline->unsent == pipeline->oldest;

    blockq_status status = BLOCKQ_OK;
    if (is_unsent && !is_with_single_broker(pipeline)) {
        unsigned generation = dialer->context->shard_map.generation;
        status = dialer_connect(dialer, awaited->route, failure);
        if (status == BLOCKQ_OK && generation != dialer->context->shard_map.generation) {
            /* The router first sorts the requests by the new map. */
            return BLOCKQ_AGAIN;
        }
    }
    if (status == BLOCKQ_OK) {
        dialer->was_connected = true;
        dialer->was_logged_in |= dialer->connection.has_token;
        status = write_requests(pipeline, failure);
    }
    if (status == BLOCKQ_OK && !pipeline->oldest->abandoned) {
        /* The answer to what was only now sent cannot be here, so only a read that blocks gets it.
         */
        bool blocks = may_block(pipeline, deadline_ms);
        status =
            is_unsent && !blocks ? BLOCKQ_AGAIN : read_answer(pipeline, blocks, reply, failure);
    }
    if (status == BLOCKQ_AGAIN) {
        status = silence_check(&pipeline->silence, dialer, awaited, failure);
    }
    if (status == BLOCKQ_AGAIN && silence_is_stalled(&pipeline->silence, dialer, awaited)) {
        replace_stalled(pipeline);
    }
    return status;
}

static blockq_status take_abandoned(struct pipeline *pipeline, struct failure *failure)
{
    *failure = pipeline->loss;
    if (pending_may_have_written(pipeline->oldest)) {
        failure_set(failure, BLOCKQ_IN_DOUBT, "the request may or may not have taken effect: %s",
                    pipeline->loss.message);
        failure->doubt = BLOCKQ_DOUBT_UNANSWERED;
    }
    drop_oldest(pipeline);
    return failure->status;
}

/* Whether a request that took effect would get this status the second time. */
static bool may_be_caused_by_first_attempt(const struct traits *traits, blockq_status status)
{
    if (status == BLOCKQ_CONFLICT || status == BLOCKQ_NOTFOUND) {
        return traits->is_guarded;
    }
    return traits->effect != EFFECT_NONE && (status == BLOCKQ_STALE || status == BLOCKQ_EXECABORT);
}

static blockq_doubt doubt_of_refusal(const struct pending *pending, blockq_status status)
{
    const struct traits *traits = &pending->request->traits;
    if (traits->effect == EFFECT_NONE || status == BLOCKQ_ERR || status == BLOCKQ_INVALID) {
        return BLOCKQ_DOUBT_NONE;
    }
    if (status == BLOCKQ_IOERR) {
        return BLOCKQ_DOUBT_NOT_SYNCED;
    }

    /* A resend that is refused for its login says nothing about the first attempt. */
    if (pending->attempts > 1 && (status == BLOCKQ_NOAUTH || status == BLOCKQ_NOPERM)) {
        return BLOCKQ_DOUBT_UNANSWERED;
    }
    return traits->is_bulk ? BLOCKQ_DOUBT_PARTIAL : BLOCKQ_DOUBT_NONE;
}

static blockq_status classify_refusal(const struct pending *pending, struct failure *failure)
{
    if (failure->status == BLOCKQ_EXECABORT && pending->request->reports_cause) {
        failure_take_abort_cause(failure);
    }
    if (pending->attempts > 1 &&
        may_be_caused_by_first_attempt(&pending->request->traits, failure->status)) {
        failure_set(failure, BLOCKQ_IN_DOUBT,
                    "the request's first attempt lost its answer, and may have taken effect; "
                    "the second got: %s",
                    failure->message);
        failure->doubt = BLOCKQ_DOUBT_RESEND_REFUSED;
    } else {
        failure->doubt = doubt_of_refusal(pending, failure->status);
    }
    return failure->status;
}

static blockq_status take_answered(struct pipeline *pipeline, const blockq_reply *reply,
                                   struct failure *failure)
{
    blockq_status status = reply != NULL ? BLOCKQ_OK : classify_refusal(pipeline->oldest, failure);

    /* A broker that refuses a request before its end cannot find the start of the next. */
    if (pipeline->dialer.connection.written_bytes < pipeline->oldest->end_bytes) {
        socket_lost(&pipeline->dialer.connection.socket, 0, &pipeline->loss);
        dialer_report(&pipeline->dialer, BLOCKQ_EVENT_LOST, &pipeline->loss);
        disconnect(pipeline);
    }

    /* Only an answer tells whether the broker accepts a certificate. */
    pipeline->dialer.was_logged_in = status != BLOCKQ_NOAUTH;
    pipeline->dialer.failures = 0;
    silence_end(&pipeline->silence);
    drop_oldest(pipeline);
    return status;
}

static bool is_backing_off(const struct pipeline *pipeline)
{
    return pipeline->dialer.connection.state == CONNECTION_CLOSED &&
           pipeline->dialer.failures > 0 && clock_uptime_ms() < pipeline->dialer.retry_ms;
}

static blockq_status advance(struct pipeline *pipeline, uint64_t deadline_ms, blockq_reply **reply,
                             struct failure *failure)
{
    if (!pipeline->oldest->abandoned && is_backing_off(pipeline)) {
        return BLOCKQ_AGAIN;
    }

    blockq_status status = BLOCKQ_OK;
    if (!pipeline->oldest->abandoned) {
        status = send_and_receive(pipeline, deadline_ms, reply, failure);
    }
    if (status != BLOCKQ_OK && status != BLOCKQ_AGAIN) {
        handle_loss(pipeline, failure);
    }

    if (pipeline->oldest->abandoned) {
        return take_abandoned(pipeline, failure);
    }
    return status == BLOCKQ_OK ? take_answered(pipeline, *reply, failure) : BLOCKQ_AGAIN;
}

blockq_status pipeline_advance(struct pipeline *pipeline, uint64_t deadline_ms,
                               blockq_reply **reply, struct failure *failure)
{
    assert(pipeline->count > 0);
    *reply = NULL;
    const struct shard_map *shard_map = &pipeline->dialer.context->shard_map;
    unsigned generation = shard_map->generation;
    blockq_status status = advance(pipeline, deadline_ms, reply, failure);
    pipeline->is_waiting = status == BLOCKQ_AGAIN && generation == shard_map->generation;
    return status;
}

void pipeline_write(struct pipeline *pipeline)
{
    struct failure ignored;
    if (pipeline->count > 0 && !pipeline_is_sent(pipeline) &&
        is_served(pipeline, pipeline->oldest)) {
        write_requests(pipeline, &ignored);
    }
}

bool pipeline_is_sent(const struct pipeline *pipeline)
{
    return pipeline->unsent == NULL && connection_is_flushed(&pipeline->dialer.connection);
}

uint64_t pipeline_watch(const struct pipeline *pipeline, struct pollfd *watch)
{
    if (pipeline->count == 0) {
        *watch = (struct pollfd){.fd = -1};
        return DEADLINE_NEVER;
    }
    uint64_t deadline_ms = connection_watch(&pipeline->dialer.connection, watch);
    if (!pipeline->is_waiting) {
        return 0;
    }
    if (pipeline->dialer.connection.state == CONNECTION_CLOSED) {
        return pipeline->dialer.retry_ms;
    }
    if (pipeline->dialer.ask_again_ms != 0 && pipeline->unsent == pipeline->oldest) {
        return pipeline->dialer.ask_again_ms;
    }
    const struct traits *awaited = &pipeline->oldest->request->traits;
    return smaller(deadline_ms, silence_deadline(&pipeline->silence, &pipeline->dialer, awaited));
}
