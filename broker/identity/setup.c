#include "broker/identity/setup.h"

#include "common/paths.h"

/* A pipe that was read at the start would now seem empty, or keep the broker waiting. */
static enum status check_rereadable(const char *file, struct error *error)
{
    if (file != NULL && path_is_irregular(file)) {
        return error_set(error, STATUS_INVALID,
                         "%s is not a regular file, so it cannot be read again", file);
    }
    return STATUS_OK;
}

static void warn_if_changed(const struct log *log, const char *key, bool changed)
{
    if (changed) {
        log_warn(log, "'%s' has changed, which needs a restart; it stays as it was", key);
    }
}

/* Whether TLS is on decides which of its settings are allowed, so they stay or go together. */
static void keep_tls_settings(struct config *next, const struct config *current)
{
    next->plaintext = current->plaintext;
    next->tls_cert = current->tls_cert;
    next->tls_key = current->tls_key;
    next->tls_ca = current->tls_ca;
    next->tls_names = current->tls_names;
    next->client_ca = current->client_ca;
}

static bool address_differs(const struct address *next, const struct address *current)
{
    return next->port != current->port || strcmp(next->host, current->host) != 0;
}

static bool cluster_differs(const struct cluster_config *next, const struct cluster_config *current)
{
    return strcmp(next->etcd, current->etcd) != 0 || strcmp(next->shard, current->shard) != 0 ||
           address_differs(&next->advertise, &current->advertise) ||
           strcmp(next->etcd_ca.text, current->etcd_ca.text) != 0 ||
           strcmp(next->etcd_cert.text, current->etcd_cert.text) != 0 ||
           strcmp(next->etcd_key.text, current->etcd_key.text) != 0;
}

static void keep_fixed_settings(struct config *next, const struct config *current)
{
    const struct log *log = &current->log;
    warn_if_changed(log, "data", strcmp(next->data.text, current->data.text) != 0);
    warn_if_changed(log, "listen", address_differs(&next->listen, &current->listen));
    warn_if_changed(log, "http",
                    next->http_choice != current->http_choice ||
                        address_differs(&next->http, &current->http));
    warn_if_changed(log, "read-only", next->read_only != current->read_only);
    warn_if_changed(log, "plaintext", next->plaintext != current->plaintext);
    if (cluster_differs(&next->cluster, &current->cluster)) {
        log_warn(
            log,
            "the cluster's settings have changed, which needs a restart; they stay as they were");
    }

    struct cluster_config wanted = next->cluster;
    next->cluster = current->cluster;
    next->cluster.etcd_quota = wanted.etcd_quota;
    next->cluster.forwards = wanted.forwards;
    next->data = current->data;
    next->listen = current->listen;
    next->http_choice = current->http_choice;
    next->http = current->http;
    next->read_only = current->read_only;
    if (next->plaintext != current->plaintext) {
        keep_tls_settings(next, current);
    }
}

enum status setup_configure(struct setup *setup, struct error *error)
{
    const char *apply = setup->config.apply.text;
    if (apply[0] != '\0' && declarations_read(&setup->declarations, apply, error) != STATUS_OK) {
        return error_wrap(error, "apply");
    }
    return identity_configure(&setup->identity, &setup->config, error);
}

void setup_free(struct setup *setup)
{
    declarations_free(&setup->declarations);
    identity_free(&setup->identity);
}

static enum status prepare(struct setup *next, const struct config *current, struct error *error)
{
    if (check_rereadable(current->file, error) != STATUS_OK ||
        config_load(&next->config, next->flag_count, next->flags, error) != STATUS_OK) {
        return error->status;
    }
    keep_fixed_settings(&next->config, current);

    if (check_rereadable(next->config.apply.text, error) != STATUS_OK ||
        setup_configure(next, error) != STATUS_OK) {
        return error->status;
    }
    return identity_open(&next->identity, &next->config, error);
}

enum status setup_reload(struct setup *setup, uint16_t port, bool *new_token, struct error *error)
{
    struct setup next = {.flags = setup->flags, .flag_count = setup->flag_count};
    if (prepare(&next, &setup->config, error) != STATUS_OK) {
        setup_free(&next);
        return error->status;
    }

    *new_token = strcmp(next.identity.token.text, setup->identity.token.text) != 0;
    setup_free(setup);
    *setup = next;

    /* A full disk must not keep a certificate or a token from being replaced. */
    struct error unpublished;
    if (identity_publish(&setup->identity, &setup->config, port, &unpublished) != STATUS_OK) {
        log_warn(&setup->config.log, "%s", unpublished.message);
    }
    return STATUS_OK;
}
