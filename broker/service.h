/* What commands need of the running broker. */
#ifndef BROKER_SERVICE_H
#define BROKER_SERVICE_H

#include "broker/log.h"
#include "broker/waiters.h"
#include "store/store.h"

struct service {
    struct store *store;
    const struct log *log;
    const char *admin_token;
    struct waiters waiters;

    uint64_t started_ms;
    size_t client_count;
    uint64_t last_client_id;
    uint64_t token_epoch; /* rises when a token may have been revoked */
    struct log_limit login_warnings;
    struct log_limit client_warnings;
    struct log_limit store_warnings;
};

#endif
