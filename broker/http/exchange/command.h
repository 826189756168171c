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

/*
 * Each of these runs the command. Those that return a bool give false if the exchange has failed,
 * or if the command must run again in a later step.
 */

/* Responds with its reply, in JSON. */
void command_respond(struct exchange *exchange);

/* A reply that is one value. A string is left in the exchange's `reply`, as it is. */
struct value {
    bool is_null;
    uint64_t number;
};

/* For a command with such a reply. `value` may be NULL. */
bool command_run(struct exchange *exchange, struct value *value);

/*
 * For a route that needs more than one value. The command passes the gate, and then this handler
 * runs in place of its own, to read from the model into the context.
 */
bool command_read(struct exchange *exchange, command_handler handler, void *context);

/* The same, but even after a failure, and without failing the exchange. NULL is its own handler. */
enum status command_try(struct exchange *exchange, command_handler handler, void *context,
                        struct error *error);

/* Frees the words and the reply. */
void command_free(struct exchange *exchange);

#endif
