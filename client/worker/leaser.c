#include "client/worker/leaser.h"

#include "client/calls/lease.h"
#include "client/dispatch/client.h"
#include "client/worker/acker.h"
#include "client/worker/schedule.h"
#include "common/clock.h"

/*
 * A stop lets a long poll end by itself. Disconnecting would be quicker, but records that were
 * granted at that moment would stay leased until their TTL. So the waits are short.
 */
#define WAIT_MS_MAX       500
#define AHEAD_WAIT_MS_MAX 50

/* While jobs run, a worker that is to end as soon as it is idle still waits this long. */
#define BUSY_WAIT_MS_MIN 50

/*
 * A lease is not resent soon, as it may have been granted. So it never goes over a connection that
 * was idle this long, which a NAT may have forgotten.
 */
#define IDLE_CONNECTION_MS 1500

/* A shard refuses MAX only until all of its brokers are upgraded. */
#define BY_RECORD_RETRY_MS 2000

void leaser_cancel(blockq_worker *worker)
{
    struct leaser *leaser = &worker->leaser;
    blockq_client_reset(leaser->client);
    blockq_reply_free(leaser->granted);
    leaser->granted = NULL;
    leaser->is_busy = false;
    worker->has_news = true;
}

static void send_request(blockq_worker *worker, blockq_request *request)
{
    struct leaser *leaser = &worker->leaser;
    leaser->is_busy = true;
    pthread_mutex_unlock(&worker->lock);
    blockq_status status = blockq_client_send(leaser->client, request);
    pthread_mutex_lock(&worker->lock);
    if (status != BLOCKQ_OK) {
        worker_fail(worker, &leaser->client->failure);
        leaser_cancel(worker);
    }
}

static bool is_per_block(const blockq_worker *worker)
{
    return worker->settings[BLOCKQ_WORKER_PER_BLOCK].value == 1;
}

static void add_amount(const blockq_worker *worker, struct demand demand, blockq_request *request)
{
    size_t block_jobs = worker->schedule.block_jobs;
    size_t leases = demand.jobs;
    if (worker->leaser.asks_by_record) {
        blockq_request_add_option(request, "MAX", demand.jobs);
        blockq_request_add_text(request, "POOLED");
    } else if (!is_per_block(worker)) {
        leases = block_jobs == 0 ? 1 : (demand.jobs - 1) / block_jobs + 1;
    }
    blockq_request_add_option(request, "COUNT", smaller(leases, demand.leases_max));
}

static uint64_t idle_left_ms(const blockq_worker *worker)
{
    uint64_t limit_ms = worker->settings[BLOCKQ_WORKER_IDLE_MS].value;
    return limit_ms - smaller(limit_ms, worker->schedule.idle_ms);
}

static blockq_request *prepare_request(blockq_worker *worker, struct demand demand, uint64_t now_ms)
{
    struct leaser *leaser = &worker->leaser;
    bool is_idle = worker->leases.count == 0 && worker->leases.running == 0;
    uint64_t wait_ms =
        smaller(larger(idle_left_ms(worker),
                       is_idle && now_ms >= worker->schedule.snooze_end_ms ? 0 : BUSY_WAIT_MS_MIN),
                demand.is_ahead ? AHEAD_WAIT_MS_MAX : WAIT_MS_MAX);
    leaser->idle_wait_ms = (struct number){.is_set = is_idle, .value = wait_ms};
    leaser->asks_by_record = !is_per_block(worker) && now_ms >= leaser->by_record_ms;

    blockq_request *request = request_about("QUEUE.LEASE", worker->queue);
    if (worker->settings[BLOCKQ_WORKER_TTL_MS].value > 0) {
        blockq_request_add_option(request, "TTL", worker->settings[BLOCKQ_WORKER_TTL_MS].value);
    }
    blockq_request_add_option(request, "WAIT", wait_ms);
    request_add_if_set(request, "VERSION", worker->settings[BLOCKQ_WORKER_VERSION]);
    add_amount(worker, demand, request);
    return request;
}

uint64_t leaser_send(blockq_worker *worker, uint64_t now_ms)
{
    struct leaser *leaser = &worker->leaser;
    uint64_t due_ms = DEADLINE_NEVER;
    if (leaser->is_busy) {
        return due_ms;
    }
    if (now_ms < leaser->resume_ms) {
        return leaser->resume_ms;
    }
    struct demand demand = schedule_demand(worker, now_ms, &due_ms);
    if (demand.jobs > 0) {
        if (leaser->answered_ms != 0 && now_ms >= leaser->answered_ms + IDLE_CONNECTION_MS) {
            blockq_client_reset(leaser->client);
        }
        send_request(worker, prepare_request(worker, demand, now_ms));
    }
    return due_ms;
}

/* ---- Answers -------------------------------------------------------------------------------- */

/* Older brokers do not mark their leases. If even the settings are unknown, order is safer. */
static void derive_marks(struct held_lease *held, const blockq_reply *settings)
{
    uint64_t deliveries = blockq_lease_deliveries(held->lease);
    uint64_t limit = reply_slice(settings, "dead-letter").size > 0
                         ? reply_number(settings, "max-deliveries")
                         : 0;
    held->is_ordered = !slice_equal(reply_slice(settings, "order"), slice_of("shared"));
    held->is_last = limit > 0 && deliveries >= limit;

    /* A lone record gets no further try, so one that was delivered before is taken for expired. */
    held->is_expired = held->is_last && deliveries > 1 && held->unfinished == 1;
}

