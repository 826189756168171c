#include "broker/identity/authority.h"

#include <inttypes.h>
#include <openssl/rand.h>
#include <openssl/x509v3.h>
#include <stdio.h>

#include "common/buffer.h"
#include "common/tls.h"

#define CURVE       "P-256"
#define SERIAL_BITS 127

/* A client whose clock runs behind must not find a new certificate "not yet valid". */
#define BACKDATE_DAYS 3

struct extension {
    int id;
    const char *value; /* as OpenSSL's configuration files write it */
};

/* The issuer is NULL for a certificate that signs itself. */
struct request {
    const char *common_name;
    int days;
    const struct extension *extensions;
    size_t extension_count;
    const struct credential *issuer;
};

static bool set_random_serial(X509 *certificate)
{
    BIGNUM *serial = BN_new();
    bool done = serial != NULL &&
                BN_rand(serial, SERIAL_BITS, BN_RAND_TOP_ONE, BN_RAND_BOTTOM_ANY) &&
                BN_to_ASN1_INTEGER(serial, X509_get_serialNumber(certificate)) != NULL;
    BN_free(serial);
    return done;
}

static bool set_validity(X509 *certificate, int days)
{
    return X509_time_adj_ex(X509_getm_notBefore(certificate), -BACKDATE_DAYS, 0, NULL) != NULL &&
           X509_time_adj_ex(X509_getm_notAfter(certificate), days, 0, NULL) != NULL;
}

static bool set_names(X509 *certificate, const char *common_name, const X509 *issuer)
{
    return X509_NAME_add_entry_by_NID(X509_get_subject_name(certificate), NID_commonName,
                                      MBSTRING_UTF8, (const unsigned char *)common_name, -1, -1,
                                      0) &&
           X509_set_issuer_name(certificate, X509_get_subject_name(issuer));
}

static bool add_extensions(X509 *certificate, X509 *issuer, const struct request *request)
{
    X509V3_CTX context = {0};
    X509V3_set_ctx(&context, issuer, certificate, NULL, NULL, 0);

    bool added = true;
    for (size_t i = 0; added && i < request->extension_count; i++) {
        const struct extension *wanted = &request->extensions[i];
        X509_EXTENSION *extension = X509V3_EXT_nconf_nid(NULL, &context, wanted->id, wanted->value);
        added = extension != NULL && X509_add_ext(certificate, extension, -1);
        X509_EXTENSION_free(extension);
    }
    return added;
}

static enum status make(const struct request *request, struct credential *made, struct error *error)
{
    made->key = EVP_EC_gen(CURVE);
    made->certificate = X509_new();

    X509 *certificate = made->certificate;
    const struct credential *issuer = request->issuer != NULL ? request->issuer : made;
    bool done = made->key != NULL && certificate != NULL &&
                X509_set_version(certificate, X509_VERSION_3) && set_random_serial(certificate) &&
                set_validity(certificate, request->days) &&
                set_names(certificate, request->common_name, issuer->certificate) &&
                X509_set_pubkey(certificate, made->key) &&
                add_extensions(certificate, issuer->certificate, request) &&
                X509_sign(certificate, issuer->key, EVP_sha256()) > 0;
    return done ? STATUS_OK : tls_error(error, STATUS_IOERR, "cannot make a certificate");
}

enum status authority_create(struct credential *authority, struct error *error)
{
    static const struct extension EXTENSIONS[] = {
        {.id = NID_basic_constraints, .value = "critical,CA:TRUE,pathlen:0"},
        {.id = NID_key_usage, .value = "critical,keyCertSign,cRLSign"},
        {.id = NID_subject_key_identifier, .value = "hash"},
    };

    /* A name of its own lets a client keep the CAs of several brokers in one file. */
    uint64_t suffix = 0;
    if (RAND_bytes((unsigned char *)&suffix, sizeof suffix) != 1) {
        return tls_error(error, STATUS_IOERR, "cannot get random bytes");
    }
    char name[sizeof "blockq CA 0123456789abcdef"];
    snprintf(name, sizeof name, "blockq CA %016" PRIx64, suffix);

    struct request request = {
        .common_name = name,
        .days = AUTHORITY_DAYS,
        .extensions = EXTENSIONS,
        .extension_count = COUNT_OF(EXTENSIONS),
    };
    return make(&request, authority, error);
}

enum status authority_extend(struct credential *authority, struct error *error)
{
    X509 *certificate = authority->certificate;
    bool done = set_random_serial(certificate) && set_validity(certificate, AUTHORITY_DAYS) &&
                X509_sign(certificate, authority->key, EVP_sha256()) > 0;
    return done ? STATUS_OK : tls_error(error, STATUS_IOERR, "cannot sign the CA's certificate");
}

enum status authority_issue(const struct credential *authority, const struct hosts *hosts, int days,
                            struct credential *server, struct error *error)
{
    struct buffer names = {0};
    for (size_t i = 0; i < hosts->count; i++) {
        const char *host = hosts->names[i];
        buffer_format(&names, "%s%s:%s", i == 0 ? "" : ",", address_is_ip(host) ? "IP" : "DNS",
                      host);
    }

    const struct extension extensions[] = {
        {.id = NID_basic_constraints, .value = "critical,CA:FALSE"},
        {.id = NID_key_usage, .value = "critical,digitalSignature"},
        {.id = NID_ext_key_usage, .value = "serverAuth"},
        {.id = NID_subject_key_identifier, .value = "hash"},
        {.id = NID_authority_key_identifier, .value = "keyid:always"},
        {.id = NID_subject_alt_name, .value = names.data},
    };
    struct request request = {
        .common_name = "blockq broker",
        .days = days,
        .extensions = extensions,
        .extension_count = COUNT_OF(extensions),
        .issuer = authority,
    };
    enum status status = names.failed ? error_no_memory(error) : make(&request, server, error);
    buffer_free(&names);
    return status;
}
