/* The routes for probes, which need no login and so tell very little. */
#include "broker/http/exchange/relay.h"
#include "broker/http/exchange/response.h"
#include "broker/http/routes/handlers.h"
#include "store/replica.h"
#include "store/stats.h"

/* Like any response it waits for the sync under way, so it does not come if the disk hangs. */
void serve_liveness(struct exchange *exchange)
{
    response_send(exchange, HTTP_STATUS_OK, exchange->route->media_type, slice_of("ok\n"));
}

static bool is_ready(const struct service *service, bool for_writes, struct error *cause)
{
    if (!shard_state_leads(&service->shard_state)) {
        shard_state_redirect(&service->shard_state, cause);
        return false;
    }
    if (for_writes && store_is_read_only(service->store)) {
        error_set(cause, STATUS_NOPERM, "the broker is read-only");
        return false;
    }
    return !for_writes || !store_is_full(service->store, cause);
}

/* A full broker is ready, or a load balancer would keep away the workers that can empty it. */
void serve_readiness(struct exchange *exchange)
{
    const struct service *service = exchange->session->service;
    bool for_writes = relay_flag(exchange, "write");
    if (!exchange_goes_on(exchange)) {
        return;
    }

    if (is_ready(service, for_writes, &exchange->problem.error)) {
        replica_doubt(service->store);
        serve_liveness(exchange);
    } else {
        exchange->problem.http_status = HTTP_STATUS_SERVICE_UNAVAILABLE;
    }
}
