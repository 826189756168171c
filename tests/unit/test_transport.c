/* TLS on a socket that takes only a part of each long message. */
#include <sys/socket.h>

#include "broker/identity/identity.h"
#include "common/bounds.h"
#include "common/tls.h"
#include "common/transport.h"
#include "tests/helpers/scratch.h"

#define RECORD_BYTES    SSL3_RT_MAX_PLAIN_LENGTH
#define MESSAGE_BYTES   (40 * RECORD_BYTES)
#define HANDSHAKE_STEPS 10
#define SEND_BYTES      (20 * 1024)

struct pair {
    struct transport sender;
    struct transport receiver;
    struct buffer received;
};

static void connect_pair(struct pair *pair, const struct path *folder)
{
    struct error error;
    struct identity identity = {0};
    struct config config = {
        .data = *folder, .listen.host = "127.0.0.1", .log.level = LOG_LEVEL_ERROR};
    assert_ok(identity_open(&identity, &config, &error), &error);
    SSL_CTX *client = tls_context_new(TLS_client_method(), &error);

    int fds[2];
    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, fds), 0);
    *pair = (struct pair){.sender.fd = fds[0], .receiver.fd = fds[1]};
    transport_set_option(&pair->sender, SOL_SOCKET, SO_SNDBUF, SEND_BYTES);
    assert_true(transport_add_tls(&pair->sender, identity.tls.context));
    assert_true(transport_add_tls(&pair->receiver, client));
    for (int i = 0; i < HANDSHAKE_STEPS; i++) {
        transport_handshake(&pair->receiver, SSL_connect);
        transport_handshake(&pair->sender, SSL_accept);
    }
    assert_true(pair->sender.established && pair->receiver.established);
    SSL_CTX_free(client);
    identity_free(&identity);
}

static void receive_all(struct pair *pair)
{
    size_t got = 0;
    while (transport_read(&pair->receiver, buffer_reserve(&pair->received, RECORD_BYTES),
                          RECORD_BYTES, &got) == TRANSFER_DONE) {
        pair->received.size += got;
    }
}

static void a_message_of_any_length_has_arrived_whole_once_it_is_written(void **state)
{
    static char message[MESSAGE_BYTES];
    for (size_t i = 0; i < sizeof message; i++) {
        message[i] = (char)(i % 251);
    }

    struct pair pair;
    size_t blocked = 0;
    connect_pair(&pair, *state);
    for (size_t size = 1; size <= sizeof message; size += RECORD_BYTES / 3) {
        for (struct slice rest = slice_at(message, size); rest.size > 0;) {
            size_t sent = 0;
            enum transfer transfer = transport_write(&pair.sender, rest, &sent);
            rest = slice_after(rest, sent);
            if (transfer != TRANSFER_DONE) {
                assert_int_equal(transfer, TRANSFER_WANTS_WRITE);
                blocked++;
                receive_all(&pair);
            }
        }
        receive_all(&pair);
        assert_int_equal(pair.received.size, size);
        assert_memory_equal(pair.received.data, message, size);
        buffer_truncate(&pair.received, 0);
    }
    assert_true(blocked > 0);

    buffer_free(&pair.received);
    transport_close(&pair.receiver);
    transport_close(&pair.sender);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(a_message_of_any_length_has_arrived_whole_once_it_is_written),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
