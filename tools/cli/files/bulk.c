#include "tools/cli/files/bulk.h"

#include <inttypes.h>

#include "common/units.h"
#include "tools/cli/files/key.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/result.h"
#include "tools/cli/frame/stop.h"
#include "tools/cli/frame/watchdog.h"

static void give_up_if_stopped(void *client)
{
    if (stop_requested()) {
        blockq_client_interrupt(client);
    }
}

static enum exit_code call_until_stopped(const struct invocation *call, blockq_request *request,
                                         uint64_t *count)
{
    struct ticker watchdog;
    enum exit_code code = watchdog_start(&watchdog, give_up_if_stopped, call->client);
    if (code != EXIT_OK) {
        blockq_request_free(request);
        return code;
    }
    code = result_number(call, request, count);
    ticker_stop(&watchdog);
    return code;
}

/* The other failures come before the first step, or would come again. */
static bool can_go_on(enum exit_code code)
{
    return code == EXIT_FULL || code == EXIT_STORAGE || code == EXIT_IN_DOUBT ||
           code > EXIT_SIGNAL_BASE;
}

enum exit_code bulk_call(const struct invocation *call, blockq_request *request, uint64_t *count)
{
    enum exit_code code = call_until_stopped(call, request, count);
    if (can_go_on(code)) {
        report_note("a part may be done; the same command does the rest");
    }
    return code;
}

/* A time such as "an hour ago" would be another one in the next run. */
static void note_exact_times(const struct invocation *call)
{
    for (size_t i = 0; i < call->command->option_count; i++) {
        const struct option_spec *spec = &call->command->options[i];
        if (spec->kind == OPTION_TIME && call->options[i].given) {
            report_note("and give the same time, as --%s %" PRIu64, spec->name,
                        call->options[i].number);
        }
    }
}

enum exit_code bulk_transfer(const struct invocation *call, blockq_request *request,
                             struct bulk_transfer *transfer)
{
    struct key chosen;
    enum exit_code code = key_add(call->client, request, transfer->to, transfer->key, &chosen);
    if (code != EXIT_OK) {
        blockq_request_free(request);
        return code;
    }

    code = call_until_stopped(call, request, &transfer->blocks);
    if (can_go_on(code)) {
        report_note("a part may be done; to do the rest, run it again with --key %s, within the "
                    "target's dedup-window",
                    chosen.text);
        note_exact_times(call);
    }
    if (code != EXIT_OK) {
        return code;
    }

    json_t *result = json_pack("{s:s, s:s, s:I}", "from", transfer->from, "to", transfer->to,
                               "blocks", (json_int_t)transfer->blocks);
    return result_print(call, result, "%s %s from '%s' to '%s'", transfer->verb,
                        units_count(transfer->blocks, "block").text, transfer->from, transfer->to);
}
