/* The commands that stock Redis clients send to set up and check a connection. */
#include <inttypes.h>
#include <unistd.h>

#include "broker/call/arguments.h"
#include "broker/call/login.h"
#include "broker/call/reply.h"
#include "broker/commands/dispatch.h"
#include "broker/commands/handlers.h"
#include "common/clock.h"
#include "common/text.h"
#include "store/replica.h"

/* A wrong token is refused only after a delay, to slow down guessing. */
static bool log_in(struct call *call, struct slice secret)
{
    struct session *session = call->session;
    uint64_t *delay_ms = call_state(call, sizeof *delay_ms, NULL); /* 0 until it was wrong */
    if (delay_ms == NULL) {
        return false;
    }

    if (*delay_ms == 0) {
        if (login_with_secret(session, secret)) {
            return true;
        }
        if (change_failed(call->change)) {
            return false;
        }
        *delay_ms = login_note_refusal(session);
        log_limited(session->service->log, &session->service->login_warnings,
                    "%s tried a wrong token", session->peer);
    }
    if (call->wait_policy == MAY_WAIT) {
        call_wait_for_event(call, *delay_ms);
        return false;
    }

    /* A new token may have arrived meanwhile from the leader, or from the home shard. */
    if (session->service->shard_state.role != ROLE_ALONE && call->wait_policy == MUST_ANSWER &&
        login_with_secret(session, secret)) {
        return true;
    }
    replica_confirm_leadership(call->store);

    /* A client must not be able to skip the delay by closing its side of the connection. */
    session->ended = call->wait_policy == CLIENT_GONE;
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
    call->reply->protocol = session->protocol;

    reply_begin_map(call);
    reply_text_field(call, "server", slice_of("blockq"));
    reply_text_field(call, "version", slice_of(PROJECT_VERSION));
    reply_number_field(call, "proto", protocol);
    reply_number_field(call, "id", session->id);
    reply_text_field(call, "mode", slice_of("standalone"));
    reply_text_field(call, "role", slice_of(shard_state_leads(shard_state) ? "master" : "replica"));
    if (shard_state->role != ROLE_ALONE) {
        reply_text_field(call, "shard", slice_of(shard_state->shard));
        reply_optional_field(call, "leader", slice_of(shard_state->leader.text));
    }
    reply_key(call, "modules");
    reply_begin_array(call);
    reply_end(call);
    reply_end(call);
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
        reply_word(call, "PONG");
    }
}

