#include "store/admin/backup.h"
#include "store/engine/folder.h"
#include "tools/cli/admin/local.h"
#include "tools/cli/frame/json.h"
#include "tools/cli/frame/moment.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/result.h"

enum {
    RESTORE_DATA,
    RESTORE_ALLOW_REMOTE,
    RESTORE_OPTION_COUNT
};

static const struct option_spec OPTIONS[RESTORE_OPTION_COUNT] = {
    [RESTORE_DATA] = {.name = "data",
                      .kind = OPTION_PATH,
                      .placeholder = "DIR",
                      .help = "the data folder to make"},
    [RESTORE_ALLOW_REMOTE] = ALLOW_REMOTE_DATA_OPTION,
};

static enum exit_code run(const struct invocation *call)
{
    const char *folder = call->options[RESTORE_DATA].text;
    if (folder == NULL) {
        return report_failure(EXIT_USAGE, "say which data folder to make, with --data DIR");
    }

    struct error error;
    uint64_t time = 0;
    enum status status =
        folder_check_place(folder, call->options[RESTORE_ALLOW_REMOTE].given, &error);
    if (status == STATUS_OK) {
        status = restore((const char *const *)call->operands, call->operand_count, folder, &time,
                         &error);
    }
    if (status != STATUS_OK) {
        return local_check(status, &error);
    }
    json_t *result =
        json_pack("{s:o, s:I}", "data", json_bytes(slice_of(folder)), "time", (json_int_t)time);
    return result_print(call, result, "restored the state of %s; start blockqd with --data %s",
                        moment_text(time).text, folder);
}

const struct command RESTORE_COMMAND = {
    .name = "restore",
    .summary = "make a data folder from backups",
    .usage = "FILE... --data DIR",
    .description =
        "Builds a data folder from a full backup and the incremental ones after it, in any order. "
        "It needs no broker, and refuses a broken chain and a folder that holds a store. If it is "
        "cut short, a broker refuses the folder until it has been run again.\n\n"
        "Certificates and admin.token that are in DIR stay. Otherwise the broker makes new ones.",
    .operands_min = 1,
    .operands_max = CHAIN_LENGTH_MAX,
    .options = OPTIONS,
    .option_count = RESTORE_OPTION_COUNT,
    .examples = {{"Bring back Monday's state",
                  "blockq restore sunday.bqs monday.bqs --data restored"}},
    .run = run,
};
