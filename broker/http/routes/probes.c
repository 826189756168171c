/* The routes for probes, which need no login and so tell very little. */
#include "broker/http/relay.h"
#include "broker/http/response.h"
#include "broker/http/routes/handlers.h"
#include "store/model/inspect.h"

/* Like any response it waits for the sync under way, so it does not come if the disk hangs. */
void serve_liveness(struct exchange *exchange)
{
    response_send(exchange, HTTP_STATUS_OK, exchange->route->media_type, slice_of("ok\n"));
}

static void fail_unready(struct exchange *exchange, enum status status, const char *cause)
{
    exchange->problem.http_status = HTTP_STATUS_SERVICE_UNAVAILABLE;
    error_set(&exchange->problem.error, status, "%s", cause);
}

/* A full broker is ready, or a load balancer would keep away the workers that can empty it. */
void serve_readiness(struct exchange *exchange)
{
    struct store *store = exchange->session->service->store;
    bool for_writes = relay_flag(exchange, "write");

    if (for_writes && store_is_read_only(store)) {
        fail_unready(exchange, STATUS_NOPERM, "the broker is read-only");
    } else if (for_writes && store_disk_is_full(store)) {
        fail_unready(exchange, STATUS_FULL, "the disk is full");
    } else if (exchange_goes_on(exchange)) {
        serve_liveness(exchange);
    }
}
