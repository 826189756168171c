/*
 * One connection to one broker. It goes through these states:
 *
 *     CLOSED -> DIALING -> HANDSHAKE -> LOGIN -> READY <-> QUERY
 *
 *   DIALING     TCP connects, to whichever of the host's addresses answers (attempts.h)
 *   HANDSHAKE   TLS verifies the broker; plaintext skips this
 *   LOGIN       HELLO is sent, and its reply says which shard the broker is in and who leads it
 *   READY       requests go out, and their replies come back in order
 *   QUERY       the library waits for the reply to a command of its own, such as CLUSTER.MAP
 *
 * A failure in any state leads back to CLOSED. cluster/dialer.h decides whom to dial next and when,
 * and dispatch/pipeline.h what to resend.
 */
#ifndef CLIENT_NET_CONNECTION_H
#define CLIENT_NET_CONNECTION_H

#include "client/net/socket.h"
#include "client/wire/reply.h"
#include "client/wire/request.h"

enum connection_state {
    CONNECTION_CLOSED,
    CONNECTION_DIALING,
    CONNECTION_HANDSHAKE,
    CONNECTION_LOGIN,
    CONNECTION_READY,
    CONNECTION_QUERY,
};

/* What is to be written, in order. Small requests share a write; large ones are not copied. */
enum output {
    OUTPUT_GATHERED,
    OUTPUT_WORDS,
    OUTPUT_BORROWED,
    OUTPUTS,
};

/* From the broker's reply to HELLO. A single broker's is all zeros. */
struct hello {
    struct shard_name shard;
    bool leads;
    struct address leader;
};

/* A zeroed struct is closed. An open one must stay where it is. */
struct connection {
    enum connection_state state;
    struct socket socket;
    bool has_token;
    bool has_certificate;
    bool is_in_use; /* it was reported as CONNECTED */
    struct scanner scanner;

    struct address address;
    struct hello hello;
    struct address redirect; /* where the broker redirected us, unless its host is empty */

    struct buffer gathered;
    struct slice unwritten[OUTPUTS];
    uint64_t buffered_bytes;
    uint64_t written_bytes;

    uint64_t opened_ms;
    uint64_t progress_ms; /* when a byte of the oldest request or of a reply last moved */
};

/*
 * None of these blocks unless told to: they give AGAIN, and connection_watch says what to wait for.
 * After any other failure, close the connection.
 */

/* Begins to connect, with the endpoint's login and TLS. See attempts.h for `turn`. */
blockq_status connection_open(struct connection *connection, const struct endpoint *endpoint,
                              const struct address *address, size_t turn, struct failure *failure);

/* Advances an open connection. OK once it is logged in. */
blockq_status connection_establish(struct connection *connection, struct failure *failure);

/*
 * Sends a command on a connection that awaits no other reply. After AGAIN, call it again with the
 * same. `argument` may be NULL.
 */
blockq_status connection_query(struct connection *connection, const char *command,
                               const char *argument, blockq_reply **reply, struct failure *failure);

/* For one that is READY. Leaves `from` closed, and closes what `to` was. */
void connection_move(struct connection *to, struct connection *from);

void connection_close(struct connection *connection);

/* Whether all that was buffered is written. */
bool connection_is_flushed(const struct connection *connection);

/*
 * Adds a request to a batch, which must begin while the connection is flushed. Returns whether the
 * batch has room for another. The request must live until `written_bytes` reaches what is now
 * `buffered_bytes`.
 */
bool connection_buffer(struct connection *connection, const blockq_request *request);

/* Writes the batch. Only bytes up to `awaited_bytes` count as progress. */
blockq_status connection_flush(struct connection *connection, uint64_t awaited_bytes,
                               struct failure *failure);

/* As scanner_take, with the reading done too. With `blocks`, it waits up to SOCKET_BLOCK_MS. */
blockq_status connection_receive(struct connection *connection, bool blocks, blockq_reply **reply,
                                 struct failure *failure);

/* For a connection that awaits no reply: whether the broker has sent nothing, nor closed it. */
bool connection_is_quiet(struct connection *connection);

/* Returns when to come back even if nothing happens. */
uint64_t connection_watch(const struct connection *connection, struct pollfd *watch);

#endif
