/*
 * Runs one client's requests, in order. Bytes go in and come out; it knows no socket. A request
 * that waits, or runs in steps, stays at the head of the input until it is done.
 */
#ifndef BROKER_NET_PROCESSOR_H
#define BROKER_NET_PROCESSOR_H

#include "broker/call/command.h"
#include "broker/http/http.h"
#include "broker/net/outbox.h"
#include "broker/net/relay.h"

enum protocol {
    PROTOCOL_RESP,
    PROTOCOL_HTTP,
};

/*
 * It starts in NEEDS_INPUT. Each step of a request chooses the next state, and an event brings it
 * back to run the next step:
 *
 *     state          why                                        it runs again when
 *     NEEDS_INPUT    no whole request has arrived               the socket is readable
 *     BUSY           more requests, or more steps, are left     the loop's next pass comes
 *     WAITING        a request long-polls, or awaits an event   that is woken, or its time is up
 *     FORWARDING     another broker has the request, or is due  its link has news
 *     OUTPUT_FULL    too many replies are unsent                the client has read some
 *     NEEDS_MEMORY   the reply needs memory that others hold    the budget has room for it
 *     ENDED          QUIT, a fatal error, or the input's end    never
 */
enum processor_state {
    PROCESSOR_NEEDS_INPUT,
    PROCESSOR_BUSY,
    PROCESSOR_WAITING,
    PROCESSOR_FORWARDING,
    PROCESSOR_OUTPUT_FULL,
    PROCESSOR_NEEDS_MEMORY,
    PROCESSOR_ENDED,
};

struct processor {
    struct session session;
    enum processor_state state;

    struct buffer input;
    size_t consumed;
    bool input_ended;
    bool peer_left; /* it has closed its side, even if some of its input is still unread */
    struct request_parser parser;
    struct relay relay;
    struct http *http; /* NULL for RESP */

    struct waiter waiter; /* its owner sets `retry` and `context` */
    uint64_t wait_ms;     /* of the request that waits */

    struct outbox outbox;
};

/* False if there is no memory for it. Close it either way. */
bool processor_open(struct processor *processor, struct service *service, enum protocol protocol,
                    const char *peer);
void processor_close(struct processor *processor);

/* Runs requests for one turn, which is short, so that other clients get theirs. */
void processor_run(struct processor *processor);

/* Logs in as the token that a verified certificate names. Without one, the name is empty. */
void processor_certify(struct processor *processor, struct slice common_name);

/* Ends the processor, and returns false, if its token was revoked or has expired. */
bool processor_check_login(struct processor *processor);

/* Whether it has run a request, or a step of one, whose reply is not durable or not written yet. */
bool processor_has_unconfirmed(const struct processor *processor);

/* Ends another broker's link with a NOTLEADER, whether or not a request has arrived on it. */
void processor_redirect(struct processor *processor);

/* Tries the waiting request again. Returns whether the wait is over. */
bool processor_retry(struct processor *processor, enum wait_policy wait_policy);

static inline bool processor_waits(const struct processor *processor)
{
    return processor->state == PROCESSOR_WAITING || processor->state == PROCESSOR_FORWARDING;
}

bool processor_wants_input(const struct processor *processor);
struct footprint processor_footprint(const struct processor *processor);

#endif
