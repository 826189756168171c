#include "client/worker/schedule.h"

#include "common/bounds.h"
#include "common/clock.h"

/* Records are leased ahead for this much work, which hides the round trip to the broker. */
#define PREFETCH_US (50 * US_PER_MS)

/* One quick job says little, so it leases ahead at most this many for each that it has measured. */
#define PREFETCH_PER_MEASURED 32

/* Nothing is leased ahead while it holds this much. */
#define PREFETCH_BYTES_MAX (64 * MIB)

/* More would save no time, and no longer fit in the processor's cache. */
#define PREFETCH_JOBS_MAX 32768

#define LEASES_MAX ((size_t)4096)

/* A record that has waited this long was leased too early. */
#define WAITING_MS_MAX 1000

/* The latest run makes up this fraction of the average. */
#define AVERAGE_WEIGHT 8

/* So that the quickest jobs do not divide by zero. */
#define RUN_US_MIN 0.05

/* No one else can work beside an ordered lease, so jobs that overlap may have a long one. */
#define OVERLAP_JOBS_MIN 1024

/*
 * So that a suspect can run alone, the running jobs get this long to finish, or as long as this
 * many take. If one does not, suspects are snoozed until it has, and other records go on.
 */
#define SUSPECT_WAIT_MS_MIN 2000
#define SUSPECT_WAIT_RUNS   4
#define SUSPECT_SNOOZE_MS   ((uint64_t)2000)

static uint64_t setting(const blockq_worker *worker, blockq_worker_number number)
{
    return worker->settings[number].value;
}

void schedule_measure(struct schedule *schedule, uint64_t run_us)
{
    double weight = (double)smaller(++schedule->measured, AVERAGE_WEIGHT);
    schedule->average_run_us += ((double)run_us - schedule->average_run_us) / weight;
    if (schedule->average_run_us < RUN_US_MIN) {
        schedule->average_run_us = RUN_US_MIN;
    }
}

/* ---- Giving back ---------------------------------------------------------------------------- */

/* When its waiting records should go to another worker. */
static uint64_t give_back_ms(const struct held_lease *held)
{
    bool has_begun = held->next_nth > 0;
    bool is_kept = has_begun && (held->is_ordered || !held->by_record);
    return held_lease_waiting(held) == 0 || is_kept ? DEADLINE_NEVER
                                                    : held->leased_ms + WAITING_MS_MAX;
}

uint64_t schedule_review(blockq_worker *worker, uint64_t now_ms)
{
    struct schedule *schedule = &worker->schedule;
    uint64_t due_ms = DEADLINE_NEVER;
    bool is_suspended = false;
    bool awaits_room = false;
    if (!schedule->has_leased && !worker_is_ending(worker)) {
        return due_ms;
    }
    for (struct held_lease *held = worker->leases.first; held != NULL; held = held->next) {
        if (worker_is_ending(worker)) {
            held_lease_give_up(held);
        } else if (now_ms >= give_back_ms(held)) {
            held_lease_give_up(held);
            schedule->measured = 0;
            schedule->is_wanted = false;
            worker->has_news = true;
        }
        due_ms = smaller(due_ms, give_back_ms(held));
        is_suspended |= !held->has_ended && held->is_suspect;
        awaits_room |= !held->has_ended && held->awaits_room;
    }
    schedule->is_suspended = is_suspended;
    schedule->awaits_room = awaits_room;
    return due_ms;
}

/* ---- Leasing -------------------------------------------------------------------------------- */

struct load {
    size_t waiting; /* jobs */
    size_t records;
    size_t bytes;
    uint64_t pause_end_ms; /* nothing is leased before this */
};

/*
 * It leases nothing beside a lease
 * - that is overdue: the new one could be on the same records, and make their acks stale;
 * - whose rest is being given back: the new one would overtake those;
 * - that ran out before, until it has had time to kill this worker too.
 */
