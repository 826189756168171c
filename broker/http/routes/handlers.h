/* The route table, and the handlers that it names. */
#ifndef BROKER_HTTP_ROUTES_HANDLERS_H
#define BROKER_HTTP_ROUTES_HANDLERS_H

#include "broker/http/exchange/exchange.h"

/* NULL past the table's end. */
const struct route *route_at(size_t position);

/* push.c */
void serve_push(struct exchange *exchange);

/* files.c */
void serve_put(struct exchange *exchange);
void serve_delete(struct exchange *exchange);
void serve_create(struct exchange *exchange);
void serve_publish(struct exchange *exchange);
void serve_download(struct exchange *exchange);

/* metrics.c */
void serve_metrics(struct exchange *exchange);

/* public.c */
void serve_liveness(struct exchange *exchange);
void serve_readiness(struct exchange *exchange);
void serve_console(struct exchange *exchange);
void serve_openapi(struct exchange *exchange);

#endif
