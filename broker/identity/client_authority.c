#include "broker/identity/client_authority.h"

#include "common/tls.h"

/* Once clients are verified, OpenSSL fails every resumption unless sessions have such a label. */
static const unsigned char SESSION_LABEL[] = "blockqd";

/* A resumption verifies nothing and earns a fresh ticket, so it could outlive its certificate. */
static SSL_TICKET_RETURN judge_ticket(SSL *connection, SSL_SESSION *session,
                                      const unsigned char *key_name, size_t key_name_size,
                                      SSL_TICKET_STATUS status, void *context)
{
    (void)connection;
    (void)key_name;
    (void)key_name_size;
    (void)context;
    if (status != SSL_TICKET_SUCCESS && status != SSL_TICKET_SUCCESS_RENEW) {
        return SSL_TICKET_RETURN_IGNORE_RENEW;
    }

    struct credential peer = {.certificate = SSL_SESSION_get0_peer(session)};
    if (peer.certificate != NULL && !credential_lasts(&peer, 0)) {
        return SSL_TICKET_RETURN_IGNORE_RENEW;
    }
    return status == SSL_TICKET_SUCCESS ? SSL_TICKET_RETURN_USE : SSL_TICKET_RETURN_USE_RENEW;
}

static bool add_authority(SSL_CTX *context, X509_STORE *trusted, X509 *authority)
{
    return X509_STORE_add_cert(trusted, authority) && SSL_CTX_add_client_CA(context, authority);
}

enum status client_authority_trust(SSL_CTX *context, const struct credential *authorities,
                                   struct error *error)
{
    X509_STORE *trusted = X509_STORE_new();
    bool added = trusted != NULL && add_authority(context, trusted, authorities->certificate);
    for (int i = 0; added && i < sk_X509_num(authorities->issuers); i++) {
        added = add_authority(context, trusted, sk_X509_value(authorities->issuers, i));
    }

    /* With a partial chain, an intermediate CA can be trusted without all else under its root. */
    bool set_up = added && X509_STORE_set_flags(trusted, X509_V_FLAG_PARTIAL_CHAIN) &&
                  SSL_CTX_set1_verify_cert_store(context, trusted) &&
                  SSL_CTX_set_session_id_context(context, SESSION_LABEL, sizeof SESSION_LABEL) &&
                  SSL_CTX_set_session_ticket_cb(context, NULL, judge_ticket, NULL);
    X509_STORE_free(trusted);
    if (!set_up) {
        return tls_error(error, STATUS_IOERR, "cannot set up the check of client certificates");
    }
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    return STATUS_OK;
}
