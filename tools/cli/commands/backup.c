#include <inttypes.h>

#include "common/units.h"
#include "store/admin/backup.h"
#include "store/segment/writer.h"
#include "tools/cli/admin/local.h"
#include "tools/cli/admin/tour.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/json.h"
#include "tools/cli/frame/moment.h"
#include "tools/cli/frame/progress.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/result.h"
#include "tools/cli/frame/shards.h"

enum {
    BACKUP_PREFIX,
    BACKUP_BASE,
    BACKUP_OFFSET_BITS,
    BACKUP_OPTION_COUNT
};

static const struct option_spec OPTIONS[BACKUP_OPTION_COUNT] = {
    [BACKUP_PREFIX] = {.name = "prefix",
                       .kind = OPTION_TEXT,
                       .help = "only the names that start with this, and no tokens"},
    [BACKUP_BASE] = {.name = "base",
                     .kind = OPTION_PATH,
                     .help =
                         "an earlier backup; leave out the blocks that it and its own bases have"},
    [BACKUP_OFFSET_BITS] = {SPEC_OFFSET_BITS},
};

enum entry_field {
    FIELD_NAME,
    FIELD_VERSION,
    FIELD_BLOCK,
    FIELD_TIME,
    FIELD_VALUE
};

struct backup {
    const struct invocation *call;
    const struct segment *base; /* NULL for a full backup */
    struct slice prefix;

    struct segment_writer *writer;
    struct progress progress;
    uint64_t blocks;
};

static uint64_t number_of(const blockq_reply *entry, enum entry_field field)
{
    return (uint64_t)blockq_reply_integer(blockq_reply_element(entry, field));
}

static enum exit_code add_entries(void *context, const blockq_reply *items,
                                  const blockq_reply *state)
{
    struct backup *backup = context;
    struct error error;
    enum status status = STATUS_OK;
    (void)state;

    for (size_t i = 0; i < blockq_reply_count(items) && status == STATUS_OK; i++) {
        const blockq_reply *entry = blockq_reply_element(items, i);
        struct segment_key key = {
            .name = reply_bytes(blockq_reply_element(entry, FIELD_NAME)),
            .version = number_of(entry, FIELD_VERSION),
            .block = number_of(entry, FIELD_BLOCK),
            .time = number_of(entry, FIELD_TIME),
        };
        status = segment_add(backup->writer, &key,
                             reply_bytes(blockq_reply_element(entry, FIELD_VALUE)), &error);
        backup->blocks += key.name.size > 0 ? 1 : 0;
    }
    if (progress_due(&backup->progress)) {
        progress_show("backed up %s",
                      units_rough_size(segment_writer_head(backup->writer)->length).text);
    }
    return local_check(status, &error);
}

static void describe(struct buffer *metadata, const struct backup *backup,
                     const blockq_reply *state)
{
    buffer_format(metadata, META_KIND "=" KIND_BACKUP "\n");
    buffer_format(metadata, META_STORE "=%s\n", reply_text(state, "store"));
    buffer_format(metadata, META_DATA_FORMAT "=%" PRIu64 "\n", reply_number(state, "format"));
    buffer_format(metadata, META_PREFIX "=%.*s\n", SLICE_ARGS(backup->prefix));
    if (backup->base != NULL) {
        buffer_format(metadata, META_PARENT "=%s\n", segment_uuid_text(&backup->base->head).text);
    }
}

static enum exit_code create_file(struct backup *backup, const blockq_reply *state)
{
    const struct segment *base = backup->base;
    if (base != NULL &&
        (!slice_equal(segment_meta(base, META_STORE), slice_of(reply_text(state, "store"))) ||
         base->head.time > larger(reply_number(state, "time"), 1))) {
        return report_failure(
            EXIT_CONFLICT,
            "%s is not a backup of this broker's past: its data folder is another, "
            "or was restored; take a full backup",
            base->path.text);
    }

    struct error error;
    struct buffer metadata = {0};
    describe(&metadata, backup, state);
    struct segment_options options = {
        .time = reply_number(state, "time"),
        .incremental = base != NULL,
        .offset_bits = (unsigned)backup->call->options[BACKUP_OFFSET_BITS].number,
        .with_bloom = true,
        .metadata = buffer_slice(&metadata),
    };
    enum status status = metadata.failed ? error_no_memory(&error)
                                         : segment_create(backup->call->operands[0], &options,
                                                          &backup->writer, &error);
    buffer_free(&metadata);
    return local_check(status, &error);
}

