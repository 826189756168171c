#include "store/admin/salvage.h"
#include "common/units.h"
#include "store/engine/folder.h"
#include "tools/cli/admin/local.h"
#include "tools/cli/frame/json.h"
#include "tools/cli/frame/result.h"

enum {
    SALVAGE_ALLOW_REMOTE,
    SALVAGE_OPTION_COUNT
};

static const struct option_spec OPTIONS[SALVAGE_OPTION_COUNT] = {
    [SALVAGE_ALLOW_REMOTE] = ALLOW_REMOTE_DATA_OPTION,
};

static enum exit_code run(const struct invocation *call)
{
    const char *to = call->operands[1];
    struct findings findings = local_findings(call);
    struct error error;
    enum status status = folder_check_place(to, call->options[SALVAGE_ALLOW_REMOTE].given, &error);
    if (status == STATUS_OK) {
        status = salvage(call->operands[0], to, &findings, &error);
    }
    if (status != STATUS_OK) {
        return local_check(status, &error);
    }

    json_t *result = json_pack("{s:o, s:I}", "data", json_bytes(slice_of(to)), "findings",
                               (json_int_t)findings.count);
    return result_print(call, result, "copied all that could be read to %s, with %s", to,
                        findings.count == 0 ? "no finding"
                                            : units_count(findings.count, "finding").text);
}

const struct command SALVAGE_COMMAND = {
    .name = "salvage",
    .summary = "copy what can be read from a damaged data folder",
    .usage = "DAMAGED-DIR NEW-DIR",
    .description =
        "Copies every intact row and block into a new data folder, rebuilds its indexes, and "
        "prints what was lost or mended. Blocks that lost their names or places go to queues under "
        "lost+found. It needs no broker, and never changes DAMAGED-DIR. It exits with 0 if NEW-DIR "
        "is complete, whatever was lost, unless no name and no block could be read.\n\n"
        "Copy tls/ and admin.token across yourself, if clients are to keep their settings.",
    .operands_min = 2,
    .operands_max = 2,
    .options = OPTIONS,
    .option_count = SALVAGE_OPTION_COUNT,
    .examples = {{"Save what is left", "blockq salvage /var/lib/blockq /var/lib/blockq-saved"}},
    .run = run,
};
