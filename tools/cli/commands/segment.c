/* `blockq segment`, which reads archives and backups without a broker. */

#include <inttypes.h>

#include "common/records/attributes.h"
#include "common/records/format.h"
#include "common/units.h"
#include "store/segment/block.h"
#include "store/segment/format.h"
#include "store/segment/reader.h"
#include "tools/cli/arguments/option.h"
#include "tools/cli/calls/result.h"
#include "tools/cli/terminal/report.h"

static const struct option_spec SELECT_OPTIONS[] = {
    {.name = "name", .kind = OPTION_TEXT, .help = "only the blocks of this name"},
    {.name = "version", SPEC_SOME_VERSION, .help = "only those of this version"},
    {.name = "block",
     .kind = OPTION_NUMBER,
     .max = BLOCK_ID_MAX,
     .help = "only those with this id"},
    {SPEC_FORMAT, .choices = FORMATS_TO_WRITE,
     .help = "records, in this form of push (default: the bytes, with nothing between)"},
};

/* An open segment, and scratch space for its blocks. */
struct viewer {
    const struct invocation *call;
    const struct option_value *format; /* NULL unless the command has --format */
    struct segment segment;
    struct buffer value;
    struct block_decoder decoder;
    struct buffer encoded;
};

typedef enum exit_code (*segment_visitor)(struct viewer *viewer);
typedef enum exit_code (*entry_visitor)(struct viewer *viewer, const struct segment_entry *entry);

static enum exit_code with_segment(const struct invocation *call, segment_visitor visit)
{
    struct viewer viewer = {.call = call, .format = option_find(call, "format")};
    struct error error;
    enum exit_code code =
        local_check(segment_open(&viewer.segment, call->operands[0], &error), &error);
    if (code == EXIT_OK) {
        code = visit(&viewer);
    }

    buffer_free(&viewer.encoded);
    block_decoder_free(&viewer.decoder);
    buffer_free(&viewer.value);
    segment_close(&viewer.segment);
    return code;
}

static enum exit_code for_selected(struct viewer *viewer, entry_visitor visit)
{
    const struct option_value *name = option_of(viewer->call, "name");
    const struct option_value *version = option_of(viewer->call, "version");
    const struct option_value *block = option_of(viewer->call, "block");

    /* The byte 1 sorts before every name, and after the empty one of a backup's rows. */
    struct segment_key first = {.name = slice_of(name->given ? name->text : "\1")};
    first.version = name->given ? version->number : 0;
    first.block = name->given && version->given ? block->number : 0;

    struct segment_entry entry;
    struct error error;
    enum exit_code code = EXIT_OK;
    uint64_t count = 0;
    enum status status = segment_seek(&viewer->segment, &first, &error);
    while (status == STATUS_OK && code == EXIT_OK &&
           (status = segment_next(&viewer->segment, &entry, &error)) == STATUS_OK) {
        bool in_version = !version->given || entry.key.version == version->number;
        bool in_block = !block->given || entry.key.block == block->number;
        if (name->given && (!slice_equal(entry.key.name, first.name) || !in_version ||
                            (version->given && !in_block))) {
            break;
        }
        if (in_version && in_block) {
            count++;
            code = visit(viewer, &entry);
        }
    }

    if (status != STATUS_OK && status != STATUS_NOTFOUND) {
        return local_check(status, &error);
    }
    bool selects = name->given || version->given || block->given;
    return selects && count == 0 ? report_failure(EXIT_NOT_FOUND, "the segment has no such block")
                                 : code;
}

/* Leaves it in `decoder`. */
static enum exit_code read_block(struct viewer *viewer, const struct segment_entry *entry)
{
    struct error error;
    if (segment_read(&viewer->segment, entry, &viewer->value, &error) != STATUS_OK ||
        segment_block_decode(&viewer->decoder, buffer_slice(&viewer->value), &error) != STATUS_OK) {
        return local_check(error.status, &error);
    }
    return EXIT_OK;
}

/* Adds the block's priority and group, if it has them. */
static json_t *with_properties(json_t *object, const struct segment_block *block)
{
    if (block->priority > 0) {
        object = json_with(object, "priority", json_integer(block->priority));
    }
    return block->group.size > 0 ? json_with(object, "group", json_bytes(block->group)) : object;
}

static enum exit_code list_entry(struct viewer *viewer, const struct segment_entry *entry)
{
    bool is_plain = viewer->segment.head.format == SEGMENT_FORMAT_PLAIN;
    enum exit_code code = is_plain ? EXIT_OK : read_block(viewer, entry);
    if (code != EXIT_OK) {
        return code;
    }

    const struct segment_key *key = &entry->key;
    const struct segment_block *block = &viewer->decoder.block;
    if (viewer->call->json) {
        json_t *object =
            json_pack("{s:o, s:I, s:o, s:I, s:I}", "name", json_bytes(key->name), "version",
                      (json_int_t)key->version, "block", result_id(key->block), "time",
                      (json_int_t)key->time, "stored", (json_int_t)entry->size);
        return json_print(with_properties(object, block));
    }

