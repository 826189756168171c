/* Prints what a command did or found: for people, or with --json, for programs. */
#ifndef TOOLS_CLI_CALLS_RESULT_H
#define TOOLS_CLI_CALLS_RESULT_H

#include <jansson.h>
#include <stdarg.h>
#include <stdio.h>

#include "common/records/id.h"
#include "common/text.h"
#include "store/findings.h"
#include "tools/cli/arguments/command.h"

/*
 * With --json, each result is one object on a line, built with Jansson. Those that return a value
 * give NULL when memory runs out, which json_pack's "o" and json_print pass on.
 */

/* A string if the bytes are UTF-8, else {"base64": "..."}. */
json_t *json_bytes(struct slice bytes);
json_t *json_text(const char *text);

/* The object with that key set. It takes both. */
json_t *json_with(json_t *object, const char *key, json_t *value);

/* A reply or a part of one, with its bytes as json_bytes gives them. */
json_t *json_reply(const blockq_reply *reply);

/* The object or array, which it takes, followed by the elements of a reply of that kind. */
json_t *json_extend(json_t *container, const blockq_reply *reply);

/* A reply's map, after the key "queue". */
json_t *json_queue_reply(const char *queue, const blockq_reply *map);

/* Prints the value on standard output, or on `out`, and frees it. */
enum exit_code json_print(json_t *value);
enum exit_code json_print_to(FILE *out, json_t *value);

/* Prints the object or else the sentence. It takes the object, which may be a failed NULL. */
enum exit_code result_print(const struct invocation *call, json_t *object, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
enum exit_code result_vprint(const struct invocation *call, json_t *object, const char *format,
                             va_list arguments) __attribute__((format(printf, 3, 0)));

/* {"name": the first operand, key: value}. It takes the value. */
json_t *result_named(const struct invocation *call, const char *key, json_t *value);

/* A block's id, which is a string in JSON. */
json_t *result_id(uint64_t id);

/* How to show a key of a reply's map. */
enum field_kind {
    FIELD_TEXT,
    FIELD_NUMBER,
    FIELD_SIZE,
    FIELD_TIME,
};

struct field {
    const char *key;
    enum field_kind kind;
};

/* A line for each field that the map has. */
void fields_print(const blockq_reply *map, const struct field *fields, size_t count);

/* A line of KEY=VALUE for each property in a reply's map of them, after that many spaces. */
enum exit_code properties_print(const blockq_reply *meta, int indent);

/* Prints a line of any bytes, escaped, and frees it. */
enum exit_code line_print(struct buffer *line);

/* Appends ", priority 5, group 'acme'", or what there is of that. */
void line_add_properties(struct buffer *line, uint64_t priority, struct slice group);

/* A line of KEY=VALUE for each in a reply's map of attributes. Unless `full`, values are cut. */
enum exit_code attributes_print(const blockq_reply *attributes, int indent, bool full);

/*
 * About the record at that position in the `records` of a lease or a peeked block: its place in the
 * block, its id, and the id that it had before it was moved or dead-lettered, or NULL.
 */
size_t block_record_index(const blockq_reply *block, size_t position);
struct record_id_text block_record_id(const blockq_reply *block, size_t position);
const char *block_record_origin(const blockq_reply *block, size_t position);

/* The id of index 0 in the block of a lease, or in a peeked one. */
struct record_id block_start(const blockq_reply *block);

/*
 * Each unfinished record with its index, and with its ids and attributes if `block`, the lease or
 * peeked block that has the records, is not NULL. Unless `full`, only the start of the first few.
 */
enum exit_code records_print(const blockq_reply *records, const blockq_reply *block, bool full);

/* Findings of a check that are printed as they come: as lines, or as {"finding": ...}. */
struct findings result_findings(const struct invocation *call);

#endif
