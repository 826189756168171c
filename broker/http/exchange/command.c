#include "broker/http/exchange/command.h"

#include <assert.h>

#include "broker/commands/dispatch.h"

#define JSON_STEP_BYTES (256 * KIB)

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
    struct lower_name name = route_parameter_name(id);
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
        if (parameter->keyword != NULL) {
            command_add_keyword(exchange, parameter->keyword);
        }
        while (value.size > 0) {
            command_add(exchange, NULL, text_take_until(&value, ','));
        }
    } else if (given && parameter->type == TYPE_NAMES) {
        while (value.size > 0) {
            command_add(exchange, parameter->keyword, text_take_until(&value, NAME_SEPARATOR));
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

static enum status run(struct exchange *exchange, const struct encoder *encoder,
                       struct outcome *outcome, struct error *error)
{
    const struct buffer *slices = &exchange->words.slices;
    buffer_free(&exchange->reply);
    if (slices->failed) {
        return error_no_memory(error);
    }

    struct request request = {
        .words = (void *)slices->data,
        .count = slices->size / sizeof(struct slice),
    };
    struct reply reply = {.encoder = encoder, .out = &exchange->reply};
    struct call call = {
        .session = exchange->session,
        .request = &request,
        .wait_policy = exchange->wait_policy,
        .reply = &reply,
        .may_span_shards = encoder == &JSON_ENCODER,
    };
    if (dispatch(&call, error) == STATUS_OK) {
        *outcome = call.outcome;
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

static bool run_or_fail(struct exchange *exchange, const struct encoder *encoder)
{
    struct error error;
    if (exchange_can_continue(exchange) &&
        run(exchange, encoder, &exchange->outcome, &error) != STATUS_OK) {
        problem_from_error(&exchange->problem, &error);
    }
    return exchange_can_continue(exchange);
}

bool command_run(struct exchange *exchange)
{
    return run_or_fail(exchange, &VALUE_ENCODER);
}

enum status command_try(struct exchange *exchange, struct error *error)
{
    struct outcome outcome = {0};
    enum status status = run(exchange, &VALUE_ENCODER, &outcome, error);
    return status == STATUS_OK && outcome.next != NEXT_REQUEST ? error_no_memory(error) : status;
}

struct slice command_reply(const struct exchange *exchange)
{
    struct slice values = buffer_slice(&exchange->reply);
    return value_take(&values);
}

void command_respond(struct exchange *exchange)
{
    const struct route *route = exchange->route;
    if (!run_or_fail(exchange, &JSON_ENCODER)) {
        return;
    }
    if (route->schema == NULL) {
        response_send_nothing(exchange, HTTP_NO_CONTENT);
        return;
    }

    if (route->result_key != NULL) {
        buffer_format(&exchange->body, "{\"%s\":", route->result_key);
    }
    exchange->writer = json_writer_of(buffer_slice(&exchange->reply));
    exchange->phase = PHASE_JSON;
}

void command_finish_json(struct exchange *exchange)
{
    const struct route *route = exchange->route;
    if (!json_writer_step(&exchange->writer, JSON_STEP_BYTES, &exchange->body)) {
        exchange->outcome.next = NEXT_STEP;
        return;
    }

    buffer_format(&exchange->body, "%s\n", route->result_key != NULL ? "}" : "");
    response_send_built(exchange, route->success != 0 ? route->success : HTTP_OK, TYPE_JSON,
                        &exchange->body);
}

void command_free(struct exchange *exchange)
{
    buffer_free(&exchange->words.slices);
    buffer_free(&exchange->reply);
}