static bool has_marks(const blockq_reply *leases)
{
    return blockq_reply_count(leases) == 0 ||
           blockq_reply_find(blockq_reply_element(leases, 0), "last") != NULL;
}

/* Links as many of the reply's leases as it can. */
static blockq_status open_leases(blockq_reply *reply, struct held_lease **link,
                                 struct failure *failure)
{
    if (blockq_reply_type(reply) != BLOCKQ_TYPE_ARRAY) {
        return failure_set(failure, BLOCKQ_PROTOCOL, "the reply to QUEUE.LEASE holds no lease");
    }
    for (size_t i = 0; i < blockq_reply_count(reply); i++) {
        if (held_lease_new(reply, i, link, failure) != BLOCKQ_OK) {
            return failure->status;
        }
        (*link)->bytes = lease_sum_bytes((*link)->lease);
        link = &(*link)->next;
    }
    return BLOCKQ_OK;
}

static void admit(blockq_worker *worker, blockq_reply *reply, const blockq_reply *settings)
{
    struct held_lease *first = NULL;
    struct failure failure;
    pthread_mutex_unlock(&worker->lock);
    blockq_status status = open_leases(reply, &first, &failure);
    pthread_mutex_lock(&worker->lock);
    if (status != BLOCKQ_OK) {
        worker_fail(worker, &failure);
    }

    bool is_marked = has_marks(reply);
    for (struct held_lease *held = first; held != NULL; held = held->next) {
        if (!is_marked) {
            derive_marks(held, settings);
        }
        held->is_one_job = is_per_block(worker);
        held->by_record = worker->leaser.asks_by_record || held->is_one_job;
        held->is_suspect = held->is_last && held->is_expired;
    }
    schedule_admit(worker, first, clock_uptime_ms());
}

/* Only a wait that the broker answered counts, so time without a broker is not idle time. */
static void count_idle_time(blockq_worker *worker)
{
    struct schedule *schedule = &worker->schedule;
    if (!worker->leaser.idle_wait_ms.is_set) {
        return;
    }
    schedule->idle_ms += worker->leaser.idle_wait_ms.value;
    if (idle_left_ms(worker) == 0 && clock_uptime_ms() >= schedule->snooze_end_ms) {
        schedule->idle_ms = 0;
        schedule->is_idle = true;
        schedule->is_wanted = false;
        worker->has_news = true;
    }
}

/* Takes the reply. */
static void take_leases(blockq_worker *worker, blockq_reply *reply)
{
    struct leaser *leaser = &worker->leaser;
    leaser->refused_since_ms = 0;
    if (!has_marks(reply)) {
        leaser->granted = reply;
        send_request(worker, request_about("QUEUE.GET", worker->queue));
        return;
    }
    if (blockq_reply_count(reply) == 0) {
        count_idle_time(worker);
    }
    admit(worker, reply, NULL);
    blockq_reply_free(reply);
}

static void take_failure(blockq_worker *worker, blockq_status status)
{
    struct leaser *leaser = &worker->leaser;
    if (status == BLOCKQ_INVALID && leaser->asks_by_record) {
        leaser->by_record_ms = clock_uptime_ms() + BY_RECORD_RETRY_MS;
    } else if (refusal_is_retried(leaser->client, status, &leaser->refused_since_ms)) {
        leaser->resume_ms = clock_uptime_ms() + REFUSAL_PAUSE_MS;
        worker_report_retry(worker, leaser->client, &leaser->client->failure);
    } else if (!worker->is_stopped) {
        worker_fail(worker, &leaser->client->failure);
    }
}

static bool holds_overdue_lease(const blockq_worker *worker)
{
    uint64_t now_ms = clock_uptime_ms();
    const struct held_lease *held = worker->leases.first;
    while (held != NULL && !held_lease_is_overdue(held, now_ms)) {
        held = held->next;
    }
    return held != NULL;
}

/* A request that is waiting for a connection should not be sent once there is one. */
static bool is_outdated(const blockq_worker *worker)
{
    const struct leaser *leaser = &worker->leaser;
    return leaser->granted == NULL && !blockq_client_is_connected(leaser->client) &&
           (worker_is_ending(worker) || holds_overdue_lease(worker));
}

void leaser_receive(blockq_worker *worker)
{
    struct leaser *leaser = &worker->leaser;
    if (leaser->is_busy && is_outdated(worker)) {
        leaser_cancel(worker);
    }
    if (!leaser->is_busy) {
        return;
    }

    blockq_reply *reply = NULL;
    pthread_mutex_unlock(&worker->lock);
    blockq_status status = blockq_client_receive(leaser->client, 0, &reply);
    pthread_mutex_lock(&worker->lock);
    if (status == BLOCKQ_AGAIN) {
        return;
    }

    leaser->answered_ms = clock_uptime_ms();
    if (leaser->granted != NULL) {
        admit(worker, leaser->granted, reply);
        blockq_reply_free(leaser->granted);
        leaser->granted = NULL;
        blockq_reply_free(reply);
    } else if (status == BLOCKQ_OK) {
        take_leases(worker, reply);
    } else {
        take_failure(worker, status);
    }
    leaser->is_busy = leaser->granted != NULL;
    worker->has_news |= worker_is_ending(worker);
}
