#include "client/core/router.h"

#include <stdlib.h>

#include "client/base/waiting.h"

#define OUTSTANDING_MAX ((size_t)1048576)

void router_init(struct router *router)
{
    router->bearings.settings = settings_default();
    pipeline_init(&router->first.pipeline, &router->bearings);
    router->lanes = &router->first;
    router->latest = &router->first.pipeline;
}

void router_assume_connected(struct router *router)
{
    router->was_connected = true;
    router->first.pipeline.was_connected = true;
    router->first.pipeline.was_logged_in = true;
}

static void drop_oldest(struct router *router)
{
    struct exchange *oldest = router->oldest;
    router->oldest = oldest->later;
    if (router->held == oldest) {
        router->held = oldest->later;
    }
    router->count--;
    blockq_request_free(oldest->request);
    free(oldest);
}

void router_clear(struct router *router)
{
    for (struct lane *lane = router->lanes; lane != NULL; lane = lane->next) {
        pipeline_clear(&lane->pipeline);
    }
    span_free(&router->span);
    while (router->count > 0) {
        drop_oldest(router);
    }
}

void router_free(struct router *router)
{
    router_clear(router);
    while (router->first.next != NULL) {
        struct lane *lane = router->first.next;
        router->first.next = lane->next;
        free(lane);
    }
    atlas_forget(&router->bearings.atlas);
    settings_free(&router->bearings.settings);
}

static struct lane *add_lane(struct router *router)
{
    struct lane *lane = calloc(1, sizeof *lane);
    if (lane != NULL) {
        pipeline_init(&lane->pipeline, &router->bearings);
        lane->pipeline.was_connected = router->was_connected;
        lane->next = router->first.next;
        router->first.next = lane;
    }
    return lane;
}

static bool is_same_goal(const struct goal *one, const struct goal *other)
{
    return one->role == other->role && strcmp(one->shard.text, other->shard.text) == 0;
}

/* The goal's own lane, else an idle one that is connected there, or to nothing. */
static struct lane *find_lane(struct router *router, const struct goal *goal)
{
    struct lane *spare = NULL;
    for (struct lane *lane = router->lanes; lane != NULL; lane = lane->next) {
        const struct pipeline *pipeline = &lane->pipeline;
        if (is_same_goal(&lane->goal, goal)) {
            return lane;
        }
        if (pipeline->count == 0 &&
            (course_serves(&pipeline->course, &pipeline->connection, goal) ||
             (spare == NULL && pipeline->connection.phase == PHASE_CLOSED))) {
            spare = lane;
        }
    }
    return spare;
}

/* NULL if memory ran out. */
static struct pipeline *pipeline_for(struct router *router, struct exchange *exchange)
{
    const struct bearings *bearings = &router->bearings;
    if (bearings->atlas.map == NULL) {
        return &router->first.pipeline;
    }
    struct goal goal =
        atlas_resolve(&bearings->atlas, &bearings->settings, exchange_route(exchange));
    struct lane *lane = find_lane(router, &goal);
    if (lane == NULL) {
        lane = add_lane(router);
    }
    if (lane == NULL) {
        return NULL;
    }
    if (!is_same_goal(&lane->goal, &goal) && lane->pipeline.connection.phase == PHASE_CLOSED) {
        lane->pipeline.was_connected = router->was_connected;
    }
    lane->goal = goal;
    return &lane->pipeline;
}

static bool assign(struct router *router, struct exchange *exchange)
{
    exchange->pipeline = pipeline_for(router, exchange);
    if (exchange->pipeline != NULL) {
        pipeline_add(exchange->pipeline, exchange);
    }
    return exchange->pipeline != NULL;
}

static bool spans_shards(const struct router *router, struct exchange *exchange)
{
    return router->bearings.atlas.map != NULL && exchange_route(exchange).reach == REACH_ALL &&
           router->bearings.settings.texts[BLOCKQ_CLIENT_SHARD] == NULL;
}

/* Takes all requests back from their lanes, unless one is on the wire. */
static bool recall(struct router *router)
{
    for (const struct lane *lane = router->lanes; lane != NULL; lane = lane->next) {
        if (lane->pipeline.unstaged != lane->pipeline.oldest) {
            return false;
        }
    }
    for (struct lane *lane = router->lanes; lane != NULL; lane = lane->next) {
        pipeline_give_back(&lane->pipeline);
    }
    for (struct exchange *each = router->oldest; each != router->held; each = each->later) {
        each->pipeline = NULL;
    }
    router->held = router->oldest;
    return true;
}

/*
 * After a change of the map, a new request could overtake an older one for the same name in another
 * lane, so it is held back. So is all that follows a listing, which takes several steps.
 */
