/* A plaintext mock of a broker, on a thread, that follows a script and records what it gets. */
#ifndef TESTS_CLIENT_HELPERS_MOCK_H
#define TESTS_CLIENT_HELPERS_MOCK_H

#include "common/address.h"
#include "tests/client/helpers/fixture.h"

/* What the mock does with one request. It answers HELLO by itself, and nothing past the script. */
struct step {
    const char *reply; /* NULL for none; it may hold the replies to earlier requests too */
    bool trickles;     /* a byte at a time */
    bool hangs_up;     /* after the reply */
};

struct mock;

/* Points the client at the mock, which serves one connection at a time. */
struct mock *mock_start(blockq_client *client, const struct step *script, size_t steps);

/* Waits until the mock has heard this many requests besides HELLO. */
void mock_await(struct mock *mock, size_t requests);

/*
 * Ends the mock once it has read all that was sent, and unless `expected` is NULL, checks what it
 * heard: a line for each request, and "HELLO" for each login.
 */
void mock_finish(struct mock *mock, const char *expected);

/* The same, but it returns what it heard, for the caller to check and free. */
struct buffer mock_stop(struct mock *mock);

/* A loopback socket that holds a port, and refuses connections until it listens. */
int mock_bind(struct address_text *bound);

/* The same, with the client pointed at it. */
int mock_socket(blockq_client *client);

/* Puts a request's words in `line`, and returns its size, or 0 if it is not all there. */
size_t mock_parse(struct slice input, struct buffer *line);

#endif
