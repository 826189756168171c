#include <inttypes.h>
#include <stdio.h>

#include "common/bounds.h"
#include "tools/cli/broker.h"
#include "tools/cli/json.h"
#include "tools/cli/reply.h"
#include "tools/cli/report.h"
#include "tools/cli/units.h"

/* The name comes last, so that the columns line up without knowing the longest. */
static void print_heading(void)
{
    report_line("%10s %9s %8s %7s %7s %7s  %s", "RECORDS", "SIZE", "READY", "LEASED", "DELAYED",
                "PARKED", "QUEUE");
}

static void print_row(const blockq_reply *file)
{
    report_line("%10" PRIu64 " %9s %8" PRIu64 " %7" PRIu64 " %7" PRIu64 " %7" PRIu64 "  %s",
                reply_number(file, "records"), units_rough_size(reply_number(file, "bytes")).text,
                reply_number(file, "ready"), reply_number(file, "leased"),
                reply_number(file, "delayed"), reply_number(file, "parked"),
                reply_text(file, "name"));
}

static enum exit_code print_page(const blockq_reply *page, bool json, uint64_t *listed)
{
    const blockq_reply *files = blockq_reply_find(page, "files");
    enum exit_code code = EXIT_OK;
    for (size_t i = 0; code == EXIT_OK && i < blockq_reply_count(files); i++) {
        const blockq_reply *file = blockq_reply_element(files, i);
        if (json) {
            code = json_print(json_reply(file));
        } else {
            if (*listed == 0) {
                print_heading();
            }
            print_row(file);
        }
        (*listed)++;
    }
    return code;
}

static blockq_request *page_request(const char *prefix, const char *from)
{
    blockq_request *request = blockq_request_new("FILE.LIST");
    blockq_request_add_option(request, "COUNT", REPLY_COUNT_MAX);
    if (*prefix != '\0') {
        blockq_request_add_text(request, "PREFIX");
        blockq_request_add_text(request, prefix);
    }
    if (*from != '\0') {
        blockq_request_add_text(request, "FROM");
        blockq_request_add_text(request, from);
    }
    return request;
}

static enum exit_code run(const struct invocation *call)
{
    const char *prefix = call->operand_count > 0 ? call->operands[0] : "";
    blockq_reply *page = NULL;
    uint64_t listed = 0;
    enum exit_code code;

    do {
        blockq_request *request = page_request(prefix, reply_text(page, "next"));
        blockq_reply_free(page);
        page = NULL;
        code = broker_call(call->client, request, &page);
        if (code == EXIT_OK) {
            code = print_page(page, call->json, &listed);
        }
    } while (code == EXIT_OK && *reply_text(page, "next") != '\0' && !ferror(stdout));
    blockq_reply_free(page);

    if (code == EXIT_OK && listed == 0 && !call->json) {
        report_note("%s", *prefix != '\0' ? "no queue's name starts with that"
                                          : "there are no queues yet; 'blockq push' makes one");
    }
    return code;
}

const struct command LS_COMMAND = {
    .name = "ls",
    .summary = "list the queues",
    .usage = "[PREFIX]",
    .description = "Lists all queues, or those whose names start with PREFIX, with their "
                   "unfinished records and their blocks in each state.",
    .operands_max = 1,
    .examples = {{"List everything", "blockq ls"},
                 {"Get some of the names in a script", "blockq ls crawl/ --json | jq -r .name"}},
    .run = run,
};
