/* Proving who a client is, and noticing when that has ended. All of it belongs in a change. */
#ifndef BROKER_ACCESS_LOGIN_H
#define BROKER_ACCESS_LOGIN_H

#include "broker/call/session.h"
#include "store/model/accounts/account.h"

#define ADMIN_NAME "admin"

/* The token's name, a dot, and 256 random bits in hex. */
#define SECRET_SIZE (ACCOUNT_NAME_BYTES_MAX + sizeof "." + 64)

/* Whose secret is in admin.token. It is not in the store, and its id is 0. */
const struct account *login_admin(void);

/* Draws a secret for the account's name, and sets its hash. False if there is no randomness. */
bool login_new_secret(struct account *account, char secret[SECRET_SIZE]);

/* False leaves the session as it was, or killed if the broker has no slot for it. */
bool login_with_secret(struct session *session, struct slice secret);
bool login_with_certificate(struct session *session, struct slice common_name);

/* If the token was revoked or has expired, fails the change with NOAUTH and ends the session. */
bool login_check(struct session *session);

#endif
