#include "broker/identity/renewal.h"

#include "broker/identity/client_authority.h"
#include "common/clock.h"

#define US_PER_DAY (US_PER_SECOND * 24 * 60 * 60)

static struct credential served(const struct identity *identity)
{
    return (struct credential){.certificate = SSL_CTX_get0_certificate(identity->tls.context)};
}

uint64_t renewal_due_us(const struct identity *identity, const struct config *config)
{
    if (identity->tls.context == NULL) {
        return UINT64_MAX;
    }

    struct credential server = served(identity);
    uint64_t expiry_us = credential_expiry_us(&server);
    int notice_days =
        config_has_own_certificate(config) ? EXPIRY_WARNING_DAYS : server_tls_renewal_days(config);
    uint64_t notice_us = (uint64_t)notice_days * US_PER_DAY;
    uint64_t tomorrow_us = clock_wall_us() + US_PER_DAY;
    return expiry_us > tomorrow_us + notice_us ? expiry_us - notice_us : tomorrow_us;
}

static enum status renew(struct identity *identity, const struct config *config,
                         struct error *error)
{
    const struct credential *authorities = &identity->client_authorities;
    struct server_tls renewed = {0};
    enum status status = server_tls_renew_generated(&renewed, config, error);
    if (status == STATUS_OK && authorities->certificate != NULL) {
        status = client_authority_trust(renewed.context, authorities, error);
    }
    if (status != STATUS_OK) {
        SSL_CTX_free(renewed.context);
        return status;
    }

    SSL_CTX_free(identity->tls.context);
    identity->tls = renewed;
    return STATUS_OK;
}

static void warn_of_expiry(const struct credential *own, const struct log *log)
{
    if (credential_lasts(own, 0)) {
        log_warn(log,
                 "the certificate in tls-cert expires within %d days; replace it and send SIGHUP",
                 EXPIRY_WARNING_DAYS);
    } else {
        log_error(log, "the certificate in tls-cert has expired; replace it and send SIGHUP");
    }
}

void renewal_run(struct identity *identity, const struct config *config)
{
    struct error error;
    if (config_has_own_certificate(config)) {
        struct credential own = served(identity);
        warn_of_expiry(&own, &config->log);
    } else if (renew(identity, config, &error) != STATUS_OK) {
        log_warn(&config->log, "the certificate is not renewed, and the next try is in a day: %s",
                 error.message);
    }
}