static enum exit_code begin(struct backup *backup)
{
    blockq_reply *state = NULL;
    blockq_request *request = blockq_request_new("ADMIN.BACKUP");
    blockq_request_add_text(request, "PREFIX");
    blockq_request_add_bytes(request, backup->prefix.data, backup->prefix.size);
    blockq_request_add_option(request, "SINCE", backup->base == NULL ? 0 : backup->base->head.time);

    enum exit_code code = broker_call(backup->call->client, request, &state);
    if (code == EXIT_OK) {
        code = create_file(backup, state);
    }
    blockq_reply_free(state);
    return code;
}

static enum exit_code print_result(const struct backup *backup)
{
    const struct segment_head *head = segment_writer_head(backup->writer);
    const char *path = backup->call->operands[0];
    json_t *result = json_pack("{s:o, s:s, s:b, s:I, s:I, s:I}", "file", json_bytes(slice_of(path)),
                               "uuid", segment_uuid_text(head).text, "incremental",
                               (int)head->incremental, "time", (json_int_t)head->time, "blocks",
                               (json_int_t)backup->blocks, "size", (json_int_t)head->length);
    progress_erase();
    return result_print(
        backup->call, result, "backed up the state of %s to %s: %s%s, %s",
        moment_text(head->time).text, path, units_count(backup->blocks, "block").text,
        head->incremental ? " since its base" : "", units_rough_size(head->length).text);
}

static enum exit_code write_backup(struct backup *backup)
{
    struct error error;
    enum exit_code code = begin(backup);
    if (code == EXIT_OK) {
        code = tour_walk(backup->call->client, add_entries, backup);
    }
    if (code == EXIT_OK) {
        code = local_check(segment_seal(backup->writer, &error), &error);
    }
    if (code == EXIT_OK) {
        code = print_result(backup);
    }
    segment_writer_close(backup->writer);
    return code;
}

static enum exit_code adopt_base(struct backup *backup, const struct segment *base)
{
    struct slice prefix = segment_meta(base, META_PREFIX);
    if (backup->call->options[BACKUP_PREFIX].given && !slice_equal(prefix, backup->prefix)) {
        return report_failure(EXIT_USAGE, "%s has the prefix '%.*s', and a chain keeps to one",
                              base->path.text, SLICE_ARGS(prefix));
    }
    backup->base = base;
    backup->prefix = prefix;
    return EXIT_OK;
}

static enum exit_code back_up(const struct invocation *call)
{
    const char *prefix = call->options[BACKUP_PREFIX].text;
    const char *base_path = call->options[BACKUP_BASE].text;
    struct backup backup = {
        .call = call,
        .prefix = slice_of(prefix == NULL ? "" : prefix),
        .progress = progress_start(),
    };
    if (base_path == NULL) {
        return write_backup(&backup);
    }

    struct segment base;
    struct error error;
    enum status status = segment_open(&base, base_path, &error);
    enum exit_code code =
        local_check(status == STATUS_OK ? backup_check(&base, &error) : status, &error);
    if (code == EXIT_OK) {
        code = adopt_base(&backup, &base);
    }
    if (code == EXIT_OK) {
        code = write_backup(&backup);
    }
    segment_close(&base);
    return code;
}

static enum exit_code run(const struct invocation *call)
{
    return shards_run_on_one(call, back_up);
}

const struct command BACKUP_COMMAND = {
    .name = "backup",
    .summary = "save one consistent state of a running broker",
    .usage = "FILE",
    .description =
        "Writes the broker's state at one commit time to a new segment file, while it serves: "
        "blocks, properties, history, settings, zones, leases, acks, keys and the hashes of named "
        "tokens. The broker's certificates and admin.token are not part of it.\n\n"
        "FILE gets its name only when it is complete and synced. It is not encrypted, and only its "
        "owner can read it. In a cluster it holds one shard, so several need --shard.",
    .operands_min = 1,
    .operands_max = 1,
    .options = OPTIONS,
    .option_count = BACKUP_OPTION_COUNT,
    .examples = {{"Take a full backup", "blockq backup sunday.bqs"},
                 {"Add what came since", "blockq backup monday.bqs --base sunday.bqs"},
                 {"Only one team's names", "blockq backup logs.bqs --prefix logs/"}},
    .takes_shard = true,
    .run = run,
};
