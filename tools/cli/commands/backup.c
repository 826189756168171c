/* Saves, checks and repairs a whole store: backup, restore, verify, salvage and compact. */

#include <inttypes.h>

#include "common/units.h"
#include "store/admin/backup.h"
#include "store/admin/salvage.h"
#include "store/admin/verify.h"
#include "store/engine/folder.h"
#include "store/segment/format.h"
#include "store/segment/writer.h"
#include "tools/cli/arguments/option.h"
#include "tools/cli/calls/broker.h"
#include "tools/cli/calls/result.h"
#include "tools/cli/calls/shards.h"
#include "tools/cli/terminal/report.h"
#include "tools/cli/terminal/stop.h"

#define SPEC_ALLOW_REMOTE_DATA                                                                     \
    .name = "allow-remote-data", .help = "make the folder even on NFS or FUSE"

/* Enough for the broker to read on while this side writes. */
#define SCAN_REQUESTS_IN_FLIGHT 3

/* Gets each answer to ADMIN.NEXT: its items, and the map after them. It reports its own failure. */
typedef enum exit_code (*scan_visitor)(void *context, const blockq_reply *items,
                                       const blockq_reply *state);

static enum exit_code receive_scan_page(blockq_client *client, blockq_reply **reply)
{
    blockq_status status = BLOCKQ_OK;
    while (status == BLOCKQ_OK && blockq_client_pending(client) < SCAN_REQUESTS_IN_FLIGHT) {
        status = blockq_client_send(client, blockq_request_new("ADMIN.NEXT"));
    }
    for (status = status == BLOCKQ_OK ? BLOCKQ_AGAIN : status; status == BLOCKQ_AGAIN;) {
        if (stop_requested()) {
            return stop_report();
        }
        status = blockq_client_receive(client, STOP_CHECK_MS, reply);
    }

    /* A new connection knows nothing of the snapshot. */
    if (status == BLOCKQ_INVALID) {
        return report_failure(EXIT_UNREACHABLE,
                              "the connection to the broker was lost; start again");
    }
    return broker_check(client, status);
}

/* Reads the snapshot scan that a backup or a check began, until a failure or a signal. */
static enum exit_code scan_snapshot(blockq_client *client, scan_visitor visit, void *context)
{
    enum exit_code code = EXIT_OK;
    stop_catch_signals();

    for (bool finished = false; code == EXIT_OK && !finished;) {
        blockq_reply *reply = NULL;
        code = receive_scan_page(client, &reply);
        if (code == EXIT_OK) {
            const blockq_reply *state = blockq_reply_element(reply, 1);
            finished = field_number(state, "finished") != 0;
            code = visit(context, blockq_reply_element(reply, 0), state);
        }
        blockq_reply_free(reply);
    }
    blockq_client_reset(client);
    return code;
}

/* ---- backup ---------------------------------------------------------------------------------- */

static const struct option_spec BACKUP_OPTIONS[] = {
    {.name = "prefix",
     .kind = OPTION_TEXT,
     .help = "only the names that start with this, and no tokens"},
    {.name = "base",
     .kind = OPTION_PATH,
     .help = "an earlier backup; leave out the blocks that it and its own bases have"},
    {SPEC_OFFSET_BITS},
};

enum entry_field {
    ENTRY_NAME,
    ENTRY_VERSION,
    ENTRY_BLOCK,
    ENTRY_TIME,
    ENTRY_VALUE
};

struct backup {
    const struct invocation *call;
    const struct segment *base; /* NULL for a full backup */
    const char *prefix;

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
            .name = reply_bytes(blockq_reply_element(entry, ENTRY_NAME)),
            .version = number_of(entry, ENTRY_VERSION),
            .block = number_of(entry, ENTRY_BLOCK),
            .time = number_of(entry, ENTRY_TIME),
        };
        status = segment_add(backup->writer, &key,
                             reply_bytes(blockq_reply_element(entry, ENTRY_VALUE)), &error);
        backup->blocks += key.name.size > 0 ? 1 : 0;
    }
    if (progress_due(&backup->progress)) {
        progress_show("backed up %s",
                      units_rough_size(segment_writer_head(backup->writer)->length).text);
    }
    return local_check(status, &error);
}

