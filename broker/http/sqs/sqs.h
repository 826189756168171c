/*
 * The Amazon SQS API, on one HTTP connection. Its requests go through the phases of any exchange,
 * but are logged in by their signatures, and answered in SQS's two forms: JSON, and XML for a
 * Query.
 */
#ifndef BROKER_HTTP_SQS_SQS_H
#define BROKER_HTTP_SQS_SQS_H

#include "broker/http/exchange/exchange.h"

struct sqs;

/* Whether a request, whose head is in, is one of this API. */
bool sqs_is_meant(const struct message *message);

/* NULL if there is no memory. */
struct sqs *sqs_open(struct service *service);
void sqs_close(struct sqs *sqs);

/* A refusal in any of these sets the exchange's problem. */

/* Checks the date, the scope and the key id, before any of the body is taken. */
bool sqs_admit_head(struct sqs *sqs, struct exchange *exchange);

/* Judges the body by its declared length, and by what has arrived of it. */
bool sqs_admit_body_size(struct sqs *sqs, struct exchange *exchange);

/* For a whole request: verifies the signature, logs in, and reads the action. */
bool sqs_admit_request(struct sqs *sqs, struct exchange *exchange);

/* One step of the action. */
void sqs_serve(struct sqs *sqs, struct exchange *exchange);

/* Responds with the exchange's problem, whatever has set it. */
void sqs_send_problem(struct sqs *sqs, struct exchange *exchange);

/* After each request. */
void sqs_reset(struct sqs *sqs);

/* Before the request is forwarded, or is served again. */
void sqs_forget_fault(struct sqs *sqs);

#endif
