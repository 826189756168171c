#include <inttypes.h>

#include "tools/cli/broker.h"
#include "tools/cli/json.h"
#include "tools/cli/option.h"
#include "tools/cli/reply.h"
#include "tools/cli/report.h"
#include "tools/cli/units.h"
#include "tools/queue/state.h"

/* The settings that have units. The broker judges all others, and so may know newer ones. */
static const struct option_spec QUANTITIES[] = {
    {.name = "lease-ttl", .kind = OPTION_DURATION, .min = 1},
    {.name = "backoff", .kind = OPTION_DURATION},
    {.name = "backoff-max", .kind = OPTION_DURATION},
    {.name = "dedup-window", .kind = OPTION_DURATION},
    {.name = "max-bytes", .kind = OPTION_SIZE},
};

static const struct option_spec *find_quantity(struct slice key)
{
    for (size_t i = 0; i < COUNT_OF(QUANTITIES); i++) {
        if (slice_is_word(key, QUANTITIES[i].name)) {
            return &QUANTITIES[i];
        }
    }
    return NULL;
}

static enum exit_code add_pair(blockq_request *request, struct slice key, const char *text)
{
    blockq_request_add_bytes(request, key.data, key.size);
    const struct option_spec *quantity = find_quantity(key);
    if (quantity == NULL || *text == '\0') {
        blockq_request_add_text(request, text);
        return EXIT_OK;
    }

    struct option_value value;
    struct error error;
    if (option_read(quantity, text, &value, &error) != STATUS_OK) {
        return report_failure(EXIT_USAGE, "%s: %s", quantity->name, error.message);
    }
    blockq_request_add_number(request, value.number);
    return EXIT_OK;
}

/* Takes KEY=VALUE as one word, or KEY VALUE as two. */
static enum exit_code add_pairs(blockq_request *request, char *const *words)
{
    enum exit_code code = EXIT_OK;
    while (code == EXIT_OK && *words != NULL) {
        const char *key = *words++;
        const char *key_end = strchrnul(key, '=');
        if (*key_end != '=' && *words == NULL) {
            return report_failure(EXIT_USAGE, "'%s' has no value; write KEY=VALUE", key);
        }
        const char *value = *key_end == '=' ? key_end + 1 : *words++;
        code = add_pair(request, slice_at(key, (size_t)(key_end - key)), value);
    }
    return code;
}

static enum exit_code change_settings(const struct invocation *call)
{
    blockq_request *request = broker_request("QUEUE.SET", call->operands[0]);
    enum exit_code code = add_pairs(request, call->operands + 1);
    if (code != EXIT_OK) {
        blockq_request_free(request);
        return code;
    }
    return broker_call(call->client, request, NULL);
}

static void print_setting(const blockq_reply *settings, const char *key)
{
    const struct option_spec *quantity = find_quantity(slice_of(key));
    uint64_t number = reply_number(settings, key);

    if (blockq_reply_type(blockq_reply_find(settings, key)) != BLOCKQ_TYPE_INTEGER) {
        report_line("%-16s%s", key, reply_text(settings, key));
    } else if (quantity == NULL || number == 0) {
        report_line("%-16s%" PRIu64, key, number);
    } else if (quantity->kind == OPTION_DURATION) {
        report_line("%-16s%s", key, units_duration(number).text);
    } else {
        report_line("%-16s%s", key, units_size(number).text);
    }
}

static enum exit_code show_settings(const struct invocation *call)
{
    const char *queue = call->operands[0];
    blockq_reply *settings = NULL;
    enum exit_code code = broker_call(call->client, broker_request("QUEUE.GET", queue), &settings);
    if (code == EXIT_OK && call->json) {
        code = json_print(json_queue_reply(queue, settings));
    } else if (code == EXIT_OK) {
        for (size_t i = 0; i < blockq_reply_count(settings); i++) {
            print_setting(settings, blockq_reply_key(settings, i));
        }
    }
    blockq_reply_free(settings);
    return code;
}

static enum exit_code run(const struct invocation *call)
{
    enum exit_code code = call->operand_count > 1
                              ? change_settings(call)
                              : queue_require(call->client, call->operands[0], NULL, NULL);
    return code != EXIT_OK ? code : show_settings(call);
}

const struct command SET_COMMAND = {
    .name = "set",
    .summary = "show or change a queue's settings",
    .usage = "QUEUE [KEY=VALUE...]",
    .description = "Changes the settings, all or none, and shows those in force. It creates the "
                   "queue if need be. An empty value brings back the default.\n\n"
                   "order=shared|strict      many leases at once, or one, on the head block\n"
                   "lease-ttl=DURATION       a lease's length, where the worker names none\n"
                   "max-deliveries=N         tries before the dead-letter move; 0 is no limit\n"
                   "dead-letter=QUEUE        where failed records go\n"
                   "backoff=DURATION         the delay after a first failure; it doubles\n"
                   "backoff-max=DURATION     the longest such delay\n"
                   "dedup-window=DURATION    how long a push's key is remembered\n"
                   "max-bytes=SIZE           pushes above it are refused; 0 is no limit\n"
                   "paused=0|1               1 stops leases",
    .operands_min = 1,
    .operands_max = OPERANDS_ANY,
    .examples = {{"Show the settings", "blockq set jobs"},
                 {"Allow long jobs, and bound the backlog",
                  "blockq set jobs lease-ttl=5m max-bytes=2GiB"},
                 {"Bring back a default", "blockq set jobs max-bytes="}},
    .run = run,
};
