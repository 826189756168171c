/* The commands with which stock clients set up and check a connection. */
#include "broker/access/login.h"
#include "broker/call/arguments.h"
#include "broker/call/reply.h"
#include "broker/commands/handlers.h"
#include "common/text.h"
#include "store/replica.h"

#define WRONG_TOKEN_DELAY_MS 500

/* A wrong token waits, in a line that no name shares, and is refused when its time is up. */
static bool log_in(struct call *call, struct slice secret)
{
    struct session *session = call->session;
    if (!call->progress.started) {
        if (login_with_secret(session, secret)) {
            return true;
        }
        if (change_failed(call->change)) {
            return false;
        }
        call->progress.started = true;
        log_limited(session->service->log, &session->service->login_warnings,
                    "%s tried a wrong token", session->peer);
    }

    if (call->patience == PATIENCE_FULL) {
        call->sequel = (struct sequel){
            .next = NEXT_WAIT,
            .name = slice_of(""),
            .wait_ms = WRONG_TOKEN_DELAY_MS,
        };
        return false;
    }

    /* A token that is new may only now have come from the leader, or from the home shard. */
    if (session->service->cluster != NULL && call->patience == PATIENCE_NONE &&
        login_with_secret(session, secret)) {
        return true;
    }
    replica_doubt(call->store);

    /* To close its side must not be a way for a client to guess without the delay. */
    session->ended = call->patience == PATIENCE_GONE;
    return change_fail(call->change, STATUS_WRONGPASS,
                       "that token is wrong, revoked or expired; the administrator's is in "
                       "admin.token in the broker's data folder");
}

static bool set_name(struct call *call, struct slice name)
{
    if (name.size >= CLIENT_NAME_SIZE || !text_is_printable(name)) {
        return change_fail(call->change, STATUS_INVALID,
                           "a client's name is at most %d bytes of printable UTF-8",
                           CLIENT_NAME_SIZE - 1);
    }
    memcpy(call->session->name, name.data, name.size);
    call->session->name[name.size] = '\0';
    return true;
}

void run_auth(struct call *call)
{
    if (call->list_count > 2) {
        change_fail(call->change, STATUS_INVALID, "the form is AUTH [anyname] token");
    } else if (log_in(call, call->list[call->list_count - 1])) {
        reply_ok(call);
    }
}

static bool take_hello_options(struct call *call)
{
    bool valid = true;
    for (size_t i = 1; valid && i < call->list_count;) {
        size_t left = call->list_count - i;
        if (slice_is_word(call->list[i], "AUTH") && left >= 3) {
            valid = log_in(call, call->list[i + 2]);
            i += 3;
        } else if (slice_is_word(call->list[i], "SETNAME") && left >= 2) {
            valid = set_name(call, call->list[i + 1]);
            i += 2;
        } else {
            valid = change_fail(call->change, STATUS_INVALID,
                                "the form is HELLO [2|3 [AUTH anyname token] [SETNAME name]]");
        }
    }
    return valid;
}

void run_hello(struct call *call)
{
    struct session *session = call->session;
    const struct shard_state *shard_state = &session->service->shard_state;
    uint64_t protocol = session->protocol;
    if (call->list_count > 0 &&
        (!text_to_number(call->list[0], &protocol) || protocol < RESP_2 || protocol > RESP_3)) {
        change_fail(call->change, STATUS_NOPROTO, "this broker speaks RESP 2 and 3");
        return;
    }
    if (!take_hello_options(call)) {
        return;
    }
    session->protocol = (enum resp_version)protocol;

    struct group_reply map = reply_begin_map(call);
    reply_text_field(&map, "server", slice_of("blockq"));
    reply_text_field(&map, "version", slice_of(PROJECT_VERSION));
    reply_number_field(&map, "proto", protocol);
    reply_number_field(&map, "id", session->id);
    reply_text_field(&map, "mode", slice_of("standalone"));
    reply_text_field(&map, "role", slice_of(shard_state_leads(shard_state) ? "master" : "replica"));
    if (shard_state->role != ROLE_ALONE) {
        reply_text_field(&map, "shard", slice_of(shard_state->shard));
        reply_key(&map, "leader");
        reply_optional(call, slice_of(shard_state->leader.text));
    }
    reply_key(&map, "modules");
    resp_write_array(call->out, 0);
    reply_end(&map);
}

void run_quit(struct call *call)
{
    reply_ok(call);
    call->session->ended = true;
}

void run_ping(struct call *call)
{
    if (call_has(call, ARG_TEXT)) {
        run_echo(call);
    } else {
        resp_write_simple(call->out, "PONG");
    }
}

void run_echo(struct call *call)
{
    resp_write_bulk(call->out, call_text(call, ARG_TEXT));
}

void run_select(struct call *call)
{
    if (slice_is_word(call_text(call, ARG_TEXT), "0")) {
        reply_ok(call);
    } else {
        change_fail(call->change, STATUS_INVALID, "there is only database 0");
    }
}

static bool is_subcommand(const struct call *call, const char *name, size_t argument_count)
{
    return slice_is_word(call->list[0], name) && call->list_count == 1 + argument_count;
}

void run_client(struct call *call)
{
    if (is_subcommand(call, "ID", 0)) {
        resp_write_integer(call->out, call->session->id);
    } else if (is_subcommand(call, "GETNAME", 0)) {
        reply_optional(call, slice_of(call->session->name));
    } else if (is_subcommand(call, "SETNAME", 1)) {
        set_name(call, call->list[1]);
        reply_ok(call);
    } else if (is_subcommand(call, "SETINFO", 2)) {
        reply_ok(call);
    } else {
        change_fail(call->change, STATUS_ERR,
                    "unknown subcommand '%s'; CLIENT has ID, GETNAME, SETNAME name and SETINFO key "
                    "value",
                    text_excerpt(call->list[0]).text);
    }
}
