/* The life of one connection: dial, handshake, login, then requests out and replies in. */
#ifndef CLIENT_NET_CONNECTION_H
#define CLIENT_NET_CONNECTION_H

#include "client/net/secure.h"
#include "client/wire/request.h"
#include "client/wire/scanner.h"

enum phase {
    PHASE_CLOSED,
    PHASE_DIALING,
    PHASE_HANDSHAKE,
    PHASE_LOGIN,
    PHASE_READY,
    PHASE_INQUIRY, /* the library awaits the answer to a question of its own */
};

/* What is due to be written, in this order. Small requests share a write; large ones go uncopied.
 */
enum output {
    OUTPUT_GATHERED,
    OUTPUT_WORDS,
    OUTPUT_BORROWED,
    OUTPUTS,
};

/* What the broker said of itself at the login. A single broker's is all zeros. */
struct greeting {
    struct shard_name shard;
    bool leads;
    struct address leader;
};

/* A zeroed struct is closed. An open one must stay where it is. */
struct connection {
    enum phase phase;
    struct socket socket;
    struct secure secure;
    bool has_token;
    bool has_certificate;
    bool is_in_use; /* it was reported as CONNECTED */
    struct scanner scanner;

    struct address address;
    struct greeting greeting;
    struct address referral; /* where the broker has sent us, unless its host is empty */

    struct buffer gathered;
    struct slice unwritten[OUTPUTS];
    uint64_t staged_bytes;
    uint64_t written_bytes;

    uint64_t opened_ms;
    uint64_t progress_ms; /* when the oldest request last came nearer to its answer */
};

/*
 * None of these blocks: they give AGAIN, and connection_watch says what to wait for. After any
 * other failure, close the connection.
 */

/* Begins to connect to the address, with the endpoint's login and TLS. */
blockq_status connection_open(struct connection *connection, const struct endpoint *endpoint,
                              const struct address *address, struct failure *failure);

/* Takes an open connection further. OK once it is logged in. */
blockq_status connection_establish(struct connection *connection, struct failure *failure);

/*
 * Asks a question on a connection that awaits no other reply. After AGAIN, call it again with the
 * same. `argument` may be NULL.
 */
blockq_status connection_inquire(struct connection *connection, const char *command,
                                 const char *argument, blockq_reply **reply,
                                 struct failure *failure);

void connection_close(struct connection *connection);

/* Whether all that was staged is written. */
bool connection_is_flushed(const struct connection *connection);

/*
 * Adds a request to a batch, which must begin while the connection is flushed. Returns whether the
 * batch has room for another. The request must live until `written_bytes` reaches what is now
 * `staged_bytes`.
 */
bool connection_stage(struct connection *connection, const blockq_request *request);

/* Writes the batch. Only bytes up to `awaited_bytes` count as progress. */
blockq_status connection_flush(struct connection *connection, uint64_t awaited_bytes,
                               struct failure *failure);

/* As scanner_take, with the reading done too. */
blockq_status connection_receive(struct connection *connection, blockq_reply **reply,
                                 struct failure *failure);

/* For a connection that awaits no reply: whether the broker has neither spoken nor left. */
bool connection_is_quiet(struct connection *connection);

/* Returns when to come back even if nothing happens. */
uint64_t connection_watch(const struct connection *connection, struct pollfd *watch);

#endif
