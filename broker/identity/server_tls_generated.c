#include "broker/identity/server_tls.h"

#include <errno.h>
#include <unistd.h>

#include "broker/identity/authority.h"
#include "common/disk.h"

/* So after any start, the broker can run this long on its certificate. */
#define RENEWAL_DAYS 365

#define START_OVER "remove the data folder's tls/ to get a new CA, which clients will need"

struct tls_files {
    struct path folder;
    struct path ca;
    struct path ca_key;
    struct path server; /* certificate and key, so that one rename replaces both */
};

static enum status name_files(struct tls_files *files, const char *data, struct error *error)
{
    const char *folder = files->folder.text;
    bool named = path_join(&files->folder, data, "tls", error) == STATUS_OK &&
                 path_join(&files->ca, folder, "ca.pem", error) == STATUS_OK &&
                 path_join(&files->ca_key, folder, "ca.key", error) == STATUS_OK &&
                 path_join(&files->server, folder, "server.pem", error) == STATUS_OK;
    return named ? STATUS_OK : error->status;
}

static bool is_missing(const struct path *path)
{
    return access(path->text, F_OK) != 0 && errno == ENOENT;
}

/* ca.pem is written last. Until it is there no client can trust the key, so it can be replaced. */
static enum status ensure_authority(const struct tls_files *files, const struct config *config,
                                    struct error *error)
{
    if (!is_missing(&files->ca)) {
        return STATUS_OK;
    }
    if (config->read_only) {
        return error_set(error, STATUS_NOTFOUND,
                         "%s is missing, and a read-only broker creates nothing; give it tls-cert "
                         "and tls-key, or plaintext",
                         files->ca.text);
    }
    if (!is_missing(&files->server)) {
        return error_set(error, STATUS_CORRUPT, "%s is missing; put it back, or " START_OVER,
                         files->ca.text);
    }

    struct credential authority = {0};
    bool created =
        disk_make_folder(files->folder.text, error) == STATUS_OK &&
        authority_create(&authority, error) == STATUS_OK &&
        credential_write(&authority, files->ca.text, files->ca_key.text, error) == STATUS_OK;
    credential_free(&authority);
    if (!created) {
        return error->status;
    }
    log_info(&config->log, "created a certificate authority, tls/ca.pem in the data folder");
    return STATUS_OK;
}

/* Reads the server certificate. Returns why a new one is needed, or NULL. */
static const char *read_server(const struct tls_files *files, const struct hosts *hosts,
                               bool renews_early, struct credential *server)
{
    struct error ignored;
    enum status status = credential_read(server, files->server.text, files->server.text, &ignored);
    if (status != STATUS_OK) {
        return status == STATUS_NOTFOUND ? "there was none" : "the old one could not be read";
    }
    if (renews_early && !credential_lasts(server, RENEWAL_DAYS)) {
        return "the old one had less than a year left";
    }
    if (credential_verify(server, files->ca.text, &ignored) != STATUS_OK) {
        return "the old one failed verification";
    }
    for (size_t i = 0; i < hosts->count; i++) {
        if (!credential_covers(server, hosts->names[i])) {
            return "the old one did not cover every address";
        }
    }
    return NULL;
}

static enum status issue_server(const struct tls_files *files, const struct hosts *hosts,
                                struct credential *server, struct error *error)
{
    struct credential authority = {0};
    bool issued =
        credential_read(&authority, files->ca.text, files->ca_key.text, error) == STATUS_OK &&
        authority_issue(&authority, hosts, SERVER_DAYS, server, error) == STATUS_OK &&
        credential_verify(server, files->ca.text, error) == STATUS_OK;
    credential_free(&authority);
    if (issued) {
        return STATUS_OK;
    }

    struct error cause = *error;
    return error_set(error, cause.status,
                     "cannot issue a server certificate under %s: %s; mend that, or " START_OVER,
                     files->ca.text, cause.message);
}

static enum status ensure_server(const struct tls_files *files, const struct config *config,
                                 struct credential *server, struct error *error)
{
    struct hosts hosts;
    hosts_list(&hosts, config->listen.host, config->tls_name);

    const char *reason = read_server(files, &hosts, !config->read_only, server);
    if (reason == NULL) {
        return STATUS_OK;
    }
    credential_free(server);
    if (issue_server(files, &hosts, server, error) != STATUS_OK) {
        return error->status;
    }
    log_info(&config->log, "issued a server certificate: %s", reason);
    if (config->read_only) {
        return STATUS_OK;
    }

    /* The broker must start on a full disk, or nobody could drain it. */
    enum status status = credential_write(server, files->server.text, files->server.text, error);
    if (status == STATUS_FULL) {
        log_warn(&config->log, "the certificate is kept in memory only: %s", error->message);
        return STATUS_OK;
    }
    return status;
}

enum status server_tls_open_generated(struct server_tls *tls, const struct config *config,
                                      struct error *error)
{
    struct tls_files files;
    struct credential server = {0};
    bool opened = name_files(&files, config->data.text, error) == STATUS_OK &&
                  ensure_authority(&files, config, error) == STATUS_OK &&
                  ensure_server(&files, config, &server, error) == STATUS_OK &&
                  credential_serve(&server, &tls->context, error) == STATUS_OK;
    credential_free(&server);
    if (!opened) {
        return error->status;
    }

    tls->ca = files.ca;
    memcpy(tls->name, config->tls_name, sizeof tls->name);
    return STATUS_OK;
}
