#include <inttypes.h>

#include "common/text.h"
#include "common/units.h"
#include "tools/cli/files/bulk.h"
#include "tools/cli/files/options.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/confirm.h"
#include "tools/cli/frame/listing.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/result.h"
#include "tools/cli/queue/state.h"

enum {
    RM_YES,
    RM_VERSION,
    RM_PREFIX,
    RM_FROM,
    RM_TO,
    RM_PURGE,
    RM_OPTION_COUNT
};

static const struct option_spec OPTIONS[RM_OPTION_COUNT] = {
    [RM_YES] = {SPEC_YES},
    [RM_VERSION] = {.name = "version", SPEC_SOME_VERSION, .help = "only this version of NAME"},
    [RM_PREFIX] = {.name = "prefix", .kind = OPTION_TEXT, .help = "all names that start with this"},
    [RM_FROM] = {SPEC_FROM_NAME},
    [RM_TO] = {SPEC_TO_NAME},
    [RM_PURGE] = {SPEC_PURGE},
};

/* What a range holds before it is deleted. */
struct survey {
    uint64_t names;
    uint64_t bytes;
    uint64_t time_us;
    struct excerpt first;
};

/* "version 3 of ", or nothing, to go before the name. */
static struct quantity which_part(const struct option_value *version)
{
    struct quantity part = {0};
    if (version->given) {
        snprintf(part.text, sizeof part.text, "version %" PRIu64 " of ", version->number);
    }
    return part;
}

static enum exit_code remove_name(const struct invocation *call)
{
    const char *name = call->operands[0];
    const struct option_value *version = &call->options[RM_VERSION];
    struct queue_state state;
    uint64_t keep_ms = 0;
    const struct option_value *purge = &call->options[RM_PURGE];

    /* What was deleted before can still be purged. */
    enum exit_code code = purge->given ? queue_state(call->client, name, NULL, &state)
                                       : queue_require(call->client, name, version, &state);
    if (code == EXIT_OK && !purge->given) {
        code = queue_policy_number(call->client, name, "keep-versions", &keep_ms);
    }
    if (code == EXIT_OK && !call->options[RM_YES].given && purge->given) {
        code =
            confirm("erase %s'%s' and all its history, for good", which_part(version).text, name);
    } else if (code == EXIT_OK && !call->options[RM_YES].given) {
        code = confirm("delete %s'%s' with %s%s", which_part(version).text, name,
                       units_count(state.records, "unfinished record").text,
                       keep_ms == 0 ? ", for good" : "");
    }
    if (code != EXIT_OK) {
        return code;
    }

    blockq_request *request = broker_request("FILE.DELETE", name);
    broker_add_option(request, "VERSION", version);
    broker_add_flag(request, "PURGE", purge);
    uint64_t versions = 0;
    code = result_number(call, request, &versions);
    if (code == EXIT_OK) {
        json_t *result = json_pack("{s:s, s:I}", "queue", name, "versions", (json_int_t)versions);
        code = result_print(call, result, "%s %s'%s'", purge->given ? "purged" : "deleted",
                            which_part(version).text, name);
    }
    if (code == EXIT_OK && !call->json && keep_ms > 0) {
        report_note("for %s, 'blockq undelete' can bring it back; 'blockq collect' frees the "
                    "space now",
                    units_duration(keep_ms).text);
    }
    return code;
}

static blockq_request *range_request(const struct invocation *call, const char *command)
{
    blockq_request *request = blockq_request_new(command);
    broker_add_text(request, "PREFIX", call->options[RM_PREFIX].text);
    broker_add_text(request, "TO", call->options[RM_TO].text);
    return request;
}

static blockq_request *page_request(const struct invocation *call, const blockq_reply *previous)
{
    (void)previous;
    return range_request(call, "FILE.LIST");
}

static enum exit_code survey_file(const struct invocation *call, const blockq_reply *file,
                                  void *context)
{
    struct survey *survey = context;
    survey->names++;
    survey->bytes += reply_number(file, "size");
    if (survey->names > 1) {
        return EXIT_OK;
    }

    struct queue_state state;
    enum exit_code code = queue_state(call->client, reply_text(file, "name"), NULL, &state);
    survey->time_us = state.time_us;
    survey->first = text_excerpt(slice_of(reply_text(file, "name")));
    return code;
}

static enum exit_code delete_surveyed(const struct invocation *call, const struct survey *survey,
                                      uint64_t *names)
{
    if (!call->options[RM_YES].given) {
        enum exit_code code = confirm(
            "delete %s with %s, starting at '%s'%s", units_count(survey->names, "name").text,
            units_rough_size(survey->bytes).text, survey->first.text,
            call->options[RM_PURGE].given ? ", and all the range's history, for good" : "");
        if (code != EXIT_OK) {
            return code;
        }
    }

    /* The time spares what was made while the question stood. */
    blockq_request *request = range_request(call, "FILE.DELETERANGE");
    broker_add_text(request, "FROM", call->options[RM_FROM].text);
    blockq_request_add_option(request, "UNTIL", survey->time_us);
    broker_add_flag(request, "PURGE", &call->options[RM_PURGE]);
    return bulk_call(call, request, names);
}

static enum exit_code remove_range(const struct invocation *call)
{
    struct listing listing = {
        .items = "files",
        .from = call->options[RM_FROM].text,
        .request = page_request,
    };
    struct survey survey = {0};
    uint64_t names = 0;
    enum exit_code code = listing_walk(call, &listing, survey_file, &survey);
    if (code == EXIT_OK && (survey.names > 0 || call->options[RM_PURGE].given)) {
        code = delete_surveyed(call, &survey, &names);
    }
    if (code == EXIT_OK) {
        code = result_print(call, json_pack("{s:I}", "names", (json_int_t)names), "deleted %s",
                            units_count(names, "name").text);
    }
    if (code == EXIT_OK && !call->json && names > 0 && !call->options[RM_PURGE].given) {
        report_note("while its zone keeps it, 'blockq undelete' can bring each back; 'blockq "
                    "collect' frees the space now");
    }
    return code;
}

static enum exit_code run(const struct invocation *call)
{
    const struct option_value *options = call->options;
    bool has_range = options[RM_PREFIX].given || options[RM_FROM].given || options[RM_TO].given;
    if (has_range == (call->operand_count > 0)) {
        return report_failure(EXIT_USAGE, "give either a NAME, or a range with --prefix, --from "
                                          "or --to");
    }
    if (has_range && options[RM_VERSION].given) {
        return report_failure(EXIT_USAGE, "--version needs a NAME, and cannot go with a range");
    }
    return has_range ? remove_range(call) : remove_name(call);
}

const struct command RM_COMMAND = {
    .name = "rm",
    .summary = "delete a queue or file, a version, or a range of names",
    .usage = "[NAME]",
    .description =
        "Deletes NAME with its records, settings and totals, but not its dead-letter queue; or all "
        "names in a range. It asks first, and needs --yes where there is no terminal.\n\n"
        "Deleted versions are kept for their zone's keep-versions, by default a day. Until then "
        "'blockq undelete' brings them back, without the settings. 'blockq collect' frees their "
        "space at once. --purge erases the history too, and ends only when the bytes are in no "
        "file of the data folder; it rewrites the whole store to be sure.",
    .operands_max = 1,
    .options = OPTIONS,
    .option_count = RM_OPTION_COUNT,
    .examples = {{"Delete a queue", "blockq rm jobs"},
                 {"In a script, discard its dead letters", "blockq rm jobs.dead --yes"},
                 {"Delete the logs from before March",
                  "blockq rm --prefix logs/ --to logs/2026-03"}},
    .run = run,
};
