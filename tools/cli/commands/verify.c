#include "store/admin/verify.h"
#include "common/units.h"
#include "tools/cli/admin/local.h"
#include "tools/cli/admin/tour.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/json.h"
#include "tools/cli/frame/progress.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/result.h"
#include "tools/cli/frame/shards.h"

enum {
    VERIFY_DATA,
    VERIFY_OPTION_COUNT
};

static const struct option_spec OPTIONS[VERIFY_OPTION_COUNT] = {
    [VERIFY_DATA] = {.name = "data",
                     .kind = OPTION_PATH,
                     .placeholder = "DIR",
                     .help = "check this data folder, which no broker may be changing"},
};

struct online {
    struct verification *verification;
    struct progress progress;
};

static enum exit_code take_findings(void *context, const blockq_reply *items,
                                    const blockq_reply *state)
{
    struct online *online = context;
    struct verification *verification = online->verification;
    for (size_t i = 0; i < blockq_reply_count(items); i++) {
        findings_add(&verification->findings, "%.*s",
                     SLICE_ARGS(reply_bytes(blockq_reply_element(items, i))));
    }

    verification->blocks = reply_number(state, "blocks");
    verification->bytes = reply_number(state, "bytes");
    if (progress_due(&online->progress)) {
        progress_show("checked %s", units_rough_size(verification->bytes).text);
    }
    return EXIT_OK;
}

static enum exit_code check(const struct invocation *call, struct verification *verification)
{
    const char *folder = call->options[VERIFY_DATA].text;
    if (folder != NULL) {
        struct error error;
        return local_check(verify_folder(folder, verification, &error), &error);
    }

    struct online online = {.verification = verification, .progress = progress_start()};
    enum exit_code code = broker_call(call->client, blockq_request_new("ADMIN.VERIFY"), NULL);
    return code == EXIT_OK ? tour_walk(call->client, take_findings, &online) : code;
}

static enum exit_code verify(const struct invocation *call)
{
    struct verification verification = {.findings = local_findings(call)};
    enum exit_code code = check(call, &verification);
    verification_free(&verification);
    if (code != EXIT_OK) {
        return code;
    }

    uint64_t findings = verification.findings.count;
    json_t *result =
        json_pack("{s:I, s:I, s:I}", "blocks", (json_int_t)verification.blocks, "bytes",
                  (json_int_t)verification.bytes, "findings", (json_int_t)findings);
    progress_erase();
    code = result_print(call, result, "checked %s (%s): %s%s",
                        units_count(verification.blocks, "block").text,
                        units_rough_size(verification.bytes).text,
                        findings == 0 ? "no damage" : units_count(findings, "finding").text,
                        findings == 0 ? "" : "; restore a backup, or run 'blockq salvage'");
    return findings == 0 ? code : EXIT_STORAGE;
}

static enum exit_code run(const struct invocation *call)
{
    if (!call->options[VERIFY_DATA].given) {
        return shards_run_on_each(call, verify);
    }
    return call->common[COMMON_SHARD].given
               ? report_failure(EXIT_USAGE, "give either --data or --shard")
               : verify(call);
}

const struct command VERIFY_COMMAND = {
    .name = "verify",
    .summary = "check a store for damage",
    .usage = "",
    .description =
        "Checks every checksum, and that the indexes and counts agree with the blocks: in the "
        "running broker, or with --data in a folder. It changes nothing, prints each finding, and "
        "exits with 11 if there are any. In a cluster it checks the leader of each shard.\n\n"
        "Only --data also reads the journal, and checks the database's own pages before it trusts "
        "them.",
    .options = OPTIONS,
    .option_count = VERIFY_OPTION_COUNT,
    .examples = {{"Check the running broker", "blockq verify"},
                 {"Check a stopped one", "blockq verify --data /var/lib/blockq"}},
    .takes_shard = true,
    .run = run,
};