static uint64_t pause_end_ms(const struct held_lease *held, uint64_t now_ms)
{
    bool is_giving_back = held->is_halted && held->next_nth < held->end_nth && held->by_record;
    if (held_lease_is_overdue(held, now_ms) || is_giving_back || held->refused_since_ms != 0) {
        return DEADLINE_NEVER;
    }
    return held->is_expired ? held->leased_ms + WAITING_MS_MAX : 0;
}

static struct load measure_load(const struct held_leases *leases, uint64_t now_ms)
{
    struct load load = {0};
    for (const struct held_lease *held = leases->first; held != NULL; held = held->next) {
        if (!held->has_ended) {
            load.waiting += held_lease_waiting(held);
            load.records += held->unfinished;
            load.bytes += held->bytes;
            load.pause_end_ms = larger(load.pause_end_ms, pause_end_ms(held, now_ms));
        }
    }
    return load;
}

static size_t jobs_to_prefetch(const blockq_worker *worker, const struct load *load, size_t slots)
{
    const struct schedule *schedule = &worker->schedule;
    if (schedule->was_ordered &&
        setting(worker, BLOCKQ_WORKER_ORDERING) == BLOCKQ_ORDERING_STARTED) {
        return OVERLAP_JOBS_MIN;
    }
    if (schedule->measured == 0 || load->bytes >= PREFETCH_BYTES_MAX ||
        load->records >= BLOCK_RECORDS_MAX) {
        return 0;
    }
    uint64_t runs = (uint64_t)((double)PREFETCH_US / schedule->average_run_us);
    return smaller(smaller(slots * runs, schedule->measured * PREFETCH_PER_MEASURED),
                   larger(slots, PREFETCH_JOBS_MAX));
}

static size_t count_slots(const blockq_worker *worker)
{
    return setting(worker, BLOCKQ_WORKER_CONCURRENCY) * setting(worker, BLOCKQ_WORKER_BATCH);
}

/* It asks when half of what it leased ahead is used up, so that its leases are few and large. */
static size_t jobs_to_lease(const blockq_worker *worker, const struct load *load)
{
    size_t slots = count_slots(worker);
    size_t free_slots = slots - smaller(slots, worker->leases.running);
    size_t ahead = jobs_to_prefetch(worker, load, slots);
    if (load->waiting >= free_slots + (ahead + 1) / 2) {
        return 0;
    }
    return smaller(free_slots + ahead - load->waiting, BLOCK_RECORDS_MAX);
}

struct demand schedule_demand(const blockq_worker *worker, uint64_t now_ms, uint64_t *due_ms)
{
    const struct schedule *schedule = &worker->schedule;
    const struct held_leases *leases = &worker->leases;
    if (worker_is_ending(worker) || !schedule->is_wanted || schedule->is_suspended ||
        schedule->awaits_room || leases->count >= LEASES_MAX) {
        return (struct demand){0};
    }

    struct load load = measure_load(leases, now_ms);
    if (schedule->expects_suspect && leases->count + leases->running > 0) {
        load.pause_end_ms = larger(load.pause_end_ms, schedule->recheck_ms);
    }
    if (now_ms < load.pause_end_ms) {
        *due_ms = smaller(*due_ms, load.pause_end_ms);
        return (struct demand){0};
    }
    size_t jobs = jobs_to_lease(worker, &load);
    return (struct demand){
        .is_ahead = load.waiting > 0 && leases->running + load.waiting >= count_slots(worker),
        .jobs = schedule->expects_suspect ? smaller(jobs, 1) : jobs,
        .leases_max = smaller(LEASES_MAX - leases->count, REPLY_COUNT_MAX),
    };
}

/* If the lease cannot be divided and runs out, the broker gives each record a further try. */
static bool can_run_alone(const struct held_leases *leases, const struct held_lease *suspect)
{
    bool can_be_divided = suspect->by_record && held_lease_waiting(suspect) > 1;
    return leases->count == 0 && leases->running == 0 && !can_be_divided;
}