void run_echo(struct call *call)
{
    reply_text(call, call_text(call, ARG_TEXT));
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
        reply_number(call, call->session->id);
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

/* INFO and COMMAND, in the forms that Redis clients read. */

#define NAMED_COMMANDS_MAX 256

void run_info(struct call *call)
{
    const struct service *service = call->session->service;
    struct buffer text = {0};

    buffer_format(&text, "# Server\r\nblockq_version:%s\r\n", PROJECT_VERSION);
    buffer_format(&text, "process_id:%jd\r\n", (intmax_t)getpid());
    buffer_format(&text, "http_port:%u\r\n", (unsigned)service->http_port);
    buffer_format(&text, "uptime_in_seconds:%" PRIu64 "\r\n",
                  (clock_uptime_ms() - service->started_ms) / MS_PER_SECOND);
    buffer_format(&text, "\r\n# Clients\r\nconnected_clients:%zu\r\n", service->client_count);
    buffer_format(&text, "held_back_clients:%zu\r\n", service->memory.held_back);
    buffer_format(&text, "\r\n# Memory\r\nrequest_bytes:%zu\r\nreply_bytes:%zu\r\n",
                  service->memory.request_bytes, service->memory.reply_bytes);
    buffer_format(&text, "\r\n# Persistence\r\nloading:0\r\n");
    buffer_format(&text, "commit_time:%" PRIu64 "\r\n", store_last_time(call->store));
    buffer_format(&text, "\r\n# Stats\r\nwork:%" PRIu64 "\r\nlongest_step_work:%" PRIu64 "\r\n",
                  store_total_work(call->store), store_longest_step_work(call->store));
    buffer_format(&text, "\r\n# Replication\r\nrole:%s\r\n",
                  shard_state_leads(&service->shard_state) ? "master" : "slave");

    if (text.failed) {
        change_fail_no_memory(call->change);
    }
    reply_text(call, buffer_slice(&text));
    buffer_free(&text);
}

static void describe_name(struct call *call, const struct command *command)
{
    reply_text(call, slice_of(lower_case(slice_of(command->name)).text));
}

static size_t least_words(const struct parameter *parameter)
{
    if (parameter->type == TYPE_FLAG) {
        return 1;
    }
    size_t values = parameter->type == TYPE_RANGE || parameter->type == TYPE_PAIR ||
                            parameter->type == TYPE_PAIRS
                        ? 2
                        : 1;
    return parameter->keyword == NULL ? values : 1 + values;
}

/* The words of a request, with the command's name. It is negative if there may be more. */
static void describe_arity(struct call *call, const struct command *command)
{
    struct usage_item items[PARAMETERS_MAX];
    size_t count = command_usage(command, items);
    size_t least = 1;
    bool varies = false;
    for (size_t i = 0; i < count; i++) {
        least += items[i].optional ? 0 : least_words(items[i].parameter);
        varies = varies || items[i].optional || parameter_is_list(items[i].parameter);
    }
    if (varies) {
        reply_negative(call, least);
    } else {
        reply_number(call, least);
    }
}

/* Name, arity, flags, and the first key, last key and step, which only cluster clients use. */
static void describe_info(struct call *call, const struct command *command)
{
    reply_begin_array(call);
    describe_name(call, command);
    describe_arity(call, command);
    reply_begin_array(call);
    reply_end(call);
    reply_number(call, 0);
    reply_number(call, 0);
    reply_number(call, 0);
    reply_end(call);
}

static void describe_parameter(struct call *call, struct usage_item item)
{
    const struct parameter *parameter = item.parameter;
    bool flag = parameter->type == TYPE_FLAG;
    const char *type = parameter->type == TYPE_NUMBER ? "integer" : "string";

    reply_begin_map(call);
    reply_text_field(call, "name", slice_of(flag ? parameter->keyword : parameter->label));
    reply_text_field(call, "type", slice_of(flag ? "pure-token" : type));
    if (parameter->keyword != NULL) {
        reply_text_field(call, "token", slice_of(parameter->keyword));
    }

    reply_key(call, "flags");
    reply_begin_array(call);
    if (item.optional) {
        reply_word(call, "optional");
    }
    if (parameter_repeats(parameter)) {
        reply_word(call, "multiple");
    }
    reply_end(call);
    reply_end(call);
}

/* What `help @queue` lists in redis-cli: the commands with the same word before the dot. */
static struct slice group_of(const struct command *command)
{
    struct slice name = slice_of(command->name);
    return strchr(command->name, '.') == NULL ? slice_of("connection")
                                              : text_take_until(&name, '.');
}

static void describe_docs(struct call *call, const struct command *command)
{
    struct usage_item items[PARAMETERS_MAX];
    size_t count = command_usage(command, items);

    reply_key(call, lower_case(slice_of(command->name)).text);
    reply_begin_map(call);
    reply_text_field(call, "summary", slice_of(command->summary));
    reply_text_field(call, "group", slice_of(lower_case(group_of(command)).text));
    reply_key(call, "arguments");
    reply_begin_array(call);
    for (size_t i = 0; i < count; i++) {
        describe_parameter(call, items[i]);
    }
    reply_end(call);
    reply_end(call);
}

/* The words after the subcommand choose commands; none chooses all. */
static bool is_chosen(const struct call *call, const struct command *command)
{
    for (size_t i = 1; i < call->list_count; i++) {
        if (slice_is_word(call->list[i], command->name)) {
            return true;
        }
    }
    return call->list_count <= 1;
}

/* Fills the open container, and ends it. */
static void describe_chosen(struct call *call,
                            void (*describe)(struct call *call, const struct command *command))
{
    const struct cluster_ops *cluster = call->session->service->cluster_ops;
    for (size_t i = 0; command_at(cluster, i) != NULL; i++) {
        if (is_chosen(call, command_at(cluster, i))) {
            describe(call, command_at(cluster, i));
        }
    }
    reply_end(call);
}

/* In the order of the request, with null for an unknown one. */
static void describe_named(struct call *call)
{
    reply_begin_array(call);
    for (size_t i = 1; i < call->list_count; i++) {
        const struct command *command =
            command_find(call->session->service->cluster_ops, call->list[i]);
        if (command == NULL) {
            reply_null(call);
        } else {
            describe_info(call, command);
        }
    }
    reply_end(call);
}

static size_t count_commands(const struct cluster_ops *cluster)
{
    size_t count = 0;
    while (command_at(cluster, count) != NULL) {
        count++;
    }
    return count;
}

void run_command(struct call *call)
{
    struct slice subcommand = call->list_count == 0 ? slice_of("INFO") : call->list[0];
    if (call->list_count > 1 + NAMED_COMMANDS_MAX) {
        change_fail(call->change, STATUS_TOOBIG, "COMMAND takes at most %d names",
                    NAMED_COMMANDS_MAX);
    } else if (slice_is_word(subcommand, "INFO") && call->list_count > 1) {
        describe_named(call);
    } else if (slice_is_word(subcommand, "INFO")) {
        reply_begin_array(call);
        describe_chosen(call, describe_info);
    } else if (slice_is_word(subcommand, "DOCS")) {
        reply_begin_map(call);
        describe_chosen(call, describe_docs);
    } else if (slice_is_word(subcommand, "LIST")) {
        reply_begin_array(call);
        describe_chosen(call, describe_name);
    } else if (slice_is_word(subcommand, "COUNT")) {
        reply_number(call, count_commands(call->session->service->cluster_ops));
    } else {
        change_fail(call->change, STATUS_ERR,
                    "unknown subcommand '%s'; COMMAND has COUNT, LIST, DOCS and INFO",
                    text_excerpt(subcommand).text);
    }
}
