#include "broker/net/listener.h"

#include <errno.h>
#include <event2/listener.h>
#include <netdb.h>
#include <stdio.h>

#include "broker/net/timer.h"
#include "common/text.h"

#define PAUSE_MS 100

static struct address address_of(const struct sockaddr *socket_address, socklen_t size)
{
    struct address address = {.host = "unknown"};
    char port[NI_MAXSERV] = "";
    uint64_t number = 0;
    getnameinfo(socket_address, size, address.host, sizeof address.host, port, sizeof port,
                NI_NUMERICHOST | NI_NUMERICSERV);
    text_to_number(slice_of(port), &number);
    address.port = (uint16_t)number;
    return address;
}

/* Meanwhile, newcomers wait in the kernel's queue. */
static void pause_accepting(struct listener *listener, struct evconnlistener *socket)
{
    evconnlistener_disable(socket);
    timer_start_ms(listener->pause, PAUSE_MS);
}

static void on_accept(struct evconnlistener *socket, evutil_socket_t fd, struct sockaddr *from,
                      int size, void *context)
{
    struct listener *listener = context;
    struct address peer = address_of(from, (socklen_t)size);

    connection_open(listener->connections, fd, listener->dialect, address_format(&peer).text);
    if (!connections_make_room(listener->connections)) {
        pause_accepting(listener, socket);
    }
}

/* The connection that could not be accepted stays in the queue, so trying again would spin. */
static void on_failure(struct evconnlistener *socket, void *context)
{
    struct listener *listener = context;
    log_limited(listener->connections->service->log, &listener->warnings,
                "cannot accept a connection: %s", strerror(errno));
    pause_accepting(listener, socket);
}

static void on_pause_over(evutil_socket_t fd, short what, void *context)
{
    struct listener *listener = context;
    (void)fd;
    (void)what;
    if (connections_make_room(listener->connections)) {
        evconnlistener_enable(listener->socket);
    } else {
        timer_start_ms(listener->pause, PAUSE_MS);
    }
}

static enum status bind_socket(struct listener *listener, const struct address *address,
                               struct error *error)
{
    char port[NI_MAXSERV];
    struct addrinfo *found = NULL;
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_PASSIVE | AI_NUMERICSERV};
    snprintf(port, sizeof port, "%u", (unsigned)address->port);

    int result = getaddrinfo(address->host, port, &hints, &found);
    if (result != 0) {
        return error_set(error, STATUS_INVALID, "cannot listen on %s: %s",
                         address_format(address).text, gai_strerror(result));
    }

    unsigned flags = LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC | LEV_OPT_REUSEABLE;
    listener->socket =
        evconnlistener_new_bind(listener->connections->events, on_accept, listener, flags,
                                SOMAXCONN, found->ai_addr, (int)found->ai_addrlen);
    enum status status = STATUS_OK;
    if (listener->socket == NULL) {
        status = error_system(error, "cannot listen on %s (choose another address with --%s)",
                              address_format(address).text,
                              listener->dialect == DIALECT_HTTP ? "http" : "listen");
    }
    freeaddrinfo(found);
    return status;
}

enum status listener_open(struct listener *listener, const struct address *address,
                          enum dialect dialect, struct connections *connections,
                          struct error *error)
{
    listener->connections = connections;
    listener->dialect = dialect;
    listener->pause = evtimer_new(connections->events, on_pause_over, listener);
    if (listener->pause == NULL) {
        return error_no_memory(error);
    }
    if (bind_socket(listener, address, error) != STATUS_OK) {
        return error->status;
    }
    evconnlistener_set_error_cb(listener->socket, on_failure);

    struct sockaddr_storage bound;
    socklen_t size = sizeof bound;
    if (getsockname(evconnlistener_get_fd(listener->socket), (struct sockaddr *)&bound, &size) !=
        0) {
        return error_system(error, "cannot find the listening port");
    }
    listener->port = address_of((struct sockaddr *)&bound, size).port;
    return STATUS_OK;
}

void listener_close(struct listener *listener)
{
    if (listener->socket != NULL) {
        evconnlistener_free(listener->socket);
    }
    event_drop(listener->pause);
    *listener = (struct listener){0};
}
