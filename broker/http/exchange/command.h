/*
 * How a route runs a command. It puts the words together, and they go through the command table
 * and the gate like a RESP client's. No other client's command runs between those of one step.
 */
#ifndef BROKER_HTTP_EXCHANGE_COMMAND_H
#define BROKER_HTTP_EXCHANGE_COMMAND_H

#include "broker/http/exchange/exchange.h"

/* Begins a command. The second adds the request's name. */
void command_begin(struct exchange *exchange, const char *command);
void command_begin_named(struct exchange *exchange, const char *command);

/* The route's own command, with the request's name and parameters. */
void command_begin_route(struct exchange *exchange);

/* The bytes must last until the command has run. A NULL keyword is left out. */
void command_add(struct exchange *exchange, const char *keyword, struct slice word);
void command_add_number(struct exchange *exchange, const char *keyword, uint64_t number);
void command_add_keyword(struct exchange *exchange, const char *keyword);

/* Adds to a list of pairs. The keyword before the list becomes NULL once it is written. */
void command_add_pair(struct exchange *exchange, const char **keyword, struct slice key,
                      struct slice value);

/* Adds one of the request's parameters, if it was given. */
void command_add_parameter(struct exchange *exchange, enum parameter_id id);
void command_add_parameters(struct exchange *exchange);

/* Runs the command. False if the exchange has failed, or the command must run again later. */
bool command_run(struct exchange *exchange);

/* Runs it even after a failure, and without failing the exchange. */
enum status command_try(struct exchange *exchange, struct error *error);

/* What either of those replied, as a value of encoder.h. It lasts until the next command runs. */
struct slice command_reply(const struct exchange *exchange);

/* Runs it, and responds with its reply. That begins PHASE_JSON, unless the route has no schema. */
void command_respond(struct exchange *exchange);

/* One step of that phase. */
void command_finish_json(struct exchange *exchange);

/* Frees the words and the reply. */
void command_free(struct exchange *exchange);

#endif
