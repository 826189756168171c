/* What the broker knows of one client, apart from its socket. */
#ifndef BROKER_SESSION_H
#define BROKER_SESSION_H

#include "broker/request.h"
#include "broker/service.h"
#include "common/resp.h"

#define CLIENT_NAME_SIZE 129
#define PEER_TEXT_SIZE   64

struct transaction {
    bool open;
    size_t count;
    struct buffer requests; /* as they came */
    struct buffer refusal;  /* the error for EXEC, once a command could not be queued */
};

/* How far a command has got that runs in several steps. Zero before the first. */
struct progress {
    bool started;
    uint64_t done;
    uint64_t until;
    uint64_t version;
    uint64_t block;
};

struct session {
    struct service *service;
    uint64_t id;
    char peer[PEER_TEXT_SIZE];
    char name[CLIENT_NAME_SIZE];
    enum resp_version protocol;
    bool logged_in;
    struct transaction transaction;
    struct progress progress;
};

void session_open(struct session *session, struct service *service, const char *peer);
void session_close(struct session *session);

/* Until it has logged in, a client can make the broker hold very little. */
const struct request_limits *session_limits(const struct session *session);

void transaction_clear(struct transaction *transaction);

#endif
