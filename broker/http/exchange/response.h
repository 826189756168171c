/* Writes an exchange's response. All but response_begin end the exchange, at once or in steps. */
#ifndef BROKER_HTTP_EXCHANGE_RESPONSE_H
#define BROKER_HTTP_EXCHANGE_RESPONSE_H

#include "broker/http/exchange/exchange.h"

#define TYPE_JSON  "application/json"
#define TYPE_BYTES "application/octet-stream"

/* Whether the text can stand in a header as it is. */
bool response_allows_value(struct slice value);

/* Leaves the header out if the value is empty, or cannot stand in one. */
void response_add_header(struct exchange *exchange, const char *name, struct slice value);

/* Writes the head. The caller then appends that many bytes to `out`, unless the method is HEAD. */
void response_begin(struct exchange *exchange, enum http_status status, uint64_t length);

void response_send(struct exchange *exchange, enum http_status status, const char *media_type,
                   struct slice body);

/* The same for a body that was just built, which it frees. */
void response_send_built(struct exchange *exchange, enum http_status status, const char *media_type,
                         struct buffer *body);

void response_send_nothing(struct exchange *exchange, enum http_status status);

/* The last command's reply, in the form that the route declares. PHASE_ANSWER may follow. */
void response_send_answer(struct exchange *exchange, struct answer answer);

/* One step of that phase. */
void response_write_answer(struct exchange *exchange);

void response_send_problem(struct exchange *exchange);

#endif
