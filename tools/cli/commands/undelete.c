#include <inttypes.h>
#include <stdlib.h>

#include "common/buffer.h"
#include "common/units.h"
#include "tools/cli/files/options.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/listing.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/result.h"

enum {
    UNDELETE_VERSION,
    UNDELETE_OPTION_COUNT
};

static const struct option_spec OPTIONS[UNDELETE_OPTION_COUNT] = {
    [UNDELETE_VERSION] = {.name = "version",
                          SPEC_SOME_VERSION,
                          .help = "this version, as 'blockq versions' lists it"},
};

struct deleted_version {
    uint64_t number;
    uint64_t published_us;
};

/* The versions that went together. They were all live at once, which bounds their number. */
struct deletion {
    uint64_t time_us;
    struct buffer versions; /* of struct deleted_version */
};

static blockq_request *page_request(const struct invocation *call, const blockq_reply *previous)
{
    (void)previous;
    return broker_request("FILE.VERSIONS", call->operands[0]);
}

static enum exit_code keep_if_latest(const struct invocation *call, const blockq_reply *version,
                                     void *context)
{
    (void)call;
    struct deletion *latest = context;
    uint64_t time_us = reply_number(version, "deleted");
    if (strcmp(reply_text(version, "state"), "deleted") != 0 || time_us < latest->time_us) {
        return EXIT_OK;
    }
    if (time_us > latest->time_us) {
        latest->time_us = time_us;
        buffer_truncate(&latest->versions, 0);
    }

    struct deleted_version found = {
        .number = reply_number(version, "version"),
        .published_us = reply_number(version, "published"),
    };
    buffer_append(&latest->versions, &found, sizeof found);
    return latest->versions.failed ? report_no_memory() : EXIT_OK;
}

static int compare_publication(const void *left, const void *right)
{
    const struct deleted_version *a = left;
    const struct deleted_version *b = right;
    if (a->published_us != b->published_us) {
        return a->published_us < b->published_us ? -1 : 1;
    }
    return (a->number > b->number) - (a->number < b->number);
}

static blockq_request *restore_request(const struct invocation *call, uint64_t version)
{
    blockq_request *request = broker_request("FILE.RESTORE", call->operands[0]);
    blockq_request_add_option(request, "VERSION", version);
    return request;
}

/* The last of them becomes current. */
static enum exit_code restore(const struct invocation *call, const struct deleted_version *versions,
                              size_t count)
{
    uint64_t current = versions[count - 1].number;
    blockq_request *request =
        count == 1 ? restore_request(call, current) : blockq_transaction_new();
    for (size_t i = 0; count > 1 && i < count; i++) {
        blockq_transaction_add(request, restore_request(call, versions[i].number));
    }
    enum exit_code code = broker_call(call->client, request, NULL);
    if (code != EXIT_OK) {
        return code;
    }

    const char *name = call->operands[0];
    json_t *result = json_pack("{s:s, s:I, s:I}", "name", name, "version", (json_int_t)current,
                               "versions", (json_int_t)count);
    return result_print(call, result, "brought back %s of '%s'; version %" PRIu64 " is current",
                        units_count(count, "version").text, name, current);
}

static enum exit_code undo_latest_deletion(const struct invocation *call)
{
    static const struct listing LISTING = {.items = "versions", .request = page_request};
    struct deletion latest = {0};
    enum exit_code code = listing_walk(call, &LISTING, keep_if_latest, &latest);

    struct deleted_version *versions = (void *)latest.versions.data;
    size_t count = latest.versions.size / sizeof *versions;
    if (code == EXIT_OK && count == 0) {
        code =
            report_failure(EXIT_NOT_FOUND, "no deleted version of '%s' is kept", call->operands[0]);
    } else if (code == EXIT_OK) {
        qsort(versions, count, sizeof *versions, compare_publication);
        code = restore(call, versions, count);
    }
    buffer_free(&latest.versions);
    return code;
}

static enum exit_code run(const struct invocation *call)
{
    const struct option_value *version = &call->options[UNDELETE_VERSION];
    struct deleted_version named = {.number = version->number};
    return version->given ? restore(call, &named, 1) : undo_latest_deletion(call);
}

const struct command UNDELETE_COMMAND = {
    .name = "undelete",
    .summary = "bring back a deleted or replaced version",
    .usage = "NAME",
    .description = "Brings back the versions that were deleted last, or the one that you name, if "
                   "their zone still keeps them. They return beside any live ones, and the newest "
                   "of them becomes current. A deleted queue's settings do not return.",
    .operands_min = 1,
    .operands_max = 1,
    .options = OPTIONS,
    .option_count = UNDELETE_OPTION_COUNT,
    .examples = {{"Undo an rm", "blockq undelete jobs"},
                 {"Go back to an earlier upload", "blockq undelete report --version 3"}},
    .run = run,
};
