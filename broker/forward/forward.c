#include "broker/forward/forward.h"

#include <stdlib.h>

#include "broker/call/arguments.h"
#include "broker/call/cluster.h"
#include "broker/service/timer.h"
#include "common/clock.h"

/* A pause grows with the time that the request has been held. */
#define PAUSE_MS_MIN 10
#define PAUSE_MS_MAX 100
#define PAUSE_SHARE  8

/* How often a silent link's leader is checked against the cluster's state. */
#define CHECK_MS        100
#define LONG_SILENCE_MS 3000
#define LONG_CHECK_MS   500

#define LONG_POLL_MS 10000

/* A request that crashes its leader must not go on to crash them all. */
#define LOSSES_MAX 2

/* When a session needs a new link, it closes those that it has not used for this long. */
#define UNUSED_MS 10000

/* A leader that was stopped, or cut off, closes nothing. */
static bool is_abandoned(const struct forward *forward)
{
    const struct service *service = forward->session->service;
    const struct link *link = forward->link;

    /* A leader that another broker has named may be too new for this one to know. */
    uint64_t silence_ms = forward->was_referred ? LONG_SILENCE_MS : CHECK_MS;
    return clock_uptime_ms() >= link->active_ms + silence_ms &&
           (link_is_cut_off(link) ||
            service->cluster_ops->is_gone(service->cluster, address_format(&link->address).text));
}

/* The check of a silent link takes no turn of its connection, as thousands of leases may wait. */
static void on_event(evutil_socket_t fd, short what, void *context)
{
    struct session *session = context;
    struct forward *forward = session->forward;
    (void)fd;

    if (what == EV_TIMEOUT && forward->link != NULL && forward->link->stage == LINK_READY &&
        !is_abandoned(forward)) {
        bool is_long = clock_uptime_ms() >= forward->link->active_ms + LONG_SILENCE_MS;
        timer_start_ms(forward->event, is_long ? LONG_CHECK_MS : CHECK_MS);
        return;
    }
    event_del(forward->event);
    session->service->peers->wake(session);
}

struct forward *forward_of(struct session *session)
{
    if (session->forward != NULL) {
        return session->forward;
    }

    struct forward *forward = calloc(1, sizeof *forward);
    struct event *event = evtimer_new(session->service->peers->events, on_event, session);
    if (forward == NULL || event == NULL) {
        free(forward);
        event_drop(event);
        return NULL;
    }
    forward->session = session;
    forward->event = event;
    session->forward = forward;
    return forward;
}

void forward_drop_link(struct forward *forward)
{
    event_del(forward->event);
    if (forward->link != NULL) {
        link_close(forward->link);
    }
    forward->link = NULL;
    forward->stage = FORWARD_IDLE;
}

void forward_close(struct session *session)
{
    struct forward *forward = session->forward;
    if (forward == NULL) {
        return;
    }

    forward_finish(session);
    for (struct link *next = LIST_FIRST(&forward->links); next != NULL;) {
        struct link *link = next;
        next = LIST_NEXT(link, entry);
        link_close(link);
    }
    event_free(forward->event);
    free(forward);
    session->forward = NULL;
}

bool call_is_read(const struct call *call)
{
    const struct command *command = call->command;
    return (command->reads_only || command->access == ACCESS_LOGGED_IN) &&
           (command->kind == COMMAND_ATOMIC || command->kind == COMMAND_BULK) &&
           command->writes == WRITE_DATA && command->audit == AUDIT_NEVER &&
           !call_has(call, ARG_SET_PAIRS) && !call_has(call, ARG_REMOVE);
}

bool forward_plan(const struct call *call, const struct error *redirect)
{
    struct session *session = call->session;
    if (!session_is_forwarded(session) || session->ended || session->task.done > 0 ||
        call->spans_shards || forward_of(session) == NULL) {
        return false;
    }

    struct forward *forward = session->forward;
    forward->stage = FORWARD_PLANNED;
    forward->redirect = *redirect;
    forward->is_read = call_is_read(call);
    forward->has_key = call_has(call, ARG_KEY);
    return true;
}

