#include "client/net/connection.h"

#include <assert.h>

#include "client/handle/waiting.h"
#include "common/clock.h"
#include "common/resp.h"

/* One TLS record. */
#define GATHER_BYTES (16 * KIB)

/* Copying this much costs less than sending the header before it in a packet of its own. */
#define COPIED_BYTES_MAX (64 * KIB)

/* A broker that answered this recently is assumed to be still there, which saves a system call. */
#define JUST_NOW_MS 1

/* HELLO 3 AUTH default TOKEN SETNAME NAME */
#define LOGIN_WORDS_MAX 7

static void buffer_words(struct connection *connection, const char *const *words, size_t count)
{
    buffer_truncate(&connection->gathered, 0);
    resp_write_array(&connection->gathered, count);
    for (size_t i = 0; i < count; i++) {
        resp_write_text(&connection->gathered, words[i]);
    }
    connection->unwritten[OUTPUT_GATHERED] = buffer_slice(&connection->gathered);
    connection->buffered_bytes += connection->gathered.size;
}

static void buffer_login(struct connection *connection, const struct endpoint *endpoint)
{
    const char *words[LOGIN_WORDS_MAX] = {"HELLO", "3"};
    size_t count = 2;

    /* A certificate allows a login without AUTH. */
    connection->has_token = endpoint->token[0] != '\0';
    connection->has_certificate = endpoint->certificate.text[0] != '\0';
    if (connection->has_token) {
        words[count++] = "AUTH";
        words[count++] = "default";
        words[count++] = endpoint->token;
    }
    if (endpoint->client_name[0] != '\0') {
        words[count++] = "SETNAME";
        words[count++] = endpoint->client_name;
    }
    buffer_words(connection, words, count);
}

blockq_status connection_open(struct connection *connection, const struct endpoint *endpoint,
                              const struct address *address, size_t turn, struct failure *failure)
{
    assert(connection->state == CONNECTION_CLOSED);
    connection->state = CONNECTION_DIALING;
    connection->address = *address;
    buffer_login(connection, endpoint);

    blockq_status status = socket_open(&connection->socket, endpoint, address, turn, failure);
    connection->opened_ms = clock_uptime_ms();
    connection->progress_ms = connection->opened_ms;
    return status;
}

/* As connection_receive, for the words that were buffered. */
static blockq_status await_answer(struct connection *connection, blockq_reply **reply,
                                  struct failure *failure)
{
    blockq_status status = connection_flush(connection, connection->buffered_bytes, failure);
    if (status == BLOCKQ_OK || status == BLOCKQ_AGAIN) {
        status = connection_receive(connection, false, reply, failure);
    }
    return status;
}

static void note_hello(struct hello *hello, const blockq_reply *reply)
{
    hello->shard = shard_name_of(reply_slice(reply, "shard"));
    hello->leads = reply_address(blockq_reply_find(reply, "leader"), &hello->leader) &&
                   slice_equal(reply_slice(reply, "role"), slice_of("master"));
}

static blockq_status log_in(struct connection *connection, struct failure *failure)
{
    const char *peer = connection->socket.peer.text;
    if (!connection->has_token && !connection->has_certificate) {
        return failure_set(failure, BLOCKQ_NOAUTH,
                           "there is no token for %s; set BLOCKQ_TOKEN_FILE, BLOCKQ_TOKEN or "
                           "BLOCKQ_CERT",
                           peer);
    }

    blockq_reply *hello = NULL;
    blockq_status status = await_answer(connection, &hello, failure);
    if (status == BLOCKQ_UNREACHABLE) {
        return failure_set(failure, status,
                           "%s during the login; a broker does that at its max-connections",
                           failure->message);
    }
    if (status != BLOCKQ_OK) {
        return status;
    }
    if (hello == NULL) {
        return failure_set(failure, failure->status, "cannot log in to %s: %s", peer,
                           failure->message);
    }

    if (!slice_starts_with(reply_slice(hello, "server"), slice_of("blockq")) ||
        !connection_is_flushed(connection)) {
        status = failure_set(failure, BLOCKQ_PROTOCOL, "%s is not a blockq broker", peer);
    }
    note_hello(&connection->hello, hello);
    blockq_reply_free(hello);
    return status;
}