    struct buffer line = {0};
    buffer_format(&line, "%7" PRIu64 " %10" PRIu64 " %10" PRIu64 "  %s  %.*s", key->version,
                  key->block, entry->size, timestamp_text(key->time).text, SLICE_ARGS(key->name));
    line_add_properties(&line, block->priority, block->group);
    return line_print(&line);
}

static enum exit_code list(struct viewer *viewer)
{
    if (!viewer->call->json) {
        report_line("%7s %10s %10s  %-27s  %s", "VERSION", "BLOCK", "STORED", "TIME", "NAME");
    }
    return for_selected(viewer, list_entry);
}

static json_t *record_json(const struct segment_block *block, const struct envelope *envelope)
{
    json_t *object =
        with_properties(json_pack("{s:o}", "record", json_bytes(envelope->record)), block);
    if (envelope->attributes.size == 0) {
        return object;
    }

    json_t *map = json_object();
    struct slice rest = envelope->attributes;
    struct attribute attribute;
    while (attributes_take(&rest, &attribute)) {
        char key[META_KEY_BYTES_MAX + 1];
        snprintf(key, sizeof key, "%.*s", SLICE_ARGS(attribute.key));
        map = json_with(map, key, json_bytes(attribute.value));
    }
    return json_with(object, "attributes", map);
}

/* Leaves it in `encoded`. */
static enum exit_code encode_record(struct viewer *viewer, const struct envelope *envelope)
{
    const struct format *format = format_get((enum format_id)viewer->format->number);
    struct error error;
    buffer_truncate(&viewer->encoded, 0);
    if (format_encode(format, envelope, &viewer->encoded, &error) == STATUS_OK) {
        return EXIT_OK;
    }
    if (viewer->encoded.failed) {
        return report_no_memory();
    }
    return report_failure(EXIT_BAD_RECORD,
                          "a record would not read back from --format %s: %s; use base64",
                          viewer->format->text, error.message);
}

static enum exit_code print_record(struct viewer *viewer, size_t position)
{
    const struct segment_block *block = &viewer->decoder.block;
    const struct slice *attributes = block->records.attributes;
    struct envelope envelope = {
        .record = block->records.items[position],
        .priority = block->priority,
        .group = block->group,
        .attributes = attributes != NULL ? attributes[position] : slice_of(""),
    };
    if (viewer->call->json) {
        return json_print(record_json(block, &envelope));
    }

    struct slice bytes = envelope.record;
    if (viewer->format->given) {
        enum exit_code code = encode_record(viewer, &envelope);
        if (code != EXIT_OK) {
            return code;
        }
        bytes = buffer_slice(&viewer->encoded);
    }

    /* main reports a failed write. */
    return bytes.size == 0 || fwrite(bytes.data, bytes.size, 1, stdout) == 1 ? EXIT_OK
                                                                             : EXIT_LOCAL_IO;
}

static enum exit_code print_entry(struct viewer *viewer, const struct segment_entry *entry)
{
    enum exit_code code = read_block(viewer, entry);
    for (size_t i = 0; code == EXIT_OK && i < viewer->decoder.block.records.count; i++) {
        code = print_record(viewer, i);
    }
    return code;
}

static enum exit_code cat(struct viewer *viewer)
{
    return for_selected(viewer, print_entry);
}

static json_t *describe_metadata(const struct segment *segment)
{
    json_t *metadata = json_object();
    struct slice rest = buffer_slice(&segment->metadata);
    struct slice key;
    struct slice value;
    while (segment_meta_take(&rest, &key, &value)) {
        json_object_setn_new(metadata, key.data, key.size, json_bytes(value));
    }
    return metadata;
}

static enum exit_code info(struct viewer *viewer)
{
    const struct segment_head *head = &viewer->segment.head;
    if (viewer->call->json) {
        return json_print(
            json_pack("{s:s, s:I, s:I, s:b, s:I, s:I, s:I, s:I, s:I, s:I, s:I, s:b, s:o}", "uuid",
                      segment_uuid_text(head).text, "format", (json_int_t)head->format, "time",
                      (json_int_t)head->time, "incremental", head->incremental != 0, "size",
                      (json_int_t)head->length, "offset_bits", (json_int_t)head->offset_bits,
                      "entries", (json_int_t)head->entry_count, "height", (json_int_t)head->height,
                      "leaves", (json_int_t)head->leaf_count, "nodes", (json_int_t)head->node_count,
                      "largest_node", (json_int_t)head->largest_node, "bloom", head->bloom != 0,
                      "metadata", describe_metadata(&viewer->segment)));
    }

    report_line("%-12s %s", "uuid", segment_uuid_text(head).text);
    report_line("%-12s %s, %s", "time", timestamp_text(head->time).text,
                head->incremental ? "incremental" : "full");
    report_line("%-12s %s, in format %" PRIu64 " with %" PRIu64 " offset bits", "size",
                units_rough_size(head->length).text, head->format, head->offset_bits);
    report_line("%-12s entries %" PRIu64 ", leaves %" PRIu64 ", nodes %" PRIu64 ", height %" PRIu64
                "%s",
                "index", head->entry_count, head->leaf_count, head->node_count, head->height,
                head->bloom != 0 ? ", with a Bloom filter" : "");