static void write_metadata(struct buffer *metadata, const struct backup *backup,
                           const blockq_reply *state)
{
    buffer_format(metadata, META_KIND "=" KIND_BACKUP "\n");
    buffer_format(metadata, META_STORE "=%s\n", field_text(state, "store"));
    buffer_format(metadata, META_DATA_FORMAT "=%" PRIu64 "\n", field_number(state, "format"));
    buffer_format(metadata, META_PREFIX "=%s\n", backup->prefix);
    if (backup->base != NULL) {
        buffer_format(metadata, META_PARENT "=%s\n", segment_uuid_text(&backup->base->head).text);
    }
}

static enum exit_code create_file(struct backup *backup, const blockq_reply *state)
{
    const struct segment *base = backup->base;
    if (base != NULL &&
        (!slice_equal(segment_meta(base, META_STORE), slice_of(field_text(state, "store"))) ||
         base->head.time > larger(field_number(state, "time"), 1))) {
        return report_failure(
            EXIT_CONFLICT,
            "%s is not a backup of this broker's past: its data folder is another, "
            "or was restored; take a full backup",
            base->path.text);
    }

    struct error error;
    struct buffer metadata = {0};
    write_metadata(&metadata, backup, state);
    struct segment_options options = {
        .time = field_number(state, "time"),
        .incremental = base != NULL,
        .offset_bits = (unsigned)option_number(backup->call, "offset-bits"),
        .with_bloom = true,
        .metadata = buffer_slice(&metadata),
    };
    enum status status = metadata.failed ? error_no_memory(&error)
                                         : segment_create(backup->call->operands[0], &options,
                                                          &backup->writer, &error);
    buffer_free(&metadata);
    return local_check(status, &error);
}

static enum exit_code begin_backup(struct backup *backup)
{
    blockq_reply *state = NULL;
    const struct invocation *call = backup->call;
    blockq_options_set_text(call->forwarded, BLOCKQ_OPTION_PREFIX, backup->prefix);
    blockq_options_set_number(call->forwarded, BLOCKQ_OPTION_SINCE_US,
                              backup->base == NULL ? 0 : backup->base->head.time);
    enum exit_code code =
        broker_check(call->client, blockq_admin_backup(call->client, call->forwarded, &state));
    if (code == EXIT_OK) {
        code = create_file(backup, state);
    }
    blockq_reply_free(state);
    return code;
}

static enum exit_code print_backup(const struct backup *backup)
{
    const struct segment_head *head = segment_writer_head(backup->writer);
    const char *path = backup->call->operands[0];
    json_t *result = json_pack("{s:o, s:s, s:b, s:I, s:I, s:I}", "file", json_text(path), "uuid",
                               segment_uuid_text(head).text, "incremental", (int)head->incremental,
                               "time", (json_int_t)head->time, "blocks", (json_int_t)backup->blocks,
                               "size", (json_int_t)head->length);
    progress_erase();
    return result_print(
        backup->call, result, "backed up the state of %s to %s: %s%s, %s",
        timestamp_text(head->time).text, path, units_count(backup->blocks, "block").text,
        head->incremental ? " since its base" : "", units_rough_size(head->length).text);
}

static enum exit_code write_backup(struct backup *backup)
{
    struct error error;
    enum exit_code code = begin_backup(backup);
    if (code == EXIT_OK) {
        code = scan_snapshot(backup->call->client, add_entries, backup);
    }
    if (code == EXIT_OK) {
        code = local_check(segment_seal(backup->writer, &error), &error);
    }
    if (code == EXIT_OK) {
        code = print_backup(backup);
    }
    segment_writer_close(backup->writer);
    return code;
}

static enum exit_code write_incremental(struct backup *backup, const struct segment *base)
{
    struct slice prefix = segment_meta(base, META_PREFIX);
    if (option_given(backup->call, "prefix") && !slice_equal(prefix, slice_of(backup->prefix))) {
        return report_failure(EXIT_USAGE, "%s has the prefix '%.*s', and a chain keeps to one",
                              base->path.text, SLICE_ARGS(prefix));
    }
    struct buffer text = {0};
    buffer_format(&text, "%.*s", SLICE_ARGS(prefix));
    backup->base = base;
    backup->prefix = text.data;
    enum exit_code code = text.failed ? report_no_memory() : write_backup(backup);
    buffer_free(&text);
    return code;
}

