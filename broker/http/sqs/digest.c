#include "broker/http/sqs/digest.h"

#include <openssl/core_names.h>
#include <openssl/evp.h>

#include "common/text.h"

void hasher_begin(struct hasher *hasher, enum digest_kind kind)
{
    /* MD5 is only a checksum here, so a system that forbids it for security may use it. */
    if (hasher->methods[kind] == NULL) {
        hasher->methods[kind] = kind == DIGEST_MD5 ? EVP_MD_fetch(NULL, "MD5", "-fips")
                                                   : EVP_MD_fetch(NULL, "SHA256", NULL);
    }
    if (hasher->context == NULL) {
        hasher->context = EVP_MD_CTX_new();
    }
    hasher->failed = hasher->failed || hasher->methods[kind] == NULL || hasher->context == NULL ||
                     EVP_DigestInit_ex2(hasher->context, hasher->methods[kind], NULL) != 1;
}

void hasher_add(struct hasher *hasher, struct slice bytes)
{
    hasher->failed =
        hasher->failed || EVP_DigestUpdate(hasher->context, bytes.data, bytes.size) != 1;
}

static void finish(const struct hasher *hasher, struct digest *digest, size_t size)
{
    digest->size = hasher->failed ? 0 : size;
    text_to_hex(slice_at(digest->bytes, digest->size), digest->hex);
}

struct digest hasher_end(struct hasher *hasher)
{
    struct digest digest = {0};
    unsigned size = 0;
    hasher->failed =
        hasher->failed || EVP_DigestFinal_ex(hasher->context, digest.bytes, &size) != 1;
    finish(hasher, &digest, size);
    return digest;
}

struct digest hasher_hash(struct hasher *hasher, enum digest_kind kind, struct slice bytes)
{
    hasher_begin(hasher, kind);
    hasher_add(hasher, bytes);
    return hasher_end(hasher);
}

static EVP_MAC_CTX *new_mac(void)
{
    OSSL_PARAM parameters[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, (char[]){"SHA256"}, 0),
        OSSL_PARAM_construct_end(),
    };
    EVP_MAC *method = EVP_MAC_fetch(NULL, "HMAC", NULL);
    EVP_MAC_CTX *mac = method != NULL ? EVP_MAC_CTX_new(method) : NULL;
    EVP_MAC_free(method);
    if (mac != NULL && EVP_MAC_CTX_set_params(mac, parameters) != 1) {
        EVP_MAC_CTX_free(mac);
        return NULL;
    }
    return mac;
}

struct digest hasher_sign(struct hasher *hasher, struct slice key, struct slice bytes)
{
    struct digest digest = {0};
    size_t size = 0;
    if (hasher->mac == NULL) {
        hasher->mac = new_mac();
    }
    hasher->failed =
        hasher->failed || hasher->mac == NULL ||
        EVP_MAC_init(hasher->mac, (const unsigned char *)key.data, key.size, NULL) != 1 ||
        EVP_MAC_update(hasher->mac, (const unsigned char *)bytes.data, bytes.size) != 1 ||
        EVP_MAC_final(hasher->mac, digest.bytes, &size, sizeof digest.bytes) != 1;
    finish(hasher, &digest, size);
    return digest;
}

void hasher_free(struct hasher *hasher)
{
    for (enum digest_kind kind = 0; kind < DIGEST_KIND_COUNT; kind++) {
        EVP_MD_free(hasher->methods[kind]);
    }
    EVP_MD_CTX_free(hasher->context);
    EVP_MAC_CTX_free(hasher->mac);
    *hasher = (struct hasher){0};
}
