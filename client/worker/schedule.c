#include "client/worker/schedule.h"

#include "common/clock.h"

/*
 * A record that has waited this long was leased too early: another worker may be free for it, and
 * it keeps this one from urgent records and from other groups.
 */
#define WAITING_MS_MAX 200

/* While no job runs, the program may only be slow to come for one. */
#define UNTAKEN_MS_MAX 1000

/* The latest run makes up this fraction of the average. */
#define AVERAGE_WEIGHT 8

/* So that the quickest jobs do not divide by zero. */
#define RUN_US_MIN 0.05

/*
 * So that a suspect can run alone, the running jobs get this long to finish, or as long as this
 * many take. If one does not, suspects are snoozed until it has, and other records go on.
 */
#define SUSPECT_WAIT_MS_MIN 2000
#define SUSPECT_WAIT_RUNS   4
#define SUSPECT_SNOOZE_MS   ((uint64_t)2000)

void schedule_measure(struct schedule *schedule, uint64_t run_us)
{
    double weight = (double)smaller(++schedule->measured, AVERAGE_WEIGHT);
    schedule->average_run_us += ((double)run_us - schedule->average_run_us) / weight;
    if (schedule->average_run_us < RUN_US_MIN) {
        schedule->average_run_us = RUN_US_MIN;
    }
}

/* Whether the next lease may be another group's or queue's, whatever was given back before. */
static bool takes_turns(const blockq_worker *worker)
{
    return worker->schedule.has_groups || worker->queues.count > 1;
}

/* A group's records never overlap: where they may, the queue's group-limit says so. */
static blockq_ordering ordering_of(const blockq_worker *worker, const struct held_lease *held)
{
    blockq_ordering ordering = (blockq_ordering)worker_setting(worker, BLOCKQ_WORKER_ORDERING);
    return ordering == BLOCKQ_ORDERING_STARTED && held->has_group ? BLOCKQ_ORDERING_CONFIRMED
                                                                  : ordering;
}

bool schedule_is_sequence(const blockq_worker *worker, const struct held_lease *held)
{
    return held->is_ordered && ordering_of(worker, held) != BLOCKQ_ORDERING_STARTED;
}

static uint64_t suspect_wait_ms(const struct schedule *schedule)
{
    return larger(SUSPECT_WAIT_MS_MIN,
                  (uint64_t)schedule->average_run_us * SUSPECT_WAIT_RUNS / US_PER_MS);
}

/* ---- Giving back ---------------------------------------------------------------------------- */

/* When its waiting records should go back to the queue. */
static uint64_t give_back_ms(const blockq_worker *worker, const struct held_lease *held,
                             uint64_t now_ms)
{
    bool has_begun = held->next_nth > 0;
    bool is_kept = has_begun && (!held->by_record || (held->is_ordered && !takes_turns(worker)));
    if (held_lease_waiting(held) == 0 || is_kept) {
        return DEADLINE_NEVER;
    }
    if (held->is_suspect) {
        return held->leased_ms + suspect_wait_ms(&worker->schedule);
    }
    bool is_untaken =
        !has_begun && worker->leases.running == 0 && now_ms >= held->leased_ms + WAITING_MS_MAX;
    return held->leased_ms + (is_untaken ? UNTAKEN_MS_MAX : WAITING_MS_MAX);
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
        } else if (now_ms >= give_back_ms(worker, held, now_ms)) {
            held_lease_give_up(held);
            schedule->measured = 0;
            schedule->is_wanted = false;
            worker->has_news = true;
        }
        due_ms = smaller(due_ms, give_back_ms(worker, held, now_ms));
        is_suspended |= !held->has_ended && held->is_suspect;
        awaits_room |= !held->has_ended && held->awaits_room;
    }
    schedule->is_suspended = is_suspended;
    schedule->awaits_room = awaits_room;
    return due_ms;
}

/* ---- Admitting ------------------------------------------------------------------------------ */

/* If the lease cannot be divided and runs out, the broker gives each record a further try. */
static bool can_run_alone(const struct held_leases *leases, const struct held_lease *suspect)
{
    bool can_be_divided = suspect->by_record && held_lease_waiting(suspect) > 1;
    return leases->count == 0 && leases->running == 0 && !can_be_divided;
}

/* Whether a job has run for so long that it may be hung. */
static bool would_wait_in_vain(const blockq_worker *worker, const struct held_lease *suspect,
                               uint64_t now_ms)
{
    const struct held_lease *oldest = worker->leases.first;
    while (oldest != NULL && oldest->running == 0) {
        oldest = oldest->next;
    }
    return suspect->by_record && (!suspect->is_ordered || takes_turns(worker)) && oldest != NULL &&
           now_ms >= oldest->leased_ms + suspect_wait_ms(&worker->schedule);
}

/*
 * A suspect is not even held beside other records, any of which could kill the worker and so cost
 * it its last delivery. It goes back with all that follow it, and is leased again by itself. Where
 * it would lose its turn by that, it is held until the others have ended.
 */
static void screen_suspect(blockq_worker *worker, struct held_lease *held, uint64_t now_ms)
{
    struct schedule *schedule = &worker->schedule;
    if (held->is_suspect && would_wait_in_vain(worker, held, now_ms)) {
        held->is_suspect = false;
        held->snooze_ms = SUSPECT_SNOOZE_MS;
        schedule->busy_until_ms = now_ms + 2 * SUSPECT_SNOOZE_MS;
        held_lease_give_up(held);
    }
    if (schedule->expects_suspect ||
        (held->is_suspect && !takes_turns(worker) && !can_run_alone(&worker->leases, held))) {
        held_lease_give_up(held);
    }
    schedule->expects_suspect |= held->is_suspect;
    schedule->is_suspended |= held->is_suspect;
}

void schedule_admit(blockq_worker *worker, struct held_lease *first, bool is_first, uint64_t now_ms)
{
    struct schedule *schedule = &worker->schedule;
    size_t block_jobs = is_first ? 0 : schedule->block_jobs;
    if (is_first) {
        schedule->expects_suspect = false;
        schedule->recheck_ms = now_ms + suspect_wait_ms(schedule);
    }
    while (first != NULL) {
        struct held_lease *held = first;
        first = held->next;
        held->next = NULL;

        bool is_sequence = schedule_is_sequence(worker, held);
        block_jobs = larger(block_jobs, held_lease_waiting(held));
        schedule->has_groups |= held->has_group;
        schedule->has_sequences |= is_sequence && takes_turns(worker);
        schedule->overlaps = held->is_ordered && !is_sequence && !takes_turns(worker);
        schedule->block_jobs = block_jobs;
        schedule->idle_ms = 0;
        schedule->has_leased = true;
        if (held_lease_is_overdue(held, now_ms)) {
            schedule->measured = 0; /* a lease of one job can be extended and run, however late */
        }
        screen_suspect(worker, held, now_ms);
        held_leases_add(&worker->leases, held);
        worker->has_news = true;
    }
}

/* ---- Starting ------------------------------------------------------------------------------- */

static bool is_its_turn(const blockq_worker *worker, const struct held_lease *held)
{
    blockq_ordering ordering = ordering_of(worker, held);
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