static uint64_t suspect_wait_ms(const struct schedule *schedule)
{
    return larger(SUSPECT_WAIT_MS_MIN,
                  (uint64_t)schedule->average_run_us * SUSPECT_WAIT_RUNS / US_PER_MS);
}

/* Whether a job has run for so long that it may be hung. */
static bool would_wait_in_vain(const blockq_worker *worker, const struct held_lease *suspect,
                               uint64_t now_ms)
{
    const struct held_lease *oldest = worker->leases.first;
    while (oldest != NULL && oldest->running == 0) {
        oldest = oldest->next;
    }
    return suspect->by_record && !suspect->is_ordered && oldest != NULL &&
           now_ms >= oldest->leased_ms + suspect_wait_ms(&worker->schedule);
}

/*
 * A suspect is not even held beside other records, any of which could kill the worker and so cost
 * it its last delivery. It goes back with all that follow it, and is leased again by itself.
 */
void schedule_admit(blockq_worker *worker, struct held_lease *first, uint64_t now_ms)
{
    struct schedule *schedule = &worker->schedule;
    size_t block_jobs = 0;
    schedule->expects_suspect = false;
    schedule->recheck_ms = now_ms + suspect_wait_ms(schedule);
    while (first != NULL) {
        struct held_lease *held = first;
        first = held->next;
        held->next = NULL;

        block_jobs = larger(block_jobs, held_lease_waiting(held));
        if (held->is_suspect && would_wait_in_vain(worker, held, now_ms)) {
            held->is_suspect = false;
            held->snooze_ms = SUSPECT_SNOOZE_MS;
            schedule->snooze_end_ms = now_ms + 2 * SUSPECT_SNOOZE_MS;
            held_lease_give_up(held);
        }
        if (schedule->expects_suspect ||
            (held->is_suspect && !can_run_alone(&worker->leases, held))) {
            held_lease_give_up(held);
        }
        schedule->expects_suspect |= held->is_suspect;
        schedule->is_suspended |= held->is_suspect;
        schedule->was_ordered = held->is_ordered;
        schedule->block_jobs = block_jobs;
        schedule->idle_ms = 0;
        schedule->has_leased = true;
        held_leases_add(&worker->leases, held);
        worker->has_news = true;
    }
}

/* ---- Starting ------------------------------------------------------------------------------- */

static bool is_its_turn(const blockq_worker *worker, const struct held_lease *held)
{
    uint64_t ordering = setting(worker, BLOCKQ_WORKER_ORDERING);
    if (held->dying > 0 || (ordering == BLOCKQ_ORDERING_CONFIRMED && held->pending > 0)) {
        return false;
    }
    return ordering == BLOCKQ_ORDERING_STARTED || held->running == 0;
}

static bool may_start(const blockq_worker *worker, const struct held_lease *held,
                      const blockq_job *previous, uint64_t now_ms)
{
    if (held_lease_waiting(held) == 0 || held_lease_is_overdue(held, now_ms)) {
        return false;
    }
    if (worker->schedule.is_suspended) {
        return held->is_suspect && worker->leases.count == 1 && worker->leases.running == 0 &&
               held->pending == 0;
    }
    bool continues_batch = previous != NULL && previous->held == held;
    return !held->is_ordered || continues_batch || is_its_turn(worker, held);
}

struct held_lease *schedule_next(blockq_worker *worker, const blockq_job *previous, uint64_t now_ms)
{
    struct held_leases *leases = &worker->leases;
    if (worker->schedule.awaits_room) {
        return NULL;
    }
    while (leases->first_waiting != NULL && held_lease_waiting(leases->first_waiting) == 0) {
        leases->first_waiting = leases->first_waiting->next;
    }

    struct held_lease *held = leases->first_waiting;
    while (held != NULL && !may_start(worker, held, previous, now_ms)) {
        held = held->next;
    }
    return held;
}
