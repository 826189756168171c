#include <inttypes.h>

#include "common/units.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/listing.h"
#include "tools/cli/frame/moment.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"

enum {
    VERSIONS_STAGED,
    VERSIONS_OPTION_COUNT
};

static const struct option_spec OPTIONS[VERSIONS_OPTION_COUNT] = {
    [VERSIONS_STAGED] = {.name = "staged", .help = "also show uploads that are not published"},
};

static blockq_request *page_request(const struct invocation *call, const blockq_reply *previous)
{
    (void)previous;
    blockq_request *request = broker_request("FILE.VERSIONS", call->operands[0]);
    broker_add_flag(request, "STAGED", &call->options[VERSIONS_STAGED]);
    return request;
}

static enum exit_code print_row(const blockq_reply *version)
{
    bool deleted = reply_has(version, "deleted");
    report_line("%7" PRIu64 "  %-7s %7" PRIu64 " %9s  %s%s%s", reply_number(version, "version"),
                reply_number(version, "current") != 0 ? "current" : reply_text(version, "state"),
                reply_number(version, "blocks"),
                units_rough_size(reply_number(version, "size")).text,
                moment_text(reply_number(version, "created")).text, deleted ? "  " : "",
                deleted ? moment_text(reply_number(version, "deleted")).text : "");
    return EXIT_OK;
}

static enum exit_code run(const struct invocation *call)
{
    static const struct listing LISTING = {
        .items = "versions",
        .request = page_request,
        .heading = "VERSION  STATE    BLOCKS      SIZE  CREATED                      DELETED",
        .if_empty = "that name has no version, live or kept; 'blockq ls' lists the names",
        .code_if_empty = EXIT_NOT_FOUND,
        .print_row = print_row,
    };
    return listing_print(call, &LISTING);
}

const struct command VERSIONS_COMMAND = {
    .name = "versions",
    .summary = "list a name's versions, live and deleted",
    .usage = "NAME",
    .description = "Lists the live versions, and the deleted ones that are still kept. 'blockq "
                   "undelete' brings one back, and --at on other commands takes these times.",
    .operands_min = 1,
    .operands_max = 1,
    .options = OPTIONS,
    .option_count = VERSIONS_OPTION_COUNT,
    .examples = {{"See a document's history", "blockq versions report"}},
    .takes_stale = true,
    .run = run,
};
