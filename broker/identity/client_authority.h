/* The authority whose certificates clients may log in with. */
#ifndef BROKER_IDENTITY_CLIENT_AUTHORITY_H
#define BROKER_IDENTITY_CLIENT_AUTHORITY_H

#include "broker/identity/credential.h"

/*
 * Makes a server ask for a certificate. A client may go on without one; one that it does present
 * must come from a certificate in `authorities`, or the handshake fails.
 */
enum status client_authority_trust(SSL_CTX *context, const struct credential *authorities,
                                   struct error *error);

#endif
