/* The handlers of the route table. */
#ifndef BROKER_HTTP_ROUTES_HANDLERS_H
#define BROKER_HTTP_ROUTES_HANDLERS_H

#include "broker/http/exchange/exchange.h"

/* Runs the command that has been put together, and responds with its reply. */
void serve_relayed(struct exchange *exchange);

/* commands.c */
void serve_command(struct exchange *exchange);
void serve_with_data(struct exchange *exchange);
void serve_block(struct exchange *exchange);
void serve_block_delete(struct exchange *exchange);
void serve_meta_change(struct exchange *exchange);
void serve_settings_change(struct exchange *exchange);
void serve_redrive(struct exchange *exchange);

/* documents.c */
void serve_put(struct exchange *exchange);
void serve_delete(struct exchange *exchange);
void serve_create(struct exchange *exchange);
void serve_publish(struct exchange *exchange);

/* Each in a file of its name. */
void serve_download(struct exchange *exchange);
void serve_push(struct exchange *exchange);
void serve_metrics(struct exchange *exchange);
void serve_openapi(struct exchange *exchange);
void serve_console(struct exchange *exchange);

/* probes.c */
void serve_liveness(struct exchange *exchange);
void serve_readiness(struct exchange *exchange);

/* Lets go of a download's pin, if it has one. */
void download_end(struct exchange *exchange);

/* Looks for the queues to show in the metrics, for a short while. True once it is done. */
bool scrape_step(struct exchange *exchange);

/* Appends those queues, as items of QUEUE.LIST. Returns whether some may be left out. */
bool scrape_collect(struct exchange *exchange, struct buffer *queues);

void scrape_end(struct exchange *exchange);

#endif
