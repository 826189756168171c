/* Writes requests in the JSON form of SQS, each with its own Signature Version 4. */
#ifndef TOOLS_BENCH_PEERS_SIGNER_H
#define TOOLS_BENCH_PEERS_SIGNER_H

#include <openssl/types.h>
#include <time.h>

#include "common/buffer.h"

/* Set the first four, which must outlive it, and zero the rest. */
struct signer {
    const char *host; /* with its port */
    const char *key_id;
    const char *secret;
    const char *region;

    EVP_MD *sha256;
    EVP_MD_CTX *hash;
    EVP_MAC_CTX *mac; /* it holds the signing key for the day of `stamp` */
    time_t second;
    char stamp[sizeof "20060102T150405Z"];
    struct buffer scope;
    struct buffer scratch;
};

/* Appends the whole HTTP request. False if OpenSSL fails, or memory runs out. */
bool signer_write_request(struct signer *signer, const char *action, struct slice body,
                          struct buffer *out);

void signer_free(struct signer *signer);

#endif
