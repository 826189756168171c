/* The way from the command line to the broker, and from its failures back to exit codes. */
#ifndef TOOLS_CLI_FRAME_BROKER_H
#define TOOLS_CLI_FRAME_BROKER_H

#include "client/blockq.h"
#include "tools/cli/frame/command.h"

/* Sets `call->client` from the common options. It is not connected yet; the caller frees it. */
enum exit_code broker_prepare(struct invocation *call);

/* For when no broker answered: says how to reach the system's service, if that may be meant. */
void broker_mention_service(const struct invocation *call);

/* Has the client give up on a broker that is silent for this long, and retry only by --retry-for.
 */
enum exit_code broker_be_impatient(const struct invocation *call, uint64_t timeout_ms);

/* Reports a failure of the library with its message, and returns the code for its status. */
enum exit_code broker_failure(blockq_status status, const char *message);

/* EXIT_OK for BLOCKQ_OK, else broker_failure with the client's message. */
enum exit_code broker_check(const blockq_client *client, blockq_status status);

/* A request whose first argument is the queue's name. */
blockq_request *broker_request(const char *command, const char *queue);

/* Adds the keyword and the option's number, if the option has one. */
void broker_add_option(blockq_request *request, const char *keyword,
                       const struct option_value *option);

/* Adds the keyword and the text, unless that is NULL or empty. */
void broker_add_text(blockq_request *request, const char *keyword, const char *text);

/* Adds the keyword, if the flag was given. */
void broker_add_flag(blockq_request *request, const char *keyword, const struct option_value *flag);

/* blockq_client_call, with a failure reported. */
enum exit_code broker_call(blockq_client *client, blockq_request *request, blockq_reply **reply);

/* For a ticker: ends the client's wait once a stop has had its grace. */
void broker_give_up_if_overdue(void *client);

#endif
