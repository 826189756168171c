#include "tools/cli/calls/result.h"

#include <inttypes.h>

#include "common/base64.h"
#include "common/bounds.h"
#include "common/text.h"
#include "common/units.h"
#include "tools/cli/arguments/option.h"
#include "tools/cli/calls/broker.h"
#include "tools/cli/terminal/report.h"

/* ---- JSON ------------------------------------------------------------------------------------ */

json_t *json_bytes(struct slice bytes)
{
    if (text_is_utf8(bytes)) {
        return json_stringn_nocheck(bytes.size > 0 ? bytes.data : "", bytes.size);
    }

    struct buffer digits = {0};
    base64_encode(&digits, bytes);
    json_t *value = digits.failed ? NULL : json_pack("{s:s%}", "base64", digits.data, digits.size);
    buffer_free(&digits);
    return value;
}

json_t *json_text(const char *text)
{
    return json_bytes(slice_of(text));
}

json_t *json_with(json_t *object, const char *key, json_t *value)
{
    if (json_object_set_new(object, key, value) != 0) {
        json_decref(object);
        return NULL;
    }
    return object;
}

json_t *json_extend(json_t *container, const blockq_reply *reply)
{
    for (size_t i = 0; i < blockq_reply_count(reply); i++) {
        json_t *element = json_reply(blockq_reply_element(reply, i));
        int failed = json_is_array(container)
                         ? json_array_append_new(container, element)
                         : json_object_set_new(container, blockq_reply_key(reply, i), element);
        if (failed) {
            json_decref(container);
            return NULL;
        }
    }
    return container;
}

json_t *json_reply(const blockq_reply *reply)
{
    switch (blockq_reply_type(reply)) {
    case BLOCKQ_TYPE_INTEGER:
        return json_integer(blockq_reply_integer(reply));
    case BLOCKQ_TYPE_BYTES:
        return json_bytes(reply_bytes(reply));
    case BLOCKQ_TYPE_ARRAY:
        return json_extend(json_array(), reply);
    case BLOCKQ_TYPE_MAP:
        return json_extend(json_object(), reply);
    default:
        return json_null();
    }
}

json_t *json_queue_reply(const char *queue, const blockq_reply *map)
{
    return json_extend(json_pack("{s:o}", "queue", json_text(queue)), map);
}

enum exit_code json_print(json_t *value)
{
    return json_print_to(stdout, value);
}

enum exit_code json_print_to(FILE *out, json_t *value)
{
    if (value == NULL) {
        return report_no_memory();
    }

    /* A failed write stays on the stream, where main finds it. */
    int failed = json_dumpf(value, out, JSON_COMPACT);
    json_decref(value);
    fputc('\n', out);
    return failed && !ferror(out) ? report_no_memory() : EXIT_OK;
}

/* ---- Results, in either form ----------------------------------------------------------------- */

/* Room for a path and two names. */
#define SENTENCE_SIZE 6144

enum exit_code result_vprint(const struct invocation *call, json_t *object, const char *format,
                             va_list arguments)
{
    if (call->json) {
        return json_print(call->shard != NULL ? json_with(object, "shard", json_string(call->shard))
                                              : object);
    }
    json_decref(object);

    char sentence[SENTENCE_SIZE];
    vsnprintf(sentence, sizeof sentence, format, arguments);
    if (call->shard != NULL) {
        report_line("shard %s: %s", call->shard, sentence);
    } else {
        report_line("%s", sentence);
    }
    return EXIT_OK;
}

enum exit_code result_print(const struct invocation *call, json_t *object, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    enum exit_code code = result_vprint(call, object, format, arguments);
    va_end(arguments);
    return code;
}

json_t *result_named(const struct invocation *call, const char *key, json_t *value)
{
    return json_pack("{s:o, s:o}", "name", json_text(call->operands[0]), key, value);
}

json_t *result_id(uint64_t id)
{
    return json_sprintf("%" PRIu64, id);
}

static void print_finding(void *context, const char *message)
{
    (void)context;
    progress_erase();
    report_line("%s", message);
}

static void print_finding_as_json(void *context, const char *message)
{
    (void)context;
    json_print(json_pack("{s:o}", "finding", json_text(message)));
}

struct findings result_findings(const struct invocation *call)
{
    return (struct findings){.add = call->json ? print_finding_as_json : print_finding};
}

/* ---- Parts of replies, for people ------------------------------------------------------------ */

#define KEY_COLUMNS 10

static void print_field(const blockq_reply *map, struct field field)
{
    uint64_t number = field_number(map, field.key);
    if (field.kind == FIELD_TEXT) {
        report_line("%-*s%s", KEY_COLUMNS, field.key, field_text(map, field.key));
    } else if (field.kind == FIELD_TIME) {
        report_line("%-*s%s", KEY_COLUMNS, field.key, timestamp_text(number).text);
    } else if (field.kind == FIELD_SIZE && number >= KIB) {
        report_line("%-*s%" PRIu64 " (%s)", KEY_COLUMNS, field.key, number,
                    units_rough_size(number).text);
    } else {
        report_line("%-*s%" PRIu64, KEY_COLUMNS, field.key, number);
    }
}

