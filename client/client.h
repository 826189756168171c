/* The client handle, for the parts of the library that are built on it. */
#ifndef CLIENT_CLIENT_H
#define CLIENT_CLIENT_H

#include "client/pipeline.h"
#include "client/waiting.h"

struct blockq_client {
    struct pipeline pipeline;
    struct wakeup interruption;
    struct failure failure;

    /* If not 0, an interruption ends no call at once, but gives it and all later ones this long. */
    uint64_t grace_ms;
    bool is_hurried;
};

#endif