static enum exit_code back_up(const struct invocation *call)
{
    const char *prefix = option_text(call, "prefix");
    const char *base_path = option_text(call, "base");
    struct backup backup = {
        .call = call,
        .prefix = prefix == NULL ? "" : prefix,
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
        code = write_incremental(&backup, &base);
    }
    segment_close(&base);
    return code;
}

static enum exit_code run_backup(const struct invocation *call)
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
        "tokens. The broker's certificates, admin.token and signing.key are not part of it.\n\n"
        "FILE gets its name only when it is complete and synced. It is not encrypted, and only its "
        "owner can read it. In a cluster it holds one shard, so several need --shard.",
    WITH_OPTIONS(BACKUP_OPTIONS),
    .examples = {{"Take a full backup", "blockq backup sunday.bqs"},
                 {"Add what came since", "blockq backup monday.bqs --base sunday.bqs"},
                 {"Only one team's names", "blockq backup logs.bqs --prefix logs/"}},
    .takes_shard = true,
    .run = run_backup,
};

/* ---- restore --------------------------------------------------------------------------------- */

static const struct option_spec RESTORE_OPTIONS[] = {
    {.name = "data", .kind = OPTION_PATH, .placeholder = "DIR", .help = "the data folder to make"},
    {SPEC_ALLOW_REMOTE_DATA},
};

static enum exit_code run_restore(const struct invocation *call)
{
    const char *folder = option_text(call, "data");
    if (folder == NULL) {
        return report_failure(EXIT_USAGE, "say which data folder to make, with --data DIR");
    }

    struct error error;
    uint64_t time = 0;
    enum status status =
        folder_check_place(folder, option_given(call, "allow-remote-data"), &error);
    if (status == STATUS_OK) {
        status = restore((const char *const *)call->operands, call->operand_count, folder, &time,
                         &error);
    }
    if (status != STATUS_OK) {
        return local_check(status, &error);
    }
    json_t *result = json_pack("{s:o, s:I}", "data", json_text(folder), "time", (json_int_t)time);
    return result_print(call, result, "restored the state of %s; start blockqd with --data %s",
                        timestamp_text(time).text, folder);
}

const struct command RESTORE_COMMAND = {
    .name = "restore",
    .summary = "make a data folder from backups",
    .usage = "FILE... --data DIR",
    .description =
        "Builds a data folder from a full backup and the incremental ones after it, in any order. "
        "It needs no broker, and refuses a broken chain and a folder that holds a store. If it is "
        "cut short, a broker refuses the folder until it has been run again.\n\n"
        "Certificates, admin.token and signing.key that are in DIR stay. Otherwise the broker "
        "makes new ones.",
    .operands_max = CHAIN_LENGTH_MAX,
    WITH_OPTIONS(RESTORE_OPTIONS),
    .examples = {{"Bring back Monday's state",
                  "blockq restore sunday.bqs monday.bqs --data restored"}},
    .run = run_restore,
};

/* ---- verify ---------------------------------------------------------------------------------- */

static const struct option_spec VERIFY_OPTIONS[] = {
    {.name = "data",
     .kind = OPTION_PATH,
     .placeholder = "DIR",
     .help = "check this data folder, which no broker may be changing"},
};

struct online_check {
    struct verification *verification;
    struct progress progress;
};

static enum exit_code take_findings(void *context, const blockq_reply *items,
                                    const blockq_reply *state)
{
    struct online_check *online_check = context;
    struct verification *verification = online_check->verification;
    for (size_t i = 0; i < blockq_reply_count(items); i++) {
        findings_add(&verification->findings, "%.*s",
                     SLICE_ARGS(reply_bytes(blockq_reply_element(items, i))));
    }

    verification->blocks = field_number(state, "blocks");
    verification->bytes = field_number(state, "bytes");
    if (progress_due(&online_check->progress)) {
        progress_show("checked %s", units_rough_size(verification->bytes).text);
    }
    return EXIT_OK;
}

static enum exit_code check_store(const struct invocation *call, struct verification *verification)
{
    const char *folder = option_text(call, "data");
    if (folder != NULL) {
        struct error error;
        return local_check(verify_folder(folder, verification, &error), &error);
    }

