/* Forwards a whole request with its own headers, and passes the response on as it arrives. */
#ifndef BROKER_HTTP_RELAY_H
#define BROKER_HTTP_RELAY_H

#include "broker/http/exchange/exchange.h"

/* A zeroed one is at the start of a request. */
struct http_relay {
    struct buffer head; /* of the request, as it is sent */
    bool is_read;
    bool is_doubtful;    /* it is a write that a leader had when it was lost */
    uint64_t left_bytes; /* of the response's body */
};

/* For a request that failed here, and for which forwarding is planned. It begins PHASE_FORWARD. */
void http_relay_begin(struct http_relay *relay, struct exchange *exchange, bool is_one_command);

/* One step of that phase. It may go back to PHASE_SERVE. */
void http_relay_step(struct http_relay *relay, struct exchange *exchange);

/* On a leader: how it tells the broker that forwarded a request that this has not run. */
void http_relay_refuse(struct exchange *exchange);

void http_relay_free(struct http_relay *relay);

#endif
