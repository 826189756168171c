/* The commands that list and close connections. */
#include "broker/call/arguments.h"
#include "broker/call/reply.h"
#include "broker/commands/handlers.h"
#include "common/clock.h"

/* The first with this id or a higher, or NULL. One that was killed is as good as gone. */
static struct session *seek(struct session *session, uint64_t id)
{
    while (session != NULL && (session->id < id || session->killed)) {
        session = TAILQ_NEXT(session, link);
    }
    return session;
}

static struct session *first_from(const struct call *call, uint64_t id)
{
    return seek(TAILQ_FIRST(&call->session->service->sessions), id);
}

static void reply_client(struct call *call, const struct session *session)
{
    const struct command *command = session->last_command;
    struct group_reply map = reply_begin_map(call);

    reply_number_field(&map, "id", session->id);
    reply_text_field(&map, "peer", slice_of(session->peer));
    reply_key(&map, "login");
    reply_optional(call, slice_of(session->logged_in ? session->login.name : ""));
    reply_key(&map, "client");
    reply_optional(call, slice_of(session->name));
    reply_number_field(&map, "age", clock_uptime_ms() - session->opened_ms);
    reply_number_field(&map, "idle", clock_uptime_ms() - session->active_ms);
    reply_key(&map, "command");
    reply_optional(call, slice_of(command != NULL ? command->name : ""));
    reply_end(&map);
}

void run_admin_clients(struct call *call)
{
    struct page_reply page = reply_begin_page(call, "clients");
    struct session *session = first_from(call, call_number(call, ARG_FROM_ID, 0));

    for (; session != NULL && reply_page_goes_on(&page); page.items.count++) {
        reply_client(call, session);
        session = seek(session, session->id + 1);
    }

    reply_end_page(&page);
    reply_maybe(call, session != NULL, session != NULL ? session->id : 0);
}

void run_admin_kill(struct call *call)
{
    uint64_t id = call_number(call, ARG_ID, 0);
    if (id == call->session->id) {
        change_fail(call->change, STATUS_INVALID, "that is this connection; QUIT closes it");
        return;
    }

    struct session *session = first_from(call, id);
    bool found = session != NULL && session->id == id;
    if (found) {
        session_kill(session);
    }
    call->is_routine = !found;
    resp_write_integer(call->out, found);
}
