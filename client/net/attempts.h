/*
 * Connects to whichever of a host's addresses answers first, much as in RFC 8305 ("Happy
 * Eyeballs"). An attempt that is silent for a moment stays open, and the next begins beside it. The
 * kernel takes connections even for a process that is stopped, so with TLS only the handshake's
 * first reply counts as an answer. Nothing here blocks.
 */
#ifndef CLIENT_NET_ATTEMPTS_H
#define CLIENT_NET_ATTEMPTS_H

#include <poll.h>

#include "common/status.h"
#include "common/transport.h"

/* A zeroed one is closed. */
struct attempts {
    struct addrinfo *addresses;
    struct attempt *list;
    size_t count;
    size_t begun;
    uint64_t next_ms; /* when the next one is due */
    int cause;        /* of the last failure */
};

/*
 * Takes the addresses, and begins with the one at `turn`, modulo their count. So a caller that
 * counts its failures gets past a broker that answers and is of no use. Returns EINPROGRESS, or why
 * all have failed.
 */
int attempts_open(struct attempts *attempts, struct addrinfo *addresses, size_t turn);

/* Before they are first advanced. The broker's certificate must be valid for `name`. */
enum status attempts_add_tls(struct attempts *attempts, SSL_CTX *context, const char *name,
                             struct error *error);

/* Returns 0 once it has moved one to `chosen`, EINPROGRESS until then, or why all have failed. */
int attempts_advance(struct attempts *attempts, struct transport *chosen);

/* What to wait for, and until when. */
uint64_t attempts_watch(const struct attempts *attempts, struct pollfd *watch);

void attempts_close(struct attempts *attempts);

#endif
