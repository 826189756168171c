#include "client/dispatch/router.h"

#include <assert.h>
#include <stdlib.h>

#include "client/handle/waiting.h"

#define OUTSTANDING_MAX ((size_t)1048576)

void router_init(struct router *router)
{
    router->context.settings = settings_default();
    pipeline_init(&router->first, &router->context);
    router->latest = &router->first;
}

void router_assume_connected(struct router *router)
{
    router->was_connected = true;
    router->first.dialer.was_connected = true;
    router->first.dialer.was_logged_in = true;
}

static void drop_oldest(struct router *router)
{
    assert(router->count > 0);
    struct pending *oldest = router->oldest;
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
    assert(router != NULL);
    for (struct pipeline *each = &router->first; each != NULL; each = each->next) {
        pipeline_clear(each);
    }
    listing_free(&router->listing);
    while (router->count > 0) {
        drop_oldest(router);
    }
}

void router_free(struct router *router)
{
    router_clear(router);
    while (router->first.next != NULL) {
        struct pipeline *pipeline = router->first.next;
        router->first.next = pipeline->next;
        free(pipeline);
    }
    shard_map_forget(&router->context.shard_map);
    settings_free(&router->context.settings);
}

static struct pipeline *add_pipeline(struct router *router)
{
    struct pipeline *pipeline = calloc(1, sizeof *pipeline);
    if (pipeline != NULL) {
        pipeline_init(pipeline, &router->context);
        pipeline->dialer.was_connected = router->was_connected;
        pipeline->next = router->first.next;
        router->first.next = pipeline;
    }
    return pipeline;
}

static bool is_same_destination(const struct destination *one, const struct destination *other)
{
    return one->role == other->role && strcmp(one->shard.text, other->shard.text) == 0;
}

/* The destination's own pipeline, else an idle one that is connected there, or to nothing. */
static struct pipeline *find_pipeline(struct router *router, const struct destination *destination)
{
    struct pipeline *idle = NULL;
    for (struct pipeline *each = &router->first; each != NULL; each = each->next) {
        if (is_same_destination(&each->destination, destination)) {
            return each;
        }
        if (each->count == 0 &&
            (dialer_serves(&each->dialer, destination) ||
             (idle == NULL && each->dialer.connection.state == CONNECTION_CLOSED))) {
            idle = each;
        }
    }
    return idle;
}

/* NULL if memory ran out. */
static struct pipeline *pipeline_for(struct router *router, const struct pending *pending)
{
    const struct dial_context *context = &router->context;
    if (context->shard_map.reply == NULL) {
        return &router->first;
    }
    struct destination destination = dialer_resolve(context, pending->request->traits.route);
    struct pipeline *pipeline = find_pipeline(router, &destination);
    if (pipeline == NULL) {
        pipeline = add_pipeline(router);
    }
    if (pipeline == NULL) {
        return NULL;
    }
    if (!is_same_destination(&pipeline->destination, &destination) &&
        pipeline->dialer.connection.state == CONNECTION_CLOSED) {
        pipeline->dialer.was_connected = router->was_connected;
    }
    pipeline->destination = destination;
    return pipeline;
}

static bool assign(struct router *router, struct pending *pending)
{
    pending->pipeline = pipeline_for(router, pending);
    if (pending->pipeline != NULL) {
        pipeline_add(pending->pipeline, pending);
    }
    return pending->pipeline != NULL;
}

static bool is_cross_shard(const struct router *router, const struct pending *pending)
{
    return router->context.shard_map.reply != NULL &&
           pending->request->traits.route.scope == SCOPE_ALL &&
           router->context.settings.texts[BLOCKQ_CLIENT_SHARD] == NULL;
}

/* Takes all requests back from their pipelines, unless one is on the wire. */
static bool unassign_all(struct router *router)
{
    for (const struct pipeline *each = &router->first; each != NULL; each = each->next) {
        if (each->unsent != each->oldest) {
            return false;
        }
    }
    for (struct pipeline *each = &router->first; each != NULL; each = each->next) {
        pipeline_drop_all(each);
    }
    for (struct pending *each = router->oldest; each != router->held; each = each->later) {
        each->pipeline = NULL;
    }
    router->held = router->oldest;
    return true;
}

/*
 * After a change of the map, a new request could overtake an older one for the same name in another
 * pipeline, so it is held back. So is all that follows a listing, which takes several steps.
 */
