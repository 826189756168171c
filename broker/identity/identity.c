#include "broker/identity/identity.h"

#include "broker/identity/hosts.h"
#include "common/disk.h"
#include "common/ini_file.h"

#define CLIENT_CONFIG_HEADING                                                                      \
    "# How to reach this broker. blockqd rewrites this file at each start.\n"

static bool has_own_certificate(const struct config *config)
{
    return config->tls_cert.text[0] != '\0';
}

enum status identity_configure(struct identity *identity, const struct config *config,
                               struct error *error)
{
    if (has_own_certificate(config)) {
        return server_tls_open_own(&identity->tls, config, error);
    }
    return STATUS_OK;
}

enum status identity_open(struct identity *identity, const struct config *config,
                          struct error *error)
{
    bool generates = !config->plaintext && !has_own_certificate(config);
    if (generates && server_tls_open_generated(&identity->tls, config, error) != STATUS_OK) {
        return error->status;
    }
    return admin_token_open(&identity->token, config->data.text, &config->log, error);
}

static enum status append_path(struct buffer *out, const char *key, const struct path *path,
                               struct error *error)
{
    struct path absolute;
    if (path_absolute(&absolute, path->text, error) != STATUS_OK) {
        return error->status;
    }
    return ini_file_append(out, key, absolute.text, error);
}

static enum status append_trust(struct buffer *out, const struct server_tls *tls,
                                struct error *error)
{
    if (tls->context == NULL) {
        return ini_file_append(out, "plaintext", "true", error);
    }
    if (tls->name[0] != '\0' &&
        ini_file_append(out, "server-name", tls->name, error) != STATUS_OK) {
        return error->status;
    }
    return tls->ca.text[0] == '\0' ? STATUS_OK : append_path(out, "ca", &tls->ca, error);
}

enum status identity_publish(const struct identity *identity, const struct config *config,
                             uint16_t port, struct error *error)
{
    struct address address = {.port = port};
    snprintf(address.host, sizeof address.host, "%s", hosts_local(config->listen.host));

    struct path path;
    struct buffer text = {0};
    buffer_format(&text, CLIENT_CONFIG_HEADING);
    bool written =
        ini_file_append(&text, "address", address_format(&address).text, error) == STATUS_OK &&
        append_trust(&text, &identity->tls, error) == STATUS_OK &&
        append_path(&text, "token-file", &identity->token.file, error) == STATUS_OK &&
        path_join(&path, config->data.text, CLIENT_CONFIG_NAME, error) == STATUS_OK &&
        disk_replace_file(path.text, buffer_slice(&text), error) == STATUS_OK;
    buffer_free(&text);
    return written ? STATUS_OK : error_wrap(error, CLIENT_CONFIG_NAME " is not up to date");
}

void identity_free(struct identity *identity)
{
    SSL_CTX_free(identity->tls.context);
    OPENSSL_cleanse(identity, sizeof *identity);
}
