#include <inttypes.h>

#include "common/bounds.h"
#include "common/units.h"
#include "tools/cli/frame/listing.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/result.h"

enum {
    CLIENTS_CLOSE,
    CLIENTS_OPTION_COUNT
};

static const struct option_spec OPTIONS[CLIENTS_OPTION_COUNT] = {
    [CLIENTS_CLOSE] = {.name = "close",
                       .kind = OPTION_NUMBER,
                       .placeholder = "ID",
                       .min = 1,
                       .max = BLOCK_ID_MAX,
                       .help = "close this connection"},
};

static const char HEADING[] =
    "      ID  PEER                   LOGIN            AGE    IDLE  LAST COMMAND     NAME";

static const char *text_or_dash(const blockq_reply *client, const char *key)
{
    return reply_has(client, key) ? reply_text(client, key) : "-";
}

static enum exit_code print_row(const blockq_reply *client)
{
    report_line("%8" PRIu64 "  %-22s %-12s %7s %7s  %-16s %s", reply_number(client, "id"),
                reply_text(client, "peer"), text_or_dash(client, "login"),
                units_rough_duration(reply_number(client, "age")).text,
                units_rough_duration(reply_number(client, "idle")).text,
                text_or_dash(client, "command"), text_or_dash(client, "client"));
    return EXIT_OK;
}

static blockq_request *page_request(const struct invocation *call, const blockq_reply *previous)
{
    (void)call;
    (void)previous;
    return blockq_request_new("ADMIN.CLIENTS");
}

static enum exit_code close_client(const struct invocation *call, uint64_t id)
{
    blockq_request *request = blockq_request_new("ADMIN.KILL");
    uint64_t closed = 0;
    blockq_request_add_number(request, id);

    enum exit_code code = result_number(call, request, &closed);
    if (code != EXIT_OK) {
        return code;
    }
    if (closed == 0) {
        return report_failure(EXIT_NOT_FOUND,
                              "there is no connection %" PRIu64 "; see 'blockq clients'", id);
    }
    return result_print(call, json_pack("{s:I}", "id", (json_int_t)id),
                        "closed connection %" PRIu64, id);
}

static enum exit_code run(const struct invocation *call)
{
    static const struct listing LISTING = {
        .items = "clients",
        .request = page_request,
        .heading = HEADING,
        .if_empty = "there are no connections",
        .print_row = print_row,
    };
    const struct option_value *id = &call->options[CLIENTS_CLOSE];
    return id->given ? close_client(call, id->number) : listing_print(call, &LISTING);
}

const struct command CLIENTS_COMMAND = {
    .name = "clients",
    .summary = "list the broker's connections, or close one",
    .usage = "",
    .description = "Lists the connections, oldest first.\n\n"
                   "A client whose connection is closed keeps its leases, and may connect again. "
                   "'blockq token revoke' locks it out.",
    .options = OPTIONS,
    .option_count = CLIENTS_OPTION_COUNT,
    .examples = {{"See who is connected", "blockq clients"},
                 {"Close a connection", "blockq clients --close 42"}},
    .run = run,
};
