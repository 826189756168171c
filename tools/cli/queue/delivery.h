/* What the commands that take QUEUE TOKEN [INDEX...] have in common. */
#ifndef TOOLS_CLI_QUEUE_DELIVERY_H
#define TOOLS_CLI_QUEUE_DELIVERY_H

#include "tools/cli/frame/command.h"

/* The operands before the indexes. */
#define DELIVERY_OPERANDS 2

/* A request that starts with the queue and the token. */
blockq_request *delivery_request(const struct invocation *call, const char *command);

/* Adds the indexes, if there are any, and makes the call. It takes the request. */
enum exit_code delivery_call(const struct invocation *call, blockq_request *request,
                             blockq_reply **reply);

/* Prints the sentence, or as JSON, the queue and the token. */
enum exit_code delivery_report(const struct invocation *call, const char *sentence);

#endif
