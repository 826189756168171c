#include "client/worker/queues.h"

#include <stdlib.h>

#include "client/wire/reply.h"
#include "client/wire/request.h"

/* Their count if there is none. */
static size_t find_queue(const struct served_queues *queues, const char *name)
{
    size_t at = 0;
    while (at < queues->count && strcmp(queues->items[at].name, name) != 0) {
        at++;
    }
    return at;
}

blockq_status queues_add(struct served_queues *queues, const char *name, struct failure *failure)
{
    if (find_queue(queues, name) < queues->count) {
        return BLOCKQ_OK;
    }
    if (queues->count == LEASE_QUEUES_MAX) {
        return failure_set(failure, BLOCKQ_TOOBIG, "a worker serves at most %d queues",
                           LEASE_QUEUES_MAX);
    }
    char *copy = strdup(name);
    if (copy == NULL) {
        return failure_no_memory(failure);
    }
    queues->items[queues->count++] = (struct served_queue){.name = copy};
    return BLOCKQ_OK;
}

void queues_free(struct served_queues *queues)
{
    for (size_t i = 0; i < queues->count; i++) {
        free(queues->items[i].name);
    }
}

blockq_request *queues_lease_request(const struct served_queues *queues, size_t first)
{
    blockq_request *request =
        request_about("QUEUE.LEASE", queues->items[first % queues->count].name);
    for (size_t i = 1; i < queues->count; i++) {
        request_add_pair(request, "OR", queues->items[(first + i) % queues->count].name);
    }
    return request;
}

const struct served_queue *queues_take_turn(struct served_queues *queues, const blockq_lease *lease)
{
    const char *name = blockq_lease_queue(lease);
    size_t at = name != NULL ? find_queue(queues, name) % queues->count : 0;
    queues->turn = at + 1;
    return &queues->items[at];
}

blockq_request *queues_look_request(const struct served_queues *queues, size_t nth)
{
    return request_about(nth < queues->count ? "QUEUE.GET" : "QUEUE.STATS",
                         queues->items[nth % queues->count].name);
}

static void take_settings(struct served_queue *queue, const blockq_reply *settings)
{
    bool has_dead_letters = reply_slice(settings, "dead-letter").size > 0;
    queue->is_shared = slice_equal(reply_slice(settings, "order"), slice_of("shared"));
    queue->is_paused = reply_number(settings, "paused") != 0;
    queue->has_rate_limit = reply_number(settings, "rate-limit") != 0;
    queue->has_max_leased = reply_number(settings, "max-leased") != 0;
    queue->max_deliveries = has_dead_letters ? reply_number(settings, "max-deliveries") : 0;
}

/* In strict order, the records behind one that is not ready count as ready. */
static void take_stats(struct served_queue *queue, const blockq_reply *stats)
{
    uint64_t ready = reply_number(stats, "ready-records");
    queue->is_throttled = queue->has_rate_limit && !queue->is_paused && ready > 0 &&
                          (queue->is_shared || ready == reply_number(stats, "records"));
}

void queues_take_look(struct served_queues *queues, size_t nth, const blockq_reply *reply)
{
    if (nth < queues->count) {
        take_settings(&queues->items[nth], reply);
    } else {
        take_stats(&queues->items[nth - queues->count], reply);
    }
}

bool queues_have_limit(const struct served_queues *queues)
{
    bool has_limit = false;
    for (size_t i = 0; i < queues->count; i++) {
        has_limit |= queues->items[i].has_rate_limit || queues->items[i].has_max_leased;
    }
    return has_limit;
}

bool queues_are_throttled(const struct served_queues *queues)
{
    bool is_throttled = false;
    for (size_t i = 0; i < queues->count; i++) {
        is_throttled |= queues->items[i].is_throttled;
    }
    return is_throttled;
}
