/* The output of --json: one object a line, built with Jansson. */
#ifndef TOOLS_CLI_JSON_H
#define TOOLS_CLI_JSON_H

#include <jansson.h>
#include <stdint.h>

#include "common/slice.h"
#include "tools/cli/exit_code.h"

/* These return NULL when memory runs out, which json_pack's "o" and json_print pass on. */

/* A string if the bytes are UTF-8, else {"base64": "..."}. */
json_t *json_bytes(struct slice bytes);

/* A block id, as a decimal string, since many JSON readers round large numbers. */
json_t *json_block_id(uint64_t id);

/* Prints the value on standard output and frees it. */
enum exit_code json_print(json_t *value);

#endif