static void dispatch(struct router *router)
{
    if (listing_is_open(&router->listing)) {
        return;
    }
    if (router->generation != router->context.shard_map.generation && !unassign_all(router)) {
        return;
    }
    router->generation = router->context.shard_map.generation;
    while (router->held != NULL && !is_cross_shard(router, router->held) &&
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
    struct pending *pending = malloc(sizeof *pending);
    if (pending == NULL) {
        blockq_request_free(request);
        return failure_no_memory(failure);
    }
    *pending = (struct pending){.request = request};

    if (router->count++ == 0) {
        router->oldest = pending;
    } else {
        router->newest->later = pending;
    }
    router->newest = pending;
    if (router->held == NULL) {
        router->held = pending;
    }
    dispatch(router);
    return BLOCKQ_OK;
}

static blockq_status advance_pipeline(struct router *router, struct pipeline *pipeline,
                                      uint64_t deadline_ms, blockq_reply **reply,
                                      struct failure *failure)
{
    for (struct pipeline *each = &router->first; each != NULL; each = each->next) {
        if (each != pipeline) {
            pipeline_write(each);
        }
    }
    router->latest = pipeline;
    return pipeline_advance(pipeline, deadline_ms, reply, failure);
}

static blockq_status advance_page(struct router *router, struct pending *page)
{
    struct failure failure;
    blockq_reply *reply = NULL;
    for (struct pending *each = page; each != NULL && each->pipeline == NULL; each = each->later) {
        if (!assign(router, each)) {
            break;
        }
    }
    blockq_status status = page->pipeline == NULL
                               ? failure_no_memory(&failure)
                               : advance_pipeline(router, page->pipeline, 0, &reply, &failure);
    if (status != BLOCKQ_AGAIN) {
        listing_take(&router->listing, &router->context.shard_map, reply, &failure);
    }
    return status;
}

static blockq_status advance_listing(struct router *router, blockq_reply **reply,
                                     struct failure *failure)
{
    struct listing *listing = &router->listing;
    if (!listing_is_open(listing)) {
        listing_open(listing, &router->context.shard_map, router->oldest->request);
    }
    while (listing->awaited != NULL) {
        if (advance_page(router, listing->awaited) == BLOCKQ_AGAIN) {
            return BLOCKQ_AGAIN;
        }
    }
    blockq_status status = listing_merge(listing, reply, failure);
    listing_free(listing);
    return status;
}

blockq_status router_advance(struct router *router, uint64_t deadline_ms, blockq_reply **reply,
                             struct failure *failure)
{
    *reply = NULL;
    dispatch(router);

    struct pending *oldest = router->oldest;
    blockq_status status;
    if (oldest->pipeline != NULL) {
        status = advance_pipeline(router, oldest->pipeline, deadline_ms, reply, failure);
    } else if (listing_is_open(&router->listing) || is_cross_shard(router, oldest)) {
        status = advance_listing(router, reply, failure);
    } else {
        status = failure_no_memory(failure);
    }
    if (status != BLOCKQ_AGAIN) {
        drop_oldest(router);
    }
    return status;
}

void router_write(struct router *router)
{
    for (struct pipeline *each = &router->first; each != NULL; each = each->next) {
        pipeline_write(each);
    }
}

bool router_is_sent(const struct router *router)
{
    bool is_sent = router->held == NULL;
    for (const struct pipeline *each = &router->first; each != NULL; each = each->next) {
        is_sent = is_sent && (each->count == 0 || pipeline_is_sent(each));
    }
    return is_sent;
}

size_t router_count_in_doubt(const struct router *router)
{
    size_t in_doubt = 0;
    size_t position = 0;
    for (const struct pending *each = router->oldest; each != NULL; each = each->later) {
        position++;
        in_doubt = pending_may_have_written(each) ? position : in_doubt;
    }
    return in_doubt;
}

uint64_t router_watch(const struct router *router, struct pollfd *watch)
{
    const struct pending *awaited =
        listing_is_open(&router->listing) ? router->listing.awaited : router->oldest;
    if (awaited == NULL || awaited->pipeline == NULL) {
        *watch = (struct pollfd){.fd = -1};
        return router->count == 0 ? DEADLINE_NEVER : 0;
    }
    return pipeline_watch(awaited->pipeline, watch);
}
