/* The members of `blockq block`, and what they share. */
#ifndef TOOLS_CLI_COMMANDS_BLOCK_BLOCK_H
#define TOOLS_CLI_COMMANDS_BLOCK_BLOCK_H

#include "tools/cli/frame/command.h"

extern const struct command BLOCK_APPEND_COMMAND;
extern const struct command BLOCK_WRITE_COMMAND;
extern const struct command BLOCK_READ_COMMAND;
extern const struct command BLOCK_HEAD_COMMAND;
extern const struct command BLOCK_DELETE_HEAD_COMMAND;
extern const struct command BLOCK_DELETE_COMMAND;
extern const struct command BLOCK_SKIP_COMMAND;
extern const struct command BLOCK_INFO_COMMAND;
extern const struct command BLOCK_LIST_COMMAND;
extern const struct command BLOCK_COPY_COMMAND;

/* Reads the number after NAME, which a failure's report calls `what`, such as "ID". */
enum exit_code block_operand(const struct invocation *call, const char *what, uint64_t *number);

/* A request that starts with NAME, that number, and the --version option. */
blockq_request *block_request(const struct invocation *call, const char *command, uint64_t number,
                              const struct option_value *version);

/* These report that NAME has no such block, or none at all. */
enum exit_code block_report_missing(const struct invocation *call, uint64_t id);
enum exit_code block_report_empty(const struct invocation *call);

#endif
