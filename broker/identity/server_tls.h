/* The broker's side of TLS, from certificates that it generates or from the operator's own. */
#ifndef BROKER_IDENTITY_SERVER_TLS_H
#define BROKER_IDENTITY_SERVER_TLS_H

#include "broker/identity/certificate.h"

/* The broker warns this long before an operator's own certificate expires. */
#define EXPIRY_WARNING_DAYS 14

/* Start it zeroed. The caller frees the context. */
struct server_tls {
    SSL_CTX *context;     /* NULL for plaintext */
    struct path ca;       /* for clients to trust; empty for the system's CAs */
    char name[HOST_SIZE]; /* for clients to verify; empty for the host that they connect to */
};

/*
 * Uses the certificates in the data folder, and creates or reissues them as needed. The caller
 * holds the folder's lock. A crash at any point leaves files that the next call can go on from.
 * A read-only broker needs the CA to be there, and keeps what it issues in memory.
 * A renewal never makes a new CA, which no client would trust.
 */
enum status server_tls_open_generated(struct server_tls *tls, const struct config *config,
                                      bool is_renewal, struct error *error);

/* A generated certificate is replaced when it has fewer days left than this. */
int server_tls_renewal_days(const struct config *config);

/* Uses tls-cert and tls-key, after checking that clients can accept them. It writes no file. */
enum status server_tls_open_own(struct server_tls *tls, const struct config *config,
                                struct error *error);

/*
 * Has the server ask for a client's certificate, unless `authorities` is empty. A client may go on
 * without one; one that it does present must come from those CAs, or the handshake fails.
 */
enum status server_tls_trust_clients(struct server_tls *tls, const struct credential *authorities,
                                     struct error *error);

#endif
