/* The checks that a request must pass before its route serves it. A refusal fails the exchange. */
#ifndef BROKER_HTTP_ADMISSION_H
#define BROKER_HTTP_ADMISSION_H

#include "broker/http/exchange/exchange.h"

/* Finds the route, the name and the query's parameters. */
bool admit_target(struct exchange *exchange);

/* Names the session by its User-Agent. */
void name_client(struct exchange *exchange);

/* Every request logs in again, as a proxy may send many users' requests over one connection. */
bool admit_user(struct exchange *exchange);

/* Judges the body by its declared length, and by what has arrived of it. */
bool admit_body_size(struct exchange *exchange);

/* Reads the parameters in a whole body, and refuses what the route does not take. */
bool admit_parameters(struct exchange *exchange);

#endif