void fields_print(const blockq_reply *map, const struct field *fields, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (has_field(map, fields[i].key)) {
            print_field(map, fields[i]);
        }
    }
}

/* A value may hold a NUL, or be longer than the lines of report_line. */
enum exit_code properties_print(const blockq_reply *meta, int indent)
{
    enum exit_code code = EXIT_OK;
    for (size_t i = 0; code == EXIT_OK && i < blockq_reply_count(meta); i++) {
        char label[SENTENCE_SIZE];
        snprintf(label, sizeof label, "%*s%s=", indent, "", blockq_reply_key(meta, i));
        code = report_bytes(label,
                            reply_bytes(blockq_reply_find(blockq_reply_element(meta, i), "value")));
    }
    return code;
}

/* ---- Records --------------------------------------------------------------------------------- */

enum exit_code line_print(struct buffer *line)
{
    enum exit_code code = line->failed ? report_no_memory() : report_bytes("", buffer_slice(line));
    buffer_free(line);
    return code;
}

void line_add_properties(struct buffer *line, uint64_t priority, struct slice group)
{
    if (priority > 0) {
        buffer_format(line, ", priority %" PRIu64, priority);
    }
    if (group.size > 0) {
        buffer_format(line, ", group '");
        buffer_append(line, group.data, group.size);
        buffer_format(line, "'");
    }
}

#define BRIEF_VALUE_BYTES 64

enum exit_code attributes_print(const blockq_reply *attributes, int indent, bool full)
{
    enum exit_code code = EXIT_OK;
    for (size_t i = 0; code == EXIT_OK && i < blockq_reply_count(attributes); i++) {
        struct slice value = reply_bytes(blockq_reply_element(attributes, i));
        struct slice shown = full ? value : text_clip(value, BRIEF_VALUE_BYTES);
        struct buffer line = {0};
        buffer_format(&line, "%*s%s=", indent, "", blockq_reply_key(attributes, i));
        buffer_append(&line, shown.data, shown.size);
        buffer_format(&line, "%s", shown.size < value.size ? "..." : "");
        code = line_print(&line);
    }
    return code;
}

size_t block_record_index(const blockq_reply *block, size_t position)
{
    const blockq_reply *index = blockq_reply_element(blockq_reply_find(block, "indexes"), position);
    return blockq_reply_type(index) == BLOCKQ_TYPE_INTEGER ? (size_t)blockq_reply_integer(index)
                                                           : position;
}

struct record_id block_start(const blockq_reply *block)
{
    return (struct record_id){.version = field_number(block, "version"),
                              .block = field_number(block, "block")};
}

struct record_id_text block_record_id(const blockq_reply *block, size_t position)
{
    struct record_id id = block_start(block);
    id.index = block_record_index(block, position);
    return record_id_format(id);
}

const char *block_record_origin(const blockq_reply *block, size_t position)
{
    const blockq_reply *origins = blockq_reply_find(block, "origin-ids");
    return blockq_reply_bytes(blockq_reply_element(origins, position), NULL);
}

#define BRIEF_RECORDS    10
#define ATTRIBUTE_INDENT 10

static enum exit_code print_record(const blockq_reply *block, size_t position, struct slice record,
                                   bool full)
{
    struct buffer label = {0};
    buffer_format(&label, "%6zu  ", block_record_index(block, position));
    if (block != NULL) {
        buffer_format(&label, "%s  ", block_record_id(block, position).text);
    }
    if (block_record_origin(block, position) != NULL) {
        buffer_format(&label, "(was %s)  ",
                      text_excerpt(slice_of(block_record_origin(block, position))).text);
    }

    enum exit_code code = EXIT_OK;
    if (label.failed) {
        code = report_no_memory();
    } else if (full) {
        code = report_bytes(label.data, record);
    } else {
        printf("%s%s\n", label.data, text_excerpt(record).text);
    }
    buffer_free(&label);

    const blockq_reply *attributes =
        blockq_reply_element(blockq_reply_find(block, "attributes"), position);
    return code == EXIT_OK ? attributes_print(attributes, ATTRIBUTE_INDENT, full) : code;
}

enum exit_code records_print(const blockq_reply *records, const blockq_reply *block, bool full)
{
    enum exit_code code = EXIT_OK;
    size_t unfinished = 0;
    for (size_t i = 0; i < blockq_reply_count(records) && code == EXIT_OK; i++) {
        const blockq_reply *record = blockq_reply_element(records, i);
        if (blockq_reply_type(record) != BLOCKQ_TYPE_BYTES) {
            continue;
        }
        unfinished++;
        if (full || unfinished <= BRIEF_RECORDS) {
            code = print_record(block, i, reply_bytes(record), full);
        }
    }
    if (!full && unfinished > BRIEF_RECORDS) {
        report_line("        and %zu more; --full shows all", unfinished - BRIEF_RECORDS);
    }
    return code;
}
