/* Prints what a command did or found: for people, or with --json, for programs. */
#ifndef TOOLS_CLI_FRAME_RESULT_H
#define TOOLS_CLI_FRAME_RESULT_H

#include <jansson.h>

#include "tools/cli/frame/command.h"

/* Prints the object or else the sentence. It takes the object, which may be a failed NULL. */
enum exit_code result_print(const struct invocation *call, json_t *object, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Makes the call, and gives its reply as a number. A failure is reported. */
enum exit_code result_number(const struct invocation *call, blockq_request *request,
                             uint64_t *number);

typedef enum exit_code (*result_printer)(const struct invocation *call, const blockq_reply *reply);

/* Makes the call, and hands its reply to the printer. A failure is reported. */
enum exit_code result_show(const struct invocation *call, blockq_request *request,
                           result_printer print);

/* {"name": the first operand, key: value}. It takes the value. */
json_t *result_named(const struct invocation *call, const char *key, json_t *value);

/* A block's id, which is a string in JSON. */
json_t *result_id(uint64_t id);

#endif
