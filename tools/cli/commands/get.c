#include <inttypes.h>

#include "common/units.h"
#include "tools/cli/frame/json.h"
#include "tools/cli/frame/progress.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/result.h"
#include "tools/cli/frame/stop.h"
#include "tools/cli/io/draft.h"
#include "tools/cli/streams/source.h"

enum {
    GET_OVERWRITE = SOURCE_OPTION_COUNT,
    GET_OPTION_COUNT
};

static const struct option_spec OPTIONS[GET_OPTION_COUNT] = {
    SOURCE_SPECS,
    [GET_OVERWRITE] = {.name = "overwrite", .help = "replace FILE if it exists"},
};

struct saving {
    struct draft draft;
    uint64_t bytes;
    struct progress progress;
};

static enum exit_code save(void *context, struct slice bytes)
{
    struct saving *saving = context;
    saving->bytes += bytes.size;
    if (progress_due(&saving->progress)) {
        progress_show("got %s", units_rough_size(saving->bytes).text);
    }
    return draft_write(&saving->draft, bytes);
}

static enum exit_code summarize(const struct invocation *call, uint64_t version, uint64_t bytes)
{
    const char *name = call->operands[0];
    const char *file = call->operands[1];
    json_t *result = json_pack("{s:o, s:I, s:o, s:I}", "name", json_bytes(slice_of(name)),
                               "version", (json_int_t)version, "file", json_bytes(slice_of(file)),
                               "bytes", (json_int_t)bytes);
    progress_erase();
    return result_print(call, result, "saved %s from version %" PRIu64 " of '%s' as %s",
                        units_rough_size(bytes).text, version, name, file);
}

static enum exit_code download(const struct invocation *call, blockq_reader *reader)
{
    const char *file = call->operands[1];
    struct saving saving = {.progress = progress_start()};

    /* From here on there is a draft to remove. */
    stop_catch_signals();
    enum exit_code code =
        draft_open(&saving.draft, file, DRAFT_DOWNLOAD, call->options[GET_OVERWRITE].given);
    if (code == EXIT_OK) {
        code = source_pour(reader, save, &saving);
    }
    if (code == EXIT_OK) {
        code = draft_commit(&saving.draft);
    }
    draft_close(&saving.draft);

    if (code > EXIT_SIGNAL_BASE) {
        return report_failure(code, "stopped by a signal; %s is as it was", file);
    }
    uint64_t version = reply_number(blockq_reader_info(reader), "version");
    return code == EXIT_OK ? summarize(call, version, saving.bytes) : code;
}

static enum exit_code run(const struct invocation *call)
{
    if (strcmp(call->operands[1], "-") == 0) {
        return report_failure(EXIT_USAGE, "get saves a file; for standard output use 'blockq cat'");
    }
    blockq_reader *reader = NULL;
    enum exit_code code = source_prepare(call, SOURCE_OPTION_COUNT, &reader);
    if (code == EXIT_OK) {
        code = download(call, reader);
    }
    blockq_reader_free(reader);
    return code;
}

const struct command GET_COMMAND = {
    .name = "get",
    .summary = "save a file on this machine",
    .usage = "NAME FILE",
    .description = "Saves the bytes of one version as they stood at one moment, whatever is "
                   "written meanwhile. FILE appears only when it is whole and on disk.",
    .operands_min = 2,
    .operands_max = 2,
    .options = OPTIONS,
    .option_count = GET_OPTION_COUNT,
    .examples = {{"Download a file", "blockq get reports/march.csv march.csv"},
                 {"Go back to this morning's, as UTF-8",
                  "blockq get reports/march.csv march.csv --at 6h --text --overwrite"}},
    .run = run,
};
