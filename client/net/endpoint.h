/* Finding the broker: the program's settings, then the environment, then client.conf. */
#ifndef CLIENT_NET_ENDPOINT_H
#define CLIENT_NET_ENDPOINT_H

#include "client/handle/settings.h"
#include "common/address.h"
#include "common/paths.h"

#define TOKEN_BYTES_MAX 1024
#define ADDRESSES_MAX   32

struct endpoint {
    struct address addresses[ADDRESSES_MAX];
    size_t address_count; /* at least 1 */
    bool plaintext;
    struct path ca;          /* empty for the system's roots */
    struct path certificate; /* empty if there is none */
    struct path key;
    char server_name[HOST_SIZE];                 /* empty to verify each broker for its own host */
    char client_name[CLIENT_NAME_BYTES_MAX + 1]; /* empty if there is none */
    char token[TOKEN_BYTES_MAX + 1];             /* empty if there is none */
    bool has_login_file; /* a token file or a certificate, which can be replaced at any time */
};

/*
 * Reads the environment and the files anew. A client.conf that does not exist is UNREACHABLE, since
 * a broker that is starting is about to write it.
 */
blockq_status endpoint_find(struct endpoint *endpoint, const struct settings *settings,
                            struct failure *failure);

#endif
