#include "common/tls_socket.h"

#include <errno.h>
#include <sys/socket.h>

static int write_bytes(BIO *bio, const char *data, int size)
{
    const struct tls_socket *socket = BIO_get_data(bio);
    int flags = MSG_NOSIGNAL | (socket->more_follows ? MSG_MORE : 0);
    ssize_t count = send(*socket->fd, data, (size_t)size, flags);

    BIO_clear_retry_flags(bio);
    bool closed = count < 0 && (errno == EPIPE || errno == ECONNRESET);
    if (count < 0 && (errno == EAGAIN || (closed && socket->reads_on))) {
        BIO_set_retry_write(bio);
    }
    return (int)count;
}

static int read_bytes(BIO *bio, char *room, int size)
{
    struct tls_socket *socket = BIO_get_data(bio);
    ssize_t count = recv(*socket->fd, room, (size_t)size, 0);

    BIO_clear_retry_flags(bio);
    socket->ended = count == 0;
    if (count < 0 && errno == EAGAIN) {
        BIO_set_retry_read(bio);
    }
    return (int)count;
}

static long control(BIO *bio, int command, long number, void *pointer)
{
    const struct tls_socket *socket = BIO_get_data(bio);
    (void)number;
    (void)pointer;
    return command == BIO_CTRL_FLUSH || (command == BIO_CTRL_EOF && socket->ended);
}

bool tls_socket_attach(struct tls_socket *socket, SSL *ssl)
{
    socket->method = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "blockq socket");
    if (socket->method == NULL) {
        return false;
    }
    BIO_meth_set_write(socket->method, write_bytes);
    BIO_meth_set_read(socket->method, read_bytes);
    BIO_meth_set_ctrl(socket->method, control);

    BIO *bio = BIO_new(socket->method);
    if (bio == NULL) {
        return false;
    }
    BIO_set_data(bio, socket);
    BIO_set_init(bio, 1);
    SSL_set_bio(ssl, bio, bio);
    return true;
}

void tls_socket_close(struct tls_socket *socket)
{
    BIO_meth_free(socket->method);
    socket->method = NULL;
}

int tls_socket_write(struct tls_socket *socket, SSL *ssl, struct slice bytes, size_t *count)
{
    /* One call writes one record, so anything longer than that has a next. */
    socket->more_follows = bytes.size > SSL3_RT_MAX_PLAIN_LENGTH;
    int result = SSL_write_ex(ssl, bytes.data, bytes.size, count);
    socket->more_follows = false;
    return result;
}