static blockq_status finish_state(struct connection *connection, struct failure *failure)
{
    switch (connection->state) {
    case CONNECTION_DIALING:
        return socket_connect(&connection->socket, failure);
    case CONNECTION_HANDSHAKE:
        return socket_handshake(&connection->socket, failure);
    default:
        return log_in(connection, failure);
    }
}

blockq_status connection_establish(struct connection *connection, struct failure *failure)
{
    blockq_status status = BLOCKQ_OK;
    while (status == BLOCKQ_OK && connection->state < CONNECTION_READY) {
        status = finish_state(connection, failure);
        if (status == BLOCKQ_OK) {
            connection->state++;
            connection->progress_ms = clock_uptime_ms();
        }
    }
    return status;
}

blockq_status connection_query(struct connection *connection, const char *command,
                               const char *argument, blockq_reply **reply, struct failure *failure)
{
    if (connection->state == CONNECTION_READY) {
        const char *const words[] = {command, argument};
        buffer_words(connection, words, argument != NULL ? COUNT_OF(words) : 1);
        connection->state = CONNECTION_QUERY;
        connection->progress_ms = clock_uptime_ms();
    }
    blockq_status status = await_answer(connection, reply, failure);
    if (status != BLOCKQ_OK) {
        return status;
    }
    connection->state = CONNECTION_READY;
    return *reply != NULL ? BLOCKQ_OK : failure->status;
}

void connection_move(struct connection *to, struct connection *from)
{
    assert(from->state == CONNECTION_READY);
    connection_close(to);
    *to = *from;
    transport_move(&to->socket.transport, &from->socket.transport);
    *from = (struct connection){0};
}

void connection_close(struct connection *connection)
{
    if (connection->state != CONNECTION_CLOSED) {
        buffer_free(&connection->gathered);
        scanner_free(&connection->scanner);
        socket_close(&connection->socket);
        *connection = (struct connection){0};
    }
}

bool connection_is_flushed(const struct connection *connection)
{
    return connection->written_bytes == connection->buffered_bytes;
}

bool connection_buffer(struct connection *connection, const blockq_request *request)
{
    assert(connection->state == CONNECTION_READY);
    struct buffer *gathered = &connection->gathered;
    if (connection_is_flushed(connection)) {
        buffer_truncate(gathered, 0);
    }
    size_t earlier_size = gathered->size;

    if (!request->is_transaction) {
        resp_write_array(gathered, request->count);
    }
    const struct slice parts[OUTPUTS] = {
        [OUTPUT_WORDS] = buffer_slice(&request->words),
        [OUTPUT_BORROWED] = request->borrowed,
    };
    bool is_large = false;
    for (size_t i = OUTPUT_WORDS; i < OUTPUTS; i++) {
        is_large = is_large || parts[i].size > COPIED_BYTES_MAX;
        if (is_large) {
            connection->unwritten[i] = parts[i];
            connection->buffered_bytes += parts[i].size;
        } else {
            buffer_append(gathered, parts[i].data, parts[i].size);
        }
    }

    connection->unwritten[OUTPUT_GATHERED] = buffer_slice(gathered);
    connection->buffered_bytes += gathered->size - earlier_size;
    return !is_large && !gathered->failed && gathered->size < GATHER_BYTES;
}

static blockq_status write_some(struct connection *connection, struct slice *bytes,
                                struct failure *failure)
{
    size_t count = 0;
    blockq_status status = socket_write(&connection->socket, *bytes, &count, failure);
    if (status == BLOCKQ_OK) {
        *bytes = slice_after(*bytes, count);
        connection->written_bytes += count;
    }
    return status;
}

