#include "broker/http/exchange/command.h"

#include <assert.h>

#include "broker/commands/dispatch.h"

void command_begin(struct exchange *exchange, const char *command)
{
    buffer_truncate(&exchange->words.slices, 0);
    exchange->words.number_count = 0;
    command_add_keyword(exchange, command);
}

void command_begin_named(struct exchange *exchange, const char *command)
{
    command_begin(exchange, command);
    command_add(exchange, NULL, exchange_name(exchange));
}

void command_begin_route(struct exchange *exchange)
{
    command_begin(exchange, exchange->route->command);
    if (strstr(exchange->route->path, NAME_PLACEHOLDER) != NULL) {
        command_add(exchange, NULL, exchange_name(exchange));
    }
    command_add_parameters(exchange);
}

void command_add(struct exchange *exchange, const char *keyword, struct slice word)
{
    /* To the store, a record without data is one that is left out. */
    struct slice given = word.size > 0 ? word : slice_of("");
    if (keyword != NULL) {
        command_add_keyword(exchange, keyword);
    }
    buffer_append(&exchange->words.slices, &given, sizeof given);
}

void command_add_number(struct exchange *exchange, const char *keyword, uint64_t number)
{
    struct command_words *words = &exchange->words;
    assert(words->number_count < COMMAND_NUMBERS_MAX);
    command_add(exchange, keyword, text_from_number(number, words->numbers[words->number_count++]));
}

void command_add_keyword(struct exchange *exchange, const char *keyword)
{
    command_add(exchange, NULL, slice_of(keyword));
}

void command_add_pair(struct exchange *exchange, const char **keyword, struct slice key,
                      struct slice value)
{
    command_add(exchange, *keyword, key);
    command_add(exchange, NULL, value);
    *keyword = NULL;
}

void command_add_parameter(struct exchange *exchange, enum parameter_id id)
{
    const struct parameter *parameter = parameter_of(id);
    struct parameter_name name = route_parameter_name(id);
    struct slice value;
    bool given = fields_find(&exchange->parameters, name.text, &value);

    if (id == ARG_KEY && exchange->message.has_header[HEADER_IDEMPOTENCY_KEY]) {
        command_add(exchange, parameter->keyword,
                    text_unquote(exchange_header(exchange, HEADER_IDEMPOTENCY_KEY)));
    }
    if (!given && parameter->keyword == NULL) {
        problem_set(&exchange->problem, HTTP_BAD_REQUEST, "the parameter '%s' is missing",
                    name.text);
    } else if (parameter->type == TYPE_FLAG && exchange_flag(exchange, name.text)) {
        command_add_keyword(exchange, parameter->keyword);
    } else if (given && parameter->type == TYPE_LIST) {
        command_add_keyword(exchange, parameter->keyword);
        while (value.size > 0) {
            command_add(exchange, NULL, text_take_until(&value, ','));
        }
    } else if (given && parameter->type != TYPE_FLAG) {
        command_add(exchange, parameter->keyword, value);
    }
}

void command_add_parameters(struct exchange *exchange)
{
    for (size_t i = 0; route_parameter(exchange->route, i) != ARG_NONE; i++) {
        command_add_parameter(exchange, route_parameter(exchange->route, i));
    }
}

/* An encoder that keeps a reply of one value as it is. */

struct value_reply {
    struct reply reply; /* first, so that the encoder can find the rest */
    struct value value;
};

static void keep_null(struct reply *reply)
{
    ((struct value_reply *)reply)->value.is_null = true;
}

static void keep_number(struct reply *reply, uint64_t magnitude, bool is_negative)
{
    assert(!is_negative);
    ((struct value_reply *)reply)->value.number = magnitude;
}

static char *keep_string(struct reply *reply, size_t size)
{
    return buffer_extend(reply->out, size);
}

static const struct encoder VALUE_ENCODER = {
    .null = keep_null,
    .number = keep_number,
    .string = keep_string,
};

/* The call needs only its reply's encoder, and any handler of its own. */
static enum status run(struct exchange *exchange, struct call *call, struct error *error)
{
    const struct buffer *slices = &exchange->words.slices;
    if (slices->failed) {
        return error_no_memory(error);
    }

    struct request request = {
        .words = (void *)slices->data,
        .count = slices->size / sizeof(struct slice),
    };
    buffer_free(&exchange->reply);
    call->session = exchange->session;
    call->request = &request;
    call->wait_policy = exchange->wait_policy;
    call->reply->out = &exchange->reply;
    if (dispatch(call, error) == STATUS_OK) {
        return STATUS_OK;
    }

    /* A message reads the same in every protocol, so its control characters are escaped. */
    struct buffer message = {0};
    text_escape(&message, slice_of(error->message));
    if (!message.failed) {
        error_set(error, error->status, "%.*s", SLICE_ARGS(message));
    }
    buffer_free(&message);
    return error->status;
}

static bool run_or_fail(struct exchange *exchange, struct call *call)
{
    struct error error;
    if (!exchange_can_continue(exchange)) {
        return false;
    }
    if (run(exchange, call, &error) != STATUS_OK) {
        return problem_from_error(&exchange->problem, &error);
    }
    exchange->outcome = call->outcome;
    return exchange_can_continue(exchange);
}

void command_respond(struct exchange *exchange)
{
    struct reply reply = {.encoder = &JSON_ENCODER};
    if (run_or_fail(exchange, &(struct call){.reply = &reply})) {
        response_send_reply(exchange);
    }
}

bool command_run(struct exchange *exchange, struct value *value)
{
    struct value_reply kept = {.reply.encoder = &VALUE_ENCODER};
    bool is_done = run_or_fail(exchange, &(struct call){.reply = &kept.reply});
    if (value != NULL) {
        *value = kept.value;
    }
    return is_done;
}

bool command_read(struct exchange *exchange, command_handler handler, void *context)
{
    struct value_reply kept = {.reply.encoder = &VALUE_ENCODER};
    struct call call = {.reply = &kept.reply, .handler = handler, .context = context};
    return run_or_fail(exchange, &call);
}

enum status command_try(struct exchange *exchange, command_handler handler, void *context,
                        struct error *error)
{
    struct value_reply kept = {.reply.encoder = &VALUE_ENCODER};
    struct call call = {.reply = &kept.reply, .handler = handler, .context = context};
    enum status status = run(exchange, &call, error);
    if (status == STATUS_OK && call.outcome.next != NEXT_REQUEST) {
        return error_no_memory(error);
    }
    return status;
}

void command_free(struct exchange *exchange)
{
    buffer_free(&exchange->words.slices);
    buffer_free(&exchange->reply);
}