    struct online_check online_check = {.verification = verification, .progress = progress_start()};
    enum exit_code code = broker_check(call->client, blockq_admin_verify(call->client, NULL, NULL));
    return code == EXIT_OK ? scan_snapshot(call->client, take_findings, &online_check) : code;
}

static enum exit_code verify(const struct invocation *call)
{
    struct verification verification = {.findings = result_findings(call)};
    enum exit_code code = check_store(call, &verification);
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

static enum exit_code run_verify(const struct invocation *call)
{
    if (!option_given(call, "data")) {
        return shards_run_on_each(call, verify);
    }
    return call->common[COMMON_SHARD].given
               ? report_failure(EXIT_USAGE, "give either --data or --shard")
               : verify(call);
}

const struct command VERIFY_COMMAND = {
    .name = "verify",
    .summary = "check a store for damage",
    .description =
        "Checks every checksum, and that the indexes and counts agree with the blocks: in the "
        "running broker, or with --data in a folder. It changes nothing, prints each finding, and "
        "exits with 11 if there are any. In a cluster it checks the leader of each shard.\n\n"
        "Only --data also reads the journal, and checks the database's own pages before it trusts "
        "them.",
    WITH_OPTIONS(VERIFY_OPTIONS),
    .examples = {{"Check the running broker", "blockq verify"},
                 {"Check a stopped one", "blockq verify --data /var/lib/blockq"}},
    .takes_shard = true,
    .run = run_verify,
};

/* ---- salvage --------------------------------------------------------------------------------- */

static const struct option_spec SALVAGE_OPTIONS[] = {
    {SPEC_ALLOW_REMOTE_DATA},
};

static enum exit_code run_salvage(const struct invocation *call)
{
    const char *to = call->operands[1];
    struct findings findings = result_findings(call);
    struct error error;
    enum status status = folder_check_place(to, option_given(call, "allow-remote-data"), &error);
    if (status == STATUS_OK) {
        status = salvage(call->operands[0], to, &findings, &error);
    }
    if (status != STATUS_OK) {
        return local_check(status, &error);
    }

    json_t *result =
        json_pack("{s:o, s:I}", "data", json_text(to), "findings", (json_int_t)findings.count);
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
        "prints what was lost or repaired. Blocks that lost their names or places go to queues "
        "under "
        "lost+found. It needs no broker, and never changes DAMAGED-DIR. It exits with 0 if NEW-DIR "
        "is complete, whatever was lost, unless no name and no block could be read.\n\n"
        "Copy tls/, admin.token and signing.key across yourself, if clients are to keep their "
        "settings.",
    WITH_OPTIONS(SALVAGE_OPTIONS),
    .examples = {{"Save what is left", "blockq salvage /var/lib/blockq /var/lib/blockq-saved"}},
    .run = run_salvage,
};

/* ---- compact --------------------------------------------------------------------------------- */

static enum exit_code print_sizes(const struct invocation *call, const blockq_reply *sizes)
{
    uint64_t before = field_number(sizes, "before");
    uint64_t after = field_number(sizes, "after");
    if (after >= before) {
        return result_print(call, json_reply(sizes),
                            "the store had no space to give back; it takes %s",
                            units_rough_size(after).text);
    }
    return result_print(call, json_reply(sizes), "compacted the store from %s to %s",
                        units_rough_size(before).text, units_rough_size(after).text);
}

static enum exit_code compact(const struct invocation *call)
{
    return broker_show(call, blockq_admin_compact, print_sizes);
}

static enum exit_code run_compact(const struct invocation *call)
{
    return shards_run_on_each(call, compact);
}

const struct command COMPACT_COMMAND = {
    .name = "compact",
    .summary = "give the store's free space back to the file system",
    .description =
        "Has the broker copy its live data into a new file, while it serves, and put that in the "
        "old one's place. It needs as much free disk space as the live data takes, and a crash at "
        "any point loses nothing. History counts as live; 'blockq collect' frees it first.\n\n"
        "The file keeps about 32MiB ahead of its use. If this command is interrupted, the broker "
        "still finishes. In a cluster it is sent to the leader of each shard.",
    .examples = {{"Shrink the store after a large backlog", "blockq compact"}},
    .takes_shard = true,
    .run = run_compact,
};
