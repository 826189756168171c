/* The command for probes. */
#include "broker/call/reply.h"
#include "broker/commands/handlers.h"
#include "common/clock.h"
#include "common/tls.h"
#include "store/stats.h"

/* Whole days, and 0 once it has expired. False without TLS. */
static bool certificate_days(const SSL_CTX *tls, uint64_t *days)
{
    uint64_t end_s = 0;
    bool has_end = tls_context_end(tls, &end_s);
    *days = (end_s - smaller(clock_wall_us() / US_PER_SECOND, end_s)) / SECONDS_PER_DAY;
    return has_end;
}

static const char *status_of(struct store *store)
{
    struct error cause;
    if (store_is_read_only(store)) {
        return "read-only";
    }
    return store_is_full(store, &cause) ? "full" : "ok";
}

void run_admin_health(struct call *call)
{
    const struct service *service = call->session->service;
    uint64_t days = 0;
    bool has_certificate = certificate_days(*service->tls, &days);

    struct group_reply map = reply_begin_map(call);
    reply_text_field(&map, "status", slice_of(status_of(call->store)));
    reply_maybe_field(&map, "certificate-days", has_certificate, days);
    reply_number_field(&map, "uptime", clock_uptime_ms() - service->started_ms);
    reply_number_field(&map, "clients", service->client_count);
    reply_text_field(&map, "role", slice_of(role_name(service->shard_state.role)));
    reply_end(&map);
}
