/*
 * One client's requests and replies, in order. Bytes go in and come out; it knows no socket.
 * A request that waits, or runs in steps, stays at the head of the input until it is done.
 */
#ifndef BROKER_NET_CONVERSATION_H
#define BROKER_NET_CONVERSATION_H

#include "broker/call/command.h"
#include "broker/http/http.h"
#include "broker/net/outbox.h"

enum dialect {
    DIALECT_RESP,
    DIALECT_HTTP,
};

enum conversation_state {
    CONVERSATION_HUNGRY,  /* it needs more input */
    CONVERSATION_BUSY,    /* it has more to run */
    CONVERSATION_WAITING, /* a lease waits */
    CONVERSATION_CHOKED,  /* the client must first read its replies */
    CONVERSATION_CRAMPED, /* the next reply needs memory that others hold */
    CONVERSATION_OVER,    /* nothing more will run */
};

struct conversation {
    struct session session;
    enum conversation_state state;

    struct buffer input;
    size_t consumed;
    bool input_ended;
    bool peer_left; /* it has closed its side, even if some of its input is still unread */
    struct request_parser parser;
    struct http *http; /* NULL for RESP */

    struct waiter waiter; /* its owner sets `retry` and `context` */
    uint64_t wait_ms;     /* of the lease that waits */

    struct outbox outbox;
};

/* False if there is no memory for it. Close it either way. */
bool conversation_open(struct conversation *conversation, struct service *service,
                       enum dialect dialect, const char *peer);
void conversation_close(struct conversation *conversation);

/* Runs requests for one turn, which is short, so that other clients get theirs. */
void conversation_run(struct conversation *conversation);

/* Logs in as the token that a verified certificate names, if there is one. */
void conversation_certify(struct conversation *conversation, struct slice common_name);

/* Ends the conversation, and returns false, if its token was revoked or has expired. */
bool conversation_check_login(struct conversation *conversation);

/* Tries the waiting lease again. Returns whether the wait is over. */
bool conversation_retry(struct conversation *conversation, enum patience patience);

bool conversation_wants_input(const struct conversation *conversation);

/* The input that has not run yet. */
struct slice conversation_backlog(const struct conversation *conversation);

/* The bytes of requests that have not run yet, and the memory that holds them apart from `input`.
 */
size_t conversation_unfinished_bytes(const struct conversation *conversation);
size_t conversation_parsed_memory(const struct conversation *conversation);

/* What it holds of the reply of a command that has run, outside the outbox. */
size_t conversation_answer_bytes(const struct conversation *conversation);

/* What the unfinished bytes will probably come to, and never less than they are. */
size_t conversation_expected_bytes(const struct conversation *conversation);

#endif
