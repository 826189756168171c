/* Fan-out: subscribe, unsubscribe and subscribers. */

#include <inttypes.h>

#include "tools/cli/arguments/option.h"
#include "tools/cli/calls/broker.h"
#include "tools/cli/calls/result.h"
#include "tools/cli/queue/state.h"
#include "tools/cli/terminal/report.h"

static json_t *subscription_json(const struct invocation *call)
{
    return json_pack("{s:o, s:o}", "topic", json_text(call->operands[0]), "queue",
                     json_text(call->operands[1]));
}

/* ---- subscribe ------------------------------------------------------------------------------- */

static const char *const WHEN_FULL[] = {"refuse", "drop", NULL};

static const struct option_spec SUBSCRIBE_OPTIONS[] = {
    {.name = "where",
     .kind = OPTION_TEXT,
     .placeholder = "KEY=VALUE",
     .help = "only records with this attribute"},
    {.name = "when-full",
     .kind = OPTION_CHOICE,
     .choices = WHEN_FULL,
     .fallback = "refuse",
     .help = "what a full QUEUE does with a push",
     .forward = BLOCKQ_OPTION_WHEN_FULL},
};

static enum exit_code add_condition(blockq_options *options, const char *text)
{
    const char *equals = strchr(text, '=');
    if (equals == NULL) {
        return report_failure(EXIT_USAGE, "--where: '%s' has no value; write KEY=VALUE", text);
    }
    struct pair pair = {.key = slice_at(text, (size_t)(equals - text)), .value = equals + 1};
    return pair_add(options, BLOCKQ_OPTION_WHERE, pair);
}

static enum exit_code run_subscribe(const struct invocation *call)
{
    const char *topic = call->operands[0];
    const char *queue = call->operands[1];
    const char *where = option_text(call, "where");
    enum exit_code code = where != NULL ? add_condition(call->forwarded, where) : EXIT_OK;
    if (code != EXIT_OK) {
        return code;
    }
    blockq_status status = blockq_queue_subscribe(call->client, topic, queue, call->forwarded);
    return broker_result(call, status, subscription_json(call), "subscribed '%s' to '%s'", queue,
                         topic);
}

const struct command SUBSCRIBE_COMMAND = {
    .name = "subscribe",
    .summary = "give a queue a copy of each push to a topic",
    .usage = "TOPIC QUEUE",
    .description = "From now on each push to TOPIC goes to QUEUE and to its other subscribers, all "
                   "or none, and TOPIC keeps no backlog. It creates both names if need be. TOPIC "
                   "must have no unfinished records. Subscribing again replaces the options.\n\n"
                   "By default a full QUEUE refuses the whole push, so that nothing is lost. With "
                   "--when-full drop, the others get it and QUEUE does not.",
    WITH_OPTIONS(SUBSCRIBE_OPTIONS),
    .examples = {{"Bill every order", "blockq subscribe orders billing"},
                 {"Take only some, by an attribute",
                  "blockq subscribe orders customs --where region=abroad"},
                 {"Never let a slow reader stop the others",
                  "blockq subscribe orders dashboard --when-full drop"}},
    .run = run_subscribe,
};

/* ---- unsubscribe ----------------------------------------------------------------------------- */

static enum exit_code run_unsubscribe(const struct invocation *call)
{
    const char *topic = call->operands[0];
    const char *queue = call->operands[1];
    uint64_t removed = 0;
    blockq_status status = blockq_queue_unsubscribe(call->client, topic, queue, &removed);
    json_t *result =
        json_with(subscription_json(call), "removed", json_integer((json_int_t)removed));
    if (removed == 0) {
        return broker_result(call, status, result, "'%s' is not subscribed to '%s'", queue, topic);
    }
    return broker_result(call, status, result, "unsubscribed '%s' from '%s'", queue, topic);
}

const struct command UNSUBSCRIBE_COMMAND = {
    .name = "unsubscribe",
    .summary = "end a subscription",
    .usage = "TOPIC QUEUE",
    .description =
        "QUEUE gets no further pushes to TOPIC, and keeps the records that it has. Without any "
        "subscriber, TOPIC is an ordinary queue again, in which pushes pile up.",
    .examples = {{"Stop the copies", "blockq unsubscribe orders dashboard"}},
    .run = run_unsubscribe,
};

/* ---- subscribers ----------------------------------------------------------------------------- */

static enum exit_code print_subscriber(const blockq_reply *subscriber)
{
    struct buffer line = {0};
    buffer_format(&line, "%10" PRIu64 "  %-9s  %s", field_number(subscriber, "dropped"),
                  field_text(subscriber, "when-full"), field_text(subscriber, "queue"));
    if (has_field(subscriber, "where")) {
        const blockq_reply *where = blockq_reply_find(subscriber, "where");
        struct slice value = reply_bytes(blockq_reply_find(where, "value"));
        buffer_format(&line, ", where %s=", field_text(where, "key"));
        buffer_append(&line, value.data, value.size);
    }
    return line_print(&line);
}

static enum exit_code run_subscribers(const struct invocation *call)
{
    static const struct listing SUBSCRIBERS = {
        .items = "subscribers",
        .list_named = blockq_queue_subscribers,
        .heading = "   DROPPED  WHEN-FULL  QUEUE",
        .if_empty = "it has no subscribers",
        .print_row = print_subscriber,
    };
    enum exit_code code = queue_require(call->client, call->operands[0], NULL, NULL);
    return code == EXIT_OK ? listing_print(call, &SUBSCRIBERS) : code;
}

const struct command SUBSCRIBERS_COMMAND = {
    .name = "subscribers",
    .summary = "list a topic's queues",
    .usage = "TOPIC",
    .description = "Lists the queues that are subscribed to TOPIC, with their options, and the "
                   "records that each has dropped because it was full.",
    .examples = {{"See who gets the orders", "blockq subscribers orders"}},
    .takes_stale = true,
    .run = run_subscribers,
};
