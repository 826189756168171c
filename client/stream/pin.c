#include "client/stream/pin.h"

#include "client/core/client.h"
#include "common/clock.h"

/* So that one renewal can fail without the pin running out. */
#define RENEWALS_PER_TTL 3

void pin_add_options(const struct pin *pin, blockq_request *request)
{
    request_add_if_set(request, "VERSION", pin->version);
    request_add_if_set(request, "AT", pin->time_us);
}

static blockq_request *request_for(const char *command, const struct pin *pin)
{
    blockq_request *request = request_about(command, pin->name);
    pin_add_options(pin, request);
    request_add_if_set(request, "PIN", pin->id);
    return request;
}

static blockq_request *pin_request(const struct pin *pin)
{
    blockq_request *request = request_for("FILE.PIN", pin);
    blockq_request_add_option(request, "TTL", pin->ttl_ms);
    return request;
}

/* A failure is not reported from here: if it costs any data, the read that needs it says so. */
static void *renew(void *argument)
{
    struct pin *pin = argument;
    uint64_t interval_ms = larger(1, pin->ttl_ms / RENEWALS_PER_TTL);
    while (!pin->is_ending) {
        if (!wakeup_wait(&pin->renewer->interruption, NULL, clock_uptime_ms() + interval_ms)) {
            blockq_client_call(pin->renewer, pin_request(pin), NULL);
        }
    }
    return NULL;
}

static void keep_grant(struct pin *pin, const blockq_reply *grant)
{
    pin->id = number_of(reply_number(grant, "pin"));
    pin->version = number_of(reply_number(grant, "version"));
    pin->time_us = number_of(reply_number(grant, "time"));
}

blockq_status pin_take(struct pin *pin)
{
    blockq_reply *grant = NULL;
    blockq_status status = blockq_client_call(pin->client, pin_request(pin), &grant);
    if (status != BLOCKQ_OK) {
        return status;
    }
    keep_grant(pin, grant);
    blockq_reply_free(grant);

    pin->renewer = blockq_client_copy(pin->client);
    if (pin->renewer == NULL) {
        return failure_no_memory(&pin->client->failure);
    }
    blockq_client_set_number(pin->renewer, BLOCKQ_CLIENT_LEASE_TTL_MS, pin->ttl_ms);
    status = background_start(&pin->thread, renew, pin, &pin->client->failure);
    pin->is_renewing = status == BLOCKQ_OK;
    return status;
}

void pin_release(struct pin *pin)
{
    if (pin->is_renewing) {
        pin->is_ending = true;
        blockq_client_interrupt(pin->renewer);
        pthread_join(pin->thread, NULL);
    }
    blockq_client_free(pin->renewer);
    if (pin->id.is_set) {
        client_call_in_parting(pin->client, request_for("FILE.UNPIN", pin));
    }
}