static enum forward_event await(struct forward *forward, short what, uint64_t timeout_ms)
{
    event_del(forward->event);
    event_assign(forward->event, event_get_base(forward->event),
                 what != 0 ? forward->link->transport.fd : -1, (short)(what | EV_PERSIST), on_event,
                 forward->session);
    timer_start_ms(forward->event, timeout_ms);
    return FORWARD_WAITS;
}

static void begin_pause(struct forward *forward)
{
    uint64_t pause_ms = smaller(larger(forward->held_ms / PAUSE_SHARE, PAUSE_MS_MIN), PAUSE_MS_MAX);
    forward_drop_link(forward);
    forward->stage = FORWARD_PAUSED;
    forward->stepped_ms = clock_uptime_ms();
    forward->until_ms = forward->stepped_ms + pause_ms;
}

static void count_held_time(struct forward *forward)
{
    uint64_t now_ms = clock_uptime_ms();
    forward->held_ms += now_ms - forward->stepped_ms;
    forward->stepped_ms = now_ms;
}

static enum forward_event refuse(struct forward *forward)
{
    struct service *service = forward->session->service;
    if (forward->failure.status != STATUS_OK) {
        log_limited(service->log, &service->peers->warnings, "cannot forward to %s: %s",
                    forward->redirect.message, forward->failure.message);
    }
    forward_drop_link(forward);
    return FORWARD_REFUSED;
}

static struct link *find_link(struct forward *forward, const struct address *address,
                              enum link_protocol protocol)
{
    struct link *link = LIST_FIRST(&forward->links);
    while (link != NULL && !link_suits(link, forward->session, address, protocol)) {
        link = LIST_NEXT(link, entry);
    }
    if (link != NULL && link_is_closed(link)) {
        link_close(link);
        return NULL;
    }
    return link;
}

/* A session keeps one link to each leader for each protocol. */
static void close_unused_links(struct forward *forward, const struct address *address,
                               enum link_protocol protocol)
{
    for (struct link *next = LIST_FIRST(&forward->links); next != NULL;) {
        struct link *link = next;
        next = LIST_NEXT(link, entry);
        if ((address_is_same(&link->address, address) && link->protocol == protocol) ||
            clock_uptime_ms() >= link->active_ms + UNUSED_MS) {
            link_close(link);
        }
    }
}

static void choose_link(struct forward *forward, enum link_protocol protocol)
{
    struct address address;
    forward->sent_bytes = 0;
    forward->failure.status = STATUS_OK;
    forward->stepped_ms = clock_uptime_ms();
    if (!redirect_address(&forward->redirect, &address)) {
        begin_pause(forward);
        return;
    }

    forward->link = find_link(forward, &address, protocol);
    if (forward->link == NULL) {
        close_unused_links(forward, &address, protocol);
        forward->link =
            link_open(forward->session, &forward->links, &address, protocol, &forward->failure);
    }
    if (forward->link == NULL) {
        begin_pause(forward);
        return;
    }
    link_set_idle(forward->link, false);
    forward->stage = FORWARD_LINKED;
}

static enum transfer send_rest(struct forward *forward, const struct outgoing *outgoing)
{
    enum transfer transfer = TRANSFER_DONE;
    size_t skipped = forward->sent_bytes;
    for (size_t i = 0; transfer == TRANSFER_DONE && i < COUNT_OF(outgoing->parts); i++) {
        struct slice part = outgoing->parts[i];
        struct slice unsent = slice_after(part, smaller(skipped, part.size));
        size_t size = unsent.size;
        skipped -= part.size - size;
        transfer = link_send(forward->link, &unsent);
        forward->sent_bytes += size - unsent.size;
    }
    if (transfer == TRANSFER_DONE && outgoing->wait_policy == CLIENT_GONE) {
        link_half_close(forward->link);
    }
    return transfer;
}

/* It reads while it sends, as the leader may answer early, or before it reads on. */
static enum forward_event exchange(struct forward *forward, const struct outgoing *outgoing)
{
    enum transfer sent = send_rest(forward, outgoing);
    enum transfer received = link_receive(forward->link);
    if (received == TRANSFER_DONE) {
        return FORWARD_RECEIVED;
    }
    if (sent == TRANSFER_FAILED || sent == TRANSFER_ENDED || received == TRANSFER_FAILED ||
        received == TRANSFER_ENDED || is_abandoned(forward)) {
        forward_drop_link(forward);
        return FORWARD_LOST;
    }
    forward->is_sending = sent == TRANSFER_WANTS_WRITE || received == TRANSFER_WANTS_WRITE;
    return await(forward, forward->is_sending ? EV_READ | EV_WRITE : EV_READ, CHECK_MS);
}