blockq_status connection_flush(struct connection *connection, uint64_t awaited_bytes,
                               struct failure *failure)
{
    if (connection->gathered.failed) {
        return failure_no_memory(failure);
    }

    uint64_t earlier_bytes = connection->written_bytes;
    blockq_status status = BLOCKQ_OK;
    for (size_t i = 0; i < OUTPUTS; i++) {
        while (status == BLOCKQ_OK && connection->unwritten[i].size > 0) {
            status = write_some(connection, &connection->unwritten[i], failure);
        }
    }
    if (earlier_bytes < smaller(awaited_bytes, connection->written_bytes)) {
        connection->progress_ms = clock_uptime_ms();
    }
    return status;
}

static blockq_status read_some(struct connection *connection, struct failure *failure)
{
    char *room = scanner_room(&connection->scanner);
    if (room == NULL) {
        return failure_no_memory(failure);
    }

    size_t count = 0;
    blockq_status status =
        socket_read(&connection->socket, room, SCANNER_ROOM_BYTES, &count, failure);
    if (status == BLOCKQ_OK) {
        scanner_add(&connection->scanner, count);
        connection->progress_ms = clock_uptime_ms();
    }
    return status;
}

/* NOTLEADER comes with an address, or else with a sentence. */
static void note_redirect(struct connection *connection, struct failure *failure)
{
    struct error ignored;
    const char *peer = connection->socket.peer.text;
    if (strchr(failure->message, ':') != NULL &&
        address_parse(failure->message, &connection->redirect, &ignored) == STATUS_OK) {
        failure_set(failure, BLOCKQ_NOTLEADER, "%s refers to %s", peer, failure->message);
    } else {
        failure_set(failure, BLOCKQ_NOTLEADER, "%s says: %s", peer, failure->message);
    }
}

blockq_status connection_receive(struct connection *connection, bool blocks, blockq_reply **reply,
                                 struct failure *failure)
{
    for (;;) {
        blockq_status status = scanner_take(&connection->scanner, reply, failure);
        if (status == BLOCKQ_PROTOCOL) {
            return failure_set(failure, status, "cannot understand %s: %s",
                               connection->socket.peer.text, failure->message);
        }
        if (status == BLOCKQ_OK && *reply == NULL && failure->status == BLOCKQ_NOTLEADER) {
            note_redirect(connection, failure);
        }
        if (status != BLOCKQ_AGAIN) {
            return status;
        }
        connection->socket.transport.read_blocks = blocks;
        status = read_some(connection, failure);

        /* TLS may have had the bytes already. The socket is then still to be read. */
        blocks = connection->socket.transport.read_blocks;
        connection->socket.transport.read_blocks = false;
        if (status != BLOCKQ_OK) {
            return status;
        }
    }
}

bool connection_is_quiet(struct connection *connection)
{
    struct failure ignored;
    uint64_t now_ms = clock_uptime_ms();
    bool is_recent = now_ms - connection->progress_ms <= JUST_NOW_MS;
    connection->progress_ms = now_ms;
    return scanner_is_empty(&connection->scanner) &&
           (is_recent || read_some(connection, &ignored) == BLOCKQ_AGAIN);
}

uint64_t connection_watch(const struct connection *connection, struct pollfd *watch)
{
    if (connection->state == CONNECTION_CLOSED) {
        *watch = (struct pollfd){.fd = -1};
        return DEADLINE_NEVER;
    }
    if (connection->state == CONNECTION_DIALING) {
        return attempts_watch(&connection->socket.attempts, watch);
    }
    bool writes = connection->socket.wants_write ||
                  (connection->state >= CONNECTION_LOGIN && !connection_is_flushed(connection));
    *watch = (struct pollfd){.fd = connection->socket.transport.fd, .events = POLLIN};
    if (writes) {
        watch->events |= POLLOUT;
    }
    return DEADLINE_NEVER;
}