static void dispatch(struct router *router)
{
    if (span_is_open(&router->span)) {
        return;
    }
    if (router->generation != router->bearings.atlas.generation && !recall(router)) {
        return;
    }
    router->generation = router->bearings.atlas.generation;
    while (router->held != NULL && !spans_shards(router, router->held) &&
           assign(router, router->held)) {
        router->held = router->held->later;
    }
}

blockq_status router_add(struct router *router, blockq_request *request, struct failure *failure)
{
    if (router->count == OUTSTANDING_MAX) {
        blockq_request_free(request);
        return failure_set(failure, BLOCKQ_TOOBIG,
                           "%zu requests are outstanding; receive some first", OUTSTANDING_MAX);
    }
    struct exchange *exchange = calloc(1, sizeof *exchange);
    if (exchange == NULL) {
        blockq_request_free(request);
        return failure_no_memory(failure);
    }
    exchange->request = request;

    if (router->count++ == 0) {
        router->oldest = exchange;
    } else {
        router->newest->later = exchange;
    }
    router->newest = exchange;
    if (router->held == NULL) {
        router->held = exchange;
    }
    dispatch(router);
    return BLOCKQ_OK;
}

static blockq_status advance_lane(struct router *router, struct pipeline *pipeline,
                                  blockq_reply **reply, struct failure *failure)
{
    for (struct lane *lane = router->lanes; lane != NULL; lane = lane->next) {
        if (&lane->pipeline != pipeline) {
            pipeline_nudge(&lane->pipeline);
        }
    }
    router->latest = pipeline;
    return pipeline_advance(pipeline, reply, failure);
}

static blockq_status advance_part(struct router *router, struct exchange *part)
{
    struct failure failure;
    blockq_reply *reply = NULL;
    for (struct exchange *each = part; each != NULL && each->pipeline == NULL; each = each->later) {
        if (!assign(router, each)) {
            break;
        }
    }
    blockq_status status = part->pipeline == NULL
                               ? failure_no_memory(&failure)
                               : advance_lane(router, part->pipeline, &reply, &failure);
    if (status != BLOCKQ_AGAIN) {
        span_take(&router->span, &router->bearings.atlas, reply, &failure);
    }
    return status;
}

static blockq_status advance_span(struct router *router, blockq_reply **reply,
                                  struct failure *failure)
{
    struct span *span = &router->span;
    if (!span_is_open(span)) {
        span_open(span, &router->bearings.atlas, router->oldest);
    }
    while (span->awaited != NULL) {
        if (advance_part(router, span->awaited) == BLOCKQ_AGAIN) {
            return BLOCKQ_AGAIN;
        }
    }
    blockq_status status = span_merge(span, reply, failure);
    span_free(span);
    return status;
}

blockq_status router_advance(struct router *router, blockq_reply **reply, struct failure *failure)
{
    *reply = NULL;
    dispatch(router);

    struct exchange *oldest = router->oldest;
    blockq_status status;
    if (oldest->pipeline != NULL) {
        status = advance_lane(router, oldest->pipeline, reply, failure);
    } else if (span_is_open(&router->span) || spans_shards(router, oldest)) {
        status = advance_span(router, reply, failure);
    } else {
        status = failure_no_memory(failure);
    }
    if (status != BLOCKQ_AGAIN) {
        drop_oldest(router);
    }
    return status;
}

void router_nudge(struct router *router)
{
    for (struct lane *lane = router->lanes; lane != NULL; lane = lane->next) {
        pipeline_nudge(&lane->pipeline);
    }
}

bool router_is_sent(const struct router *router)
{
    bool is_sent = router->held == NULL;
    for (const struct lane *lane = router->lanes; lane != NULL; lane = lane->next) {
        is_sent = is_sent && (lane->pipeline.count == 0 || pipeline_is_sent(&lane->pipeline));
    }
    return is_sent;
}

size_t router_count_in_doubt(const struct router *router)
{
    size_t in_doubt = 0;
    size_t position = 0;
    for (const struct exchange *each = router->oldest; each != NULL; each = each->later) {
        position++;
        in_doubt = exchange_may_have_written(each) ? position : in_doubt;
    }
    return in_doubt;
}

uint64_t router_watch(const struct router *router, struct pollfd *watch)
{
    const struct exchange *awaited =
        span_is_open(&router->span) ? router->span.awaited : router->oldest;
    if (awaited == NULL || awaited->pipeline == NULL) {
        *watch = (struct pollfd){.fd = -1};
        return router->count == 0 ? DEADLINE_NEVER : 0;
    }
    return pipeline_watch(awaited->pipeline, watch);
}
