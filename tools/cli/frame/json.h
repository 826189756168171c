/* The output of --json: one object a line, built with Jansson. */
#ifndef TOOLS_CLI_FRAME_JSON_H
#define TOOLS_CLI_FRAME_JSON_H

#include <jansson.h>
#include <stdio.h>

#include "client/blockq.h"
#include "common/slice.h"
#include "tools/cli/frame/exit_code.h"

/* These return NULL when memory runs out, which json_pack's "o" and json_print pass on. */

/* A string if the bytes are UTF-8, else {"base64": "..."}. */
json_t *json_bytes(struct slice bytes);

/* A reply or a part of one, with its bytes as json_bytes gives them. */
json_t *json_reply(const blockq_reply *reply);

/* The object, which it takes, followed by the pairs of a reply's map. */
json_t *json_extend(json_t *object, const blockq_reply *map);

/* A reply's map, after the key "queue". */
json_t *json_queue_reply(const char *queue, const blockq_reply *map);

/* Prints the value on standard output, or on `out`, and frees it. */
enum exit_code json_print(json_t *value);
enum exit_code json_print_to(FILE *out, json_t *value);

#endif
