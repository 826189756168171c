#include "broker/cluster/etcd/access.h"

#include <stdio.h>

#include "common/pem.h"
#include "common/text.h"
#include "common/tls.h"

#define SCHEME "https://"

static enum status parse_url(struct slice url, struct address *address, struct error *error)
{
    char text[ADDRESS_TEXT_SIZE];
    struct slice rest = url;
    if (slice_starts_with(url, slice_of(SCHEME))) {
        rest = slice_after(url, strlen(SCHEME));
        rest.size -= slice_ends_with(rest, slice_of("/")) ? 1 : 0;
    }

    const char *colon = rest.size == 0 ? NULL : memrchr(rest.data, ':', rest.size);
    if (rest.data == url.data || colon == NULL || rest.data[rest.size - 1] == ']' ||
        rest.size >= sizeof text) {
        return error_set(error, STATUS_INVALID, "'%s' is not " SCHEME "HOST:PORT",
                         text_excerpt(url).text);
    }
    snprintf(text, sizeof text, "%.*s", SLICE_ARGS(rest));
    return address_parse(text, address, error);
}

enum status etcd_access_parse(struct etcd_access *access, const char *urls, struct error *error)
{
    struct slice rest = slice_of(urls);
    access->member_count = 0;
    do {
        if (access->member_count == ETCD_MEMBERS_MAX) {
            return error_set(error, STATUS_TOOBIG, "name at most %d members", ETCD_MEMBERS_MAX);
        }
        struct slice url = text_trim(text_take_until(&rest, ','));
        if (parse_url(url, &access->members[access->member_count++], error) != STATUS_OK) {
            return error->status;
        }
    } while (rest.size > 0);
    return STATUS_OK;
}

static enum status load_files(SSL_CTX *context, const struct etcd_access *access,
                              struct error *error)
{
    if (pem_trust(SSL_CTX_get_cert_store(context), access->ca.text, error) != STATUS_OK) {
        error->status = STATUS_INVALID;
        return error_wrap(error, "cannot read etcd's CA");
    }
    if (pem_present(context, access->certificate.text, access->key.text, error) != STATUS_OK) {
        error->status = STATUS_INVALID;
        return error_wrap(error, "cannot read the certificate for etcd from %s",
                          access->certificate.text);
    }
    return STATUS_OK;
}

SSL_CTX *etcd_access_context(const struct etcd_access *access, struct error *error)
{
    SSL_CTX *context = tls_context_new(TLS_client_method(), error);
    if (context != NULL && load_files(context, access, error) != STATUS_OK) {
        SSL_CTX_free(context);
        return NULL;
    }
    return context;
}