static enum forward_event wait_out_pause(struct forward *forward)
{
    count_held_time(forward);
    if (forward->held_ms >= HOLD_MS) {
        return refuse(forward);
    }
    if (forward->stepped_ms < forward->until_ms) {
        return await(forward, 0, forward->until_ms - forward->stepped_ms);
    }

    forward->was_referred = forward->is_referred;
    forward->is_referred = false;
    forward->stage = forward->was_referred ? FORWARD_PLANNED : FORWARD_IDLE;
    return forward->was_referred ? await(forward, 0, 0) : FORWARD_AGAIN;
}

enum forward_event forward_advance(struct forward *forward, const struct outgoing *outgoing)
{
    if (forward->stage == FORWARD_PLANNED) {
        choose_link(forward, outgoing->protocol);
    }
    if (forward->stage == FORWARD_LINKED && forward->link->stage != LINK_READY) {
        enum transfer transfer = link_establish(forward->link, &forward->failure);
        count_held_time(forward);
        if (transfer == TRANSFER_FAILED && forward->failure.status == STATUS_ERR) {
            error_set(&forward->failure, STATUS_ERR, "it runs an earlier release");
            return refuse(forward);
        }
        if (transfer == TRANSFER_FAILED) {
            begin_pause(forward);
        } else if (transfer != TRANSFER_DONE &&
                   (forward->held_ms >= HOLD_MS || is_abandoned(forward))) {
            error_set(&forward->failure, STATUS_IOERR, "it does not answer");
            begin_pause(forward);
        } else if (transfer != TRANSFER_DONE) {
            return await(forward, transfer == TRANSFER_WANTS_READ ? EV_READ : EV_WRITE, CHECK_MS);
        }
    }
    return forward->stage == FORWARD_LINKED ? exchange(forward, outgoing) : wait_out_pause(forward);
}

/*
 * One broker's word is followed, as only the shard of a transaction's first name can tell that it
 * is the right one.
 */
void forward_redirect(struct forward *forward, const struct error *redirect)
{
    struct address address;
    forward->redirect = *redirect;
    forward->is_referred = !forward->was_referred && redirect_address(redirect, &address);
    begin_pause(forward);
}

bool forward_resend(struct forward *forward)
{
    forward->losses += forward->sent_bytes > 0 ? 1 : 0;
    if (forward->losses > LOSSES_MAX) {
        return false;
    }
    begin_pause(forward);
    return true;
}

void forward_describe_loss(struct error *error)
{
    error_set(error, STATUS_IOERR,
              "the leader was lost while it had this request, which may or may not have taken "
              "effect; a push with a key is safe to send again");
}

void forward_next(struct forward *forward, size_t request_bytes)
{
    forward->sent_bytes -= smaller(request_bytes, forward->sent_bytes);
    forward->was_referred = false;
    forward->losses = 0;
    forward->held_ms = 0;
}

void forward_release(struct forward *forward)
{
    if (forward->link != NULL && link_input(forward->link).size == 0) {
        link_set_idle(forward->link, true);
        forward->link = NULL;
    }
    forward_drop_link(forward);
    forward_next(forward, forward->sent_bytes);
    forward->is_referred = false;
}

void forward_finish(struct session *session)
{
    struct forward *forward = session->forward;
    if (forward != NULL) {
        forward_drop_link(forward);
        forward_release(forward);
        merge_free(&forward->merge);
        forward->pages_in = 0;
    }
}

bool forward_is_long_polling(const struct session *session)
{
    const struct forward *forward = session->forward;
    return forward != NULL && forward->link != NULL && !forward->is_sending &&
           clock_uptime_ms() >= forward->link->active_ms + LONG_POLL_MS;
}

size_t forward_bytes(const struct session *session)
{
    const struct forward *forward = session->forward;
    size_t bytes = 0;
    for (size_t i = 0; forward != NULL && i < forward->merge.count; i++) {
        bytes += forward->merge.pages[i].reply.capacity;
    }
    return bytes;
}
