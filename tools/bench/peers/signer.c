#include "tools/bench/peers/signer.h"

#include <openssl/core_names.h>
#include <openssl/evp.h>
#include <openssl/sha.h>

#include "common/clock.h"
#include "common/text.h"

#define ALGORITHM      "AWS4-HMAC-SHA256"
#define CONTENT_TYPE   "application/x-amz-json-1.0"
#define SIGNED_HEADERS "content-type;host;x-amz-date;x-amz-target"
#define DATE_DIGITS    8

struct digest {
    unsigned char bytes[SHA256_DIGEST_LENGTH];
    char hex[2 * SHA256_DIGEST_LENGTH + 1];
};

static bool fetch_algorithms(struct signer *signer)
{
    OSSL_PARAM parameters[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, (char[]){"SHA256"}, 0),
        OSSL_PARAM_construct_end(),
    };
    EVP_MAC *hmac = EVP_MAC_fetch(NULL, "HMAC", NULL);
    signer->mac = hmac != NULL ? EVP_MAC_CTX_new(hmac) : NULL;
    signer->sha256 = EVP_MD_fetch(NULL, "SHA256", NULL);
    signer->hash = EVP_MD_CTX_new();
    EVP_MAC_free(hmac);
    return signer->mac != NULL && signer->sha256 != NULL && signer->hash != NULL &&
           EVP_MAC_CTX_set_params(signer->mac, parameters) == 1;
}

static void add_hex(struct digest *digest)
{
    text_to_hex(slice_at(digest->bytes, sizeof digest->bytes), digest->hex);
    digest->hex[sizeof digest->hex - 1] = '\0';
}

static bool hash(struct signer *signer, struct slice text, struct digest *digest)
{
    bool is_done = EVP_DigestInit_ex2(signer->hash, signer->sha256, NULL) == 1 &&
                   EVP_DigestUpdate(signer->hash, text.data, text.size) == 1 &&
                   EVP_DigestFinal_ex(signer->hash, digest->bytes, NULL) == 1;
    add_hex(digest);
    return is_done;
}

static bool set_key(struct signer *signer, struct slice key)
{
    return EVP_MAC_init(signer->mac, (const unsigned char *)key.data, key.size, NULL) == 1;
}

/* With the key that was last set. */
static bool sign(struct signer *signer, struct slice text, struct digest *digest)
{
    size_t size = 0;
    bool is_done = EVP_MAC_init(signer->mac, NULL, 0, NULL) == 1 &&
                   EVP_MAC_update(signer->mac, (const unsigned char *)text.data, text.size) == 1 &&
                   EVP_MAC_final(signer->mac, digest->bytes, &size, sizeof digest->bytes) == 1;
    add_hex(digest);
    return is_done;
}

static struct buffer *emptied(struct buffer *buffer)
{
    buffer_truncate(buffer, 0);
    return buffer;
}

/* Each part of the scope is signed with the key so far, which gives the next key. */
static bool derive_key(struct signer *signer)
{
    buffer_format(emptied(&signer->scope), "%.*s/%s/sqs/aws4_request", DATE_DIGITS, signer->stamp,
                  signer->region);
    buffer_format(emptied(&signer->scratch), "AWS4%s", signer->secret);
    bool is_done = !signer->scope.failed && !signer->scratch.failed &&
                   set_key(signer, buffer_slice(&signer->scratch));
    for (struct slice rest = buffer_slice(&signer->scope); is_done && rest.size > 0;) {
        struct digest key = {0};
        is_done = sign(signer, text_take_until(&rest, '/'), &key) &&
                  set_key(signer, slice_at(key.bytes, sizeof key.bytes));
    }
    return is_done;
}

static bool update_time(struct signer *signer)
{
    time_t now = (time_t)(clock_wall_us() / US_PER_SECOND);
    if (now == signer->second) {
        return true;
    }
    bool is_same_day = now / SECONDS_PER_DAY == signer->second / SECONDS_PER_DAY;
    struct tm date;
    strftime(signer->stamp, sizeof signer->stamp, "%Y%m%dT%H%M%SZ", gmtime_r(&now, &date));
    signer->second = now;
    return is_same_day || derive_key(signer);
}

static bool sign_request(struct signer *signer, const char *action, struct slice body,
                         struct digest *digest)
{
    struct buffer *text = &signer->scratch;
    if (!hash(signer, body, digest)) {
        return false;
    }
    buffer_format(emptied(text),
                  "POST\n/\n\n"
                  "content-type:" CONTENT_TYPE "\n"
                  "host:%s\n"
                  "x-amz-date:%s\n"
                  "x-amz-target:AmazonSQS.%s\n"
                  "\n" SIGNED_HEADERS "\n%s",
                  signer->host, signer->stamp, action, digest->hex);
    if (text->failed || !hash(signer, buffer_slice(text), digest)) {
        return false;
    }
    buffer_format(emptied(text), ALGORITHM "\n%s\n%s\n%s", signer->stamp, signer->scope.data,
                  digest->hex);
    return !text->failed && sign(signer, buffer_slice(text), digest);
}

bool signer_write_request(struct signer *signer, const char *action, struct slice body,
                          struct buffer *out)
{
    struct digest signature = {0};
    if ((signer->mac == NULL && !fetch_algorithms(signer)) || !update_time(signer) ||
        !sign_request(signer, action, body, &signature)) {
        return false;
    }
    buffer_format(out,
                  "POST / HTTP/1.1\r\n"
                  "Host: %s\r\n"
                  "Content-Type: " CONTENT_TYPE "\r\n"
                  "Content-Length: %zu\r\n"
                  "X-Amz-Date: %s\r\n"
                  "X-Amz-Target: AmazonSQS.%s\r\n"
                  "Authorization: " ALGORITHM " Credential=%s/%s, "
                  "SignedHeaders=" SIGNED_HEADERS ", Signature=%s\r\n\r\n",
                  signer->host, body.size, signer->stamp, action, signer->key_id,
                  signer->scope.data, signature.hex);
    buffer_append(out, body.data, body.size);
    return !out->failed;
}

void signer_free(struct signer *signer)
{
    EVP_MD_free(signer->sha256);
    EVP_MD_CTX_free(signer->hash);
    EVP_MAC_CTX_free(signer->mac);
    buffer_free(&signer->scope);
    buffer_free(&signer->scratch);
}
