/* Logging in by a signature. The access key id is a token's name; see signing_key.h for its secret.
 */
#ifndef BROKER_HTTP_SQS_LOGIN_H
#define BROKER_HTTP_SQS_LOGIN_H

#include "broker/call/session.h"
#include "broker/http/sqs/signature.h"

/* The key of a connection's last signature, as making one takes five hashes. Start it zeroed. */
struct key_cache {
    struct buffer inputs; /* all that it was made from */
    struct digest key;
};

/* Both run outside a change. */

bool signature_check_key_id(const struct signature *signature, struct session *session,
                            struct fault *fault);

bool signature_log_in(const struct signature *signature, const struct message *message,
                      struct session *session, struct key_cache *cache, struct hasher *hasher,
                      struct fault *fault);

#endif