    struct slice rest = buffer_slice(&viewer->segment.metadata);
    struct slice key;
    struct slice value;
    while (segment_meta_take(&rest, &key, &value)) {
        if (value.size > 0) {
            report_line("%-12.*s %.*s", SLICE_ARGS(key), SLICE_ARGS(value));
        }
    }
    return EXIT_OK;
}

static enum exit_code verify(struct viewer *viewer)
{
    struct findings findings = result_findings(viewer->call);
    struct error error;
    enum exit_code code = local_check(segment_audit(&viewer->segment, &findings, &error), &error);
    if (code == EXIT_OK) {
        code = result_print(
            viewer->call, json_pack("{s:I}", "findings", (json_int_t)findings.count),
            "checked %s: %s", viewer->segment.path.text,
            findings.count == 0 ? "no damage" : units_count(findings.count, "finding").text);
    }
    return findings.count == 0 ? code : EXIT_STORAGE;
}

static enum exit_code run_info(const struct invocation *call)
{
    return with_segment(call, info);
}

static enum exit_code run_ls(const struct invocation *call)
{
    return with_segment(call, list);
}

static enum exit_code run_cat(const struct invocation *call)
{
    return with_segment(call, cat);
}

static enum exit_code run_verify(const struct invocation *call)
{
    return with_segment(call, verify);
}

static enum exit_code run_bits(const struct invocation *call)
{
    enum exit_code code = EXIT_OK;
    if (!call->json) {
        report_line("%4s  %12s  %13s", "BITS", "LARGEST FILE", "RECORDS UNDER");
    }
    for (unsigned bits = OFFSET_BITS_MIN; bits <= OFFSET_BITS_MAX && code == EXIT_OK; bits++) {
        struct error error;
        uint64_t file = address_offset_max(bits) + 1;
        uint64_t record = address_length_max(bits) + 1;
        bool usable = address_check_split(bits, &error) == STATUS_OK;
        const char *note = bits == OFFSET_BITS_DEFAULT ? "  the default" : "";

        json_t *row =
            json_pack("{s:i, s:I, s:I, s:b}", "offset_bits", (int)bits, "file_bytes",
                      (json_int_t)file, "record_bytes", (json_int_t)record - 1, "usable", usable);
        code = result_print(call, row, "%4u  %12s  %13s%s", bits, units_size(file).text,
                            units_size(record).text, usable ? note : "  too narrow for the index");
    }
    return code;
}

static const struct command INFO = {
    .name = "segment info",
    .summary = "show a segment's head and metadata",
    .usage = "FILE",
    .description = "Shows what kind of segment FILE is, its commit time and UUID, and its index.",
    .examples = {{"Find out what a backup builds on", "blockq segment info monday.bqs"}},
    .run = run_info,
};

static const struct command LS = {
    .name = "segment ls",
    .summary = "list a segment's blocks",
    .usage = "FILE",
    .description =
        "Lists the blocks in the order of the index, and in an archive, any priority and group.",
    .options = SELECT_OPTIONS,
    .option_count = COUNT_OF(SELECT_OPTIONS) - 1, /* all but --format */
    .examples = {{"See what a backup has of one name", "blockq segment ls sunday.bqs --name jobs"}},
    .run = run_ls,
};

static const struct command CAT = {
    .name = "segment cat",
    .summary = "print the records in a segment",
    .usage = "FILE",
    .description =
        "Writes the blocks' bytes to standard output, or with --format their records. "
        "Only --format envelope and --json show attributes, and an archive's priorities and "
        "groups. With --name, --version and --block it finds one block in a few reads.\n\n"
        "A backup holds blocks whole, with their acked records, and those of history too.",
    WITH_OPTIONS(SELECT_OPTIONS),
    .examples = {{"Read a queue's records in a backup",
                  "blockq segment cat sunday.bqs --name jobs --format lines"},
                 {"Take a document out of it",
                  "blockq segment cat sunday.bqs --name report.pdf --version 3 > report.pdf"}},
    .run = run_cat,
};

static const struct command VERIFY = {
    .name = "segment verify",
    .summary = "check every byte of a segment",
    .usage = "FILE",
    .description = "Checks every checksum and the index, prints each finding, and exits with 11 if "
                   "there are any.",
    .examples = {{"Check a backup after copying it", "blockq segment verify sunday.bqs"}},
    .run = run_verify,
};

static const struct command BITS = {
    .name = "segment bits",
    .summary = "show what each --offset-bits allows",
    .description = "An address in a segment is 64 bits: an offset, and a length. More bits for the "
                   "offset allow a larger file, and leave shorter records. A block that is longer "
                   "than a record takes several.",
    .examples = {{"Choose a split for a very large backup", "blockq segment bits"}},
    .run = run_bits,
};

const struct command SEGMENT_COMMAND = {
    .name = "segment",
    .summary = "look into archives and backups, with no broker",
    .description =
        "A segment is the sealed file that 'blockq backup' and 'blockq drain --archive' write.",
    .subcommands = (const struct command *const[]){&INFO, &LS, &CAT, &VERIFY, &BITS, NULL},
};
