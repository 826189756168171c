#include <inttypes.h>

#include "common/units.h"
#include "tools/cli/files/facts.h"
#include "tools/cli/files/options.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/listing.h"
#include "tools/cli/frame/moment.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"

enum {
    LS_FROM,
    LS_TO,
    LS_META,
    LS_AT,
    LS_OPTION_COUNT
};

static const struct option_spec OPTIONS[LS_OPTION_COUNT] = {
    [LS_FROM] = {SPEC_FROM_NAME},
    [LS_TO] = {SPEC_TO_NAME},
    [LS_META] = {.name = "meta", .help = "show the properties too"},
    [LS_AT] = {SPEC_AT},
};

#define META_INDENT 12

/* The name comes last, so that the columns line up without knowing the longest. */
static const char HEADING[] =
    "   RECORDS   BACKLOG    READY  LEASED DELAYED  PARKED      SIZE  NAME";
static const char PAST_HEADING[] = "   VERSION  CREATED                      NAME";

static enum exit_code print_row(const blockq_reply *file)
{
    report_line("%10" PRIu64 " %9s %8" PRIu64 " %7" PRIu64 " %7" PRIu64 " %7" PRIu64 " %9s  %s",
                reply_number(file, "records"), units_rough_size(reply_number(file, "bytes")).text,
                reply_number(file, "ready"), reply_number(file, "leased"),
                reply_number(file, "delayed"), reply_number(file, "parked"),
                units_rough_size(reply_number(file, "size")).text, reply_text(file, "name"));
    return facts_print_meta(blockq_reply_find(file, "meta"), META_INDENT);
}

static enum exit_code print_past_row(const blockq_reply *file)
{
    report_line("%10" PRIu64 "  %s  %s", reply_number(file, "version"),
                moment_text(reply_number(file, "created")).text, reply_text(file, "name"));
    return facts_print_meta(blockq_reply_find(file, "meta"), META_INDENT);
}

static blockq_request *page_request(const struct invocation *call, const blockq_reply *previous)
{
    (void)previous;
    blockq_request *request = blockq_request_new("FILE.LIST");
    broker_add_text(request, "PREFIX", call->operands[0]);
    broker_add_text(request, "TO", call->options[LS_TO].text);
    broker_add_flag(request, "META", &call->options[LS_META]);
    broker_add_option(request, "AT", &call->options[LS_AT]);
    return request;
}

static enum exit_code run(const struct invocation *call)
{
    const struct option_value *options = call->options;
    bool past = options[LS_AT].given;
    bool narrowed = past || call->operand_count > 0 || options[LS_FROM].given ||
                    options[LS_TO].given || call->common[COMMON_SHARD].given;
    struct listing listing = {
        .items = "files",
        .from = options[LS_FROM].text,
        .request = page_request,
        .heading = past ? PAST_HEADING : HEADING,
        .if_empty =
            narrowed ? "no name matches" : "there is nothing yet; 'blockq push' makes a queue",
        .print_row = past ? print_past_row : print_row,
    };
    return listing_print(call, &listing);
}

const struct command LS_COMMAND = {
    .name = "ls",
    .summary = "list the queues and files",
    .usage = "[PREFIX]",
    .description =
        "Lists all names, or those that start with PREFIX, in byte order. It shows the "
        "unfinished records and their bytes (BACKLOG), the blocks in each state, and the "
        "size of the whole blocks, over all live versions. With --at it shows only the "
        "version that was current.",
    .operands_max = 1,
    .options = OPTIONS,
    .option_count = LS_OPTION_COUNT,
    .examples = {{"List everything", "blockq ls"},
                 {"List March, with properties",
                  "blockq ls --from logs/2026-03 --to logs/2026-04 --meta"},
                 {"See what was there an hour ago", "blockq ls --at 1h"},
                 {"Get some of the names in a script", "blockq ls crawl/ --json | jq -r .name"}},
    .takes_shard = true,
    .takes_stale = true,
    .run = run,
};
