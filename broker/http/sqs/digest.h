/* The hashes that SQS calls for. OpenSSL is slow to look one up, so a connection keeps its own. */
#ifndef BROKER_HTTP_SQS_DIGEST_H
#define BROKER_HTTP_SQS_DIGEST_H

#include <openssl/types.h>

#include "common/slice.h"

#define DIGEST_BYTES_MAX 32

enum digest_kind {
    DIGEST_MD5,
    DIGEST_SHA256,
    DIGEST_KIND_COUNT,
};

/* Start it zeroed. It makes one hash at a time. */
struct hasher {
    EVP_MD *methods[DIGEST_KIND_COUNT];
    EVP_MD_CTX *context;
    EVP_MAC_CTX *mac;
    bool failed; /* as for lack of memory; its hashes are then empty, until this is cleared */
};

struct digest {
    size_t size;
    unsigned char bytes[DIGEST_BYTES_MAX];
    char hex[2 * DIGEST_BYTES_MAX];
};

static inline struct slice digest_hex(const struct digest *digest)
{
    return slice_at(digest->hex, 2 * digest->size);
}

void hasher_begin(struct hasher *hasher, enum digest_kind kind);
void hasher_add(struct hasher *hasher, struct slice bytes);
struct digest hasher_end(struct hasher *hasher);

/* All three at once. */
struct digest hasher_hash(struct hasher *hasher, enum digest_kind kind, struct slice bytes);

/* HMAC-SHA256. The key must not be empty. */
struct digest hasher_sign(struct hasher *hasher, struct slice key, struct slice bytes);

void hasher_free(struct hasher *hasher);

#endif
