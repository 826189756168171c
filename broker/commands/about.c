/* The commands with which the broker describes itself, in the forms that Redis clients read. */
#include <ctype.h>
#include <inttypes.h>
#include <unistd.h>

#include "broker/call/arguments.h"
#include "broker/call/reply.h"
#include "broker/commands/handlers.h"
#include "broker/commands/table.h"
#include "common/clock.h"
#include "common/text.h"

/* Name, arity, flags, and the first key, last key and step, which only cluster clients use. */
#define INFO_FIELDS 6

#define NAMED_COMMANDS_MAX 256

typedef void (*describer)(struct call *call, const struct command *command);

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
    resp_write_bulk(call->out, buffer_slice(&text));
    buffer_free(&text);
}

static void reply_lower_case(struct call *call, struct slice text)
{
    char *lower = resp_write_bulk_space(call->out, text.size);
    for (size_t i = 0; lower != NULL && i < text.size; i++) {
        lower[i] = (char)tolower((unsigned char)text.data[i]);
    }
}

static void describe_name(struct call *call, const struct command *command)
{
    reply_lower_case(call, slice_of(command->name));
}

static size_t least_words(const struct parameter *parameter)
{
    if (parameter->type == TYPE_FLAG) {
        return 1;
    }
    size_t values = parameter->type == TYPE_RANGE || parameter->type == TYPE_PAIRS ? 2 : 1;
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
    buffer_format(call->out, "%c%s%zu\r\n", RESP_INTEGER, varies ? "-" : "", least);
}

static void describe_info(struct call *call, const struct command *command)
{
    resp_write_array(call->out, INFO_FIELDS);
    describe_name(call, command);
    describe_arity(call, command);
    resp_write_array(call->out, 0);
    resp_write_integer(call->out, 0);
    resp_write_integer(call->out, 0);
    resp_write_integer(call->out, 0);
}

static void describe_parameter(struct call *call, struct usage_item item)
{
    const struct parameter *parameter = item.parameter;
    bool flag = parameter->type == TYPE_FLAG;
    const char *type = parameter->type == TYPE_NUMBER ? "integer" : "string";

    struct group_reply map = reply_begin_map(call);
    reply_text_field(&map, "name", slice_of(flag ? parameter->keyword : parameter->label));
    reply_text_field(&map, "type", slice_of(flag ? "pure-token" : type));
    if (parameter->keyword != NULL) {
        reply_text_field(&map, "token", slice_of(parameter->keyword));
    }

    reply_key(&map, "flags");
    struct group_reply flags = reply_begin_array(call);
    if (item.optional) {
        resp_write_simple(call->out, "optional");
        flags.count++;
    }
    if (parameter_repeats(parameter)) {
        resp_write_simple(call->out, "multiple");
        flags.count++;
    }
    reply_end(&flags);
    reply_end(&map);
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

    describe_name(call, command);
    struct group_reply map = reply_begin_map(call);
    reply_text_field(&map, "summary", slice_of(command->summary));
    reply_key(&map, "group");
    reply_lower_case(call, group_of(command));
    reply_key(&map, "arguments");
    resp_write_array(call->out, count);
    for (size_t i = 0; i < count; i++) {
        describe_parameter(call, items[i]);
    }
    reply_end(&map);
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

static void describe_chosen(struct group_reply group, describer describe)
{
    for (size_t i = 0; command_at(i) != NULL; i++) {
        if (is_chosen(group.call, command_at(i))) {
            describe(group.call, command_at(i));
            group.count++;
        }
    }
    reply_end(&group);
}

/* In the order of the request, with null for an unknown one. */
static void describe_named(struct call *call)
{
    resp_write_array(call->out, call->list_count - 1);
    for (size_t i = 1; i < call->list_count; i++) {
        const struct command *command = command_find(call->list[i]);
        if (command == NULL) {
            reply_null(call);
        } else {
            describe_info(call, command);
        }
    }
}

static size_t count_commands(void)
{
    size_t count = 0;
    while (command_at(count) != NULL) {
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
        describe_chosen(reply_begin_array(call), describe_info);
    } else if (slice_is_word(subcommand, "DOCS")) {
        describe_chosen(reply_begin_map(call), describe_docs);
    } else if (slice_is_word(subcommand, "LIST")) {
        describe_chosen(reply_begin_array(call), describe_name);
    } else if (slice_is_word(subcommand, "COUNT")) {
        resp_write_integer(call->out, count_commands());
    } else {
        change_fail(call->change, STATUS_ERR,
                    "unknown subcommand '%s'; COMMAND has COUNT, LIST, DOCS and INFO",
                    text_excerpt(subcommand).text);
    }
}
