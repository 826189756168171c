#include "broker/identity/certificate.h"

#include <ifaddrs.h>
#include <inttypes.h>
#include <netdb.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/rand.h>
#include <openssl/x509v3.h>
#include <stdio.h>
#include <unistd.h>

#include "common/buffer.h"
#include "common/clock.h"
#include "common/disk.h"
#include "common/pem.h"
#include "common/tls.h"

void credential_free(struct credential *credential)
{
    X509_free(credential->certificate);
    sk_X509_pop_free(credential->issuers, X509_free);
    EVP_PKEY_free(credential->key);
    *credential = (struct credential){0};
}

enum status credential_read_certificates(struct credential *credential, const char *path,
                                         struct error *error)
{
    return pem_read_chain(path, &credential->certificate, &credential->issuers, error);
}

enum status credential_read(struct credential *credential, const char *certificate_path,
                            const char *key_path, struct error *error)
{
    if (credential_read_certificates(credential, certificate_path, error) != STATUS_OK) {
        return error->status;
    }
    return pem_read_key(key_path, credential->certificate, certificate_path, &credential->key,
                        error);
}

enum status credential_write(const char *path, X509 *certificate, EVP_PKEY *key,
                             struct error *error)
{
    BIO *pem = BIO_new(BIO_s_mem());
    if (pem == NULL || (certificate != NULL && !PEM_write_bio_X509(pem, certificate)) ||
        (key != NULL && !PEM_write_bio_PrivateKey(pem, key, NULL, NULL, 0, NULL, NULL))) {
        BIO_free(pem);
        return tls_error(error, STATUS_IOERR, "cannot encode %s", path);
    }

    char *text = NULL;
    long size = BIO_get_mem_data(pem, &text);
    enum status status = disk_replace_file(path, slice_at(text, (size_t)size), error);
    BIO_free(pem);
    return status;
}

bool credential_covers(const struct credential *credential, const char *host)
{
    if (address_is_ip(host)) {
        return X509_check_ip_asc(credential->certificate, host, 0) == 1;
    }
    struct host bare = address_without_final_dot(host);
    return X509_check_host(credential->certificate, host, 0, 0, NULL) == 1 ||
           X509_check_host(credential->certificate, bare.text, 0, 0, NULL) == 1;
}

bool certificate_lasts(const X509 *certificate, int days)
{
    time_t then = time(NULL) + (time_t)days * SECONDS_PER_DAY;
    return X509_cmp_time(X509_get0_notAfter(certificate), &then) > 0;
}

enum status credential_verify(const struct credential *credential, const char *ca_path,
                              struct error *error)
{
    X509_STORE *trusted = X509_STORE_new();
    X509_STORE_CTX *check = X509_STORE_CTX_new();
    enum status status = trusted == NULL || check == NULL ? error_no_memory(error)
                                                          : pem_trust(trusted, ca_path, error);
    if (status == STATUS_OK &&
        (!X509_STORE_CTX_init(check, trusted, credential->certificate, credential->issuers) ||
         !X509_STORE_CTX_set_default(check, "ssl_server"))) {
        status = tls_error(error, STATUS_IOERR, "cannot set up the check");
    }
    if (status == STATUS_OK && X509_verify_cert(check) != 1) {
        status = error_set(error, STATUS_INVALID, "%s",
                           X509_verify_cert_error_string(X509_STORE_CTX_get_error(check)));
    }
    X509_STORE_CTX_free(check);
    X509_STORE_free(trusted);
    ERR_clear_error();
    return status;
}

enum status credential_serve(const struct credential *credential, SSL_CTX **context,
                             struct error *error)
{
    SSL_CTX *made = tls_context_new(TLS_server_method(), error);
    if (made == NULL) {
        return error->status;
    }
    if (!SSL_CTX_use_cert_and_key(made, credential->certificate, credential->key,
                                  credential->issuers, 1)) {
        SSL_CTX_free(made);
        return tls_error(error, STATUS_INVALID, "cannot serve the certificate");
    }
    *context = made;
    return STATUS_OK;
}

/* Leaves out what no certificate can name, such as a link-local address with its interface. */
static void add_host(struct hosts *hosts, const char *host)
{
    for (size_t i = 0; i < hosts->count; i++) {
        if (strcasecmp(hosts->names[i], host) == 0) {
            return;
        }
    }
    if (hosts->count < HOSTS_MAX && address_is_host(host)) {
        snprintf(hosts->names[hosts->count++], HOST_SIZE, "%s", host);
    }
}

/* Some clients drop a name's final dot before they check it, and some keep it. */
static void add_given(struct hosts *hosts, const char *host)
{
    add_host(hosts, host);
    add_host(hosts, address_without_final_dot(host).text);
}

static void add_interface(struct hosts *hosts, const struct sockaddr *address)
{
    if (address == NULL || (address->sa_family != AF_INET && address->sa_family != AF_INET6)) {
        return;
    }
    socklen_t size =
        address->sa_family == AF_INET ? sizeof(struct sockaddr_in) : sizeof(struct sockaddr_in6);
    char host[HOST_SIZE];
    if (getnameinfo(address, size, host, sizeof host, NULL, 0, NI_NUMERICHOST) == 0) {
        add_host(hosts, host);
    }
}

/* A sandbox may hide either, which is no reason not to start: loopback still works. */
static void add_machine(struct hosts *hosts)
{
    char name[HOST_SIZE] = "";
    if (gethostname(name, sizeof name - 1) == 0) {
        add_host(hosts, name);
    }

    struct ifaddrs *interfaces = NULL;
    if (getifaddrs(&interfaces) == 0) {
        for (const struct ifaddrs *each = interfaces; each != NULL; each = each->ifa_next) {
            add_interface(hosts, each->ifa_addr);
        }
        freeifaddrs(interfaces);
    }
}

static void add_listener(struct hosts *hosts, const char *host)
{
    if (config_is_wildcard(host)) {
        add_machine(hosts);
    } else {
        add_given(hosts, host);
    }
}

void hosts_list(struct hosts *hosts, const struct config *config)
{
    hosts->count = 0;
    add_host(hosts, "localhost");
    add_host(hosts, LOOPBACK_IPV4);
    add_host(hosts, LOOPBACK_IPV6);
    for (size_t i = 0; i < config->tls_names.count; i++) {
        add_given(hosts, config->tls_names.names[i]);
    }
    add_listener(hosts, config->listen.host);
    add_listener(hosts, config->http.host);
    add_listener(hosts, config->cluster.advertise.host);
}

#define CURVE       "P-256"
#define SERIAL_BITS 127

/* A client whose clock runs behind must not find a new certificate "not yet valid". */
#define BACKDATE_DAYS 3

struct extension {
    int id;
    const char *value; /* as OpenSSL's configuration files write it */
};

/* The issuer is NULL for a certificate that signs itself. */
struct certificate_spec {
    const char *common_name;
    int days;
    const struct extension *extensions; /* the last is zeroed */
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

static bool add_extensions(X509 *certificate, X509 *issuer, const struct certificate_spec *spec)
{
    X509V3_CTX context = {0};
    X509V3_set_ctx(&context, issuer, certificate, NULL, NULL, 0);

    bool added = true;
    for (const struct extension *wanted = spec->extensions; added && wanted->value != NULL;
         wanted++) {
        X509_EXTENSION *extension = X509V3_EXT_nconf_nid(NULL, &context, wanted->id, wanted->value);
        added = extension != NULL && X509_add_ext(certificate, extension, -1);
        X509_EXTENSION_free(extension);
    }
    return added;
}

static enum status make_certificate(const struct certificate_spec *spec, struct credential *made,
                                    struct error *error)
{
    made->key = EVP_EC_gen(CURVE);
    made->certificate = X509_new();

    X509 *certificate = made->certificate;
    const struct credential *issuer = spec->issuer != NULL ? spec->issuer : made;
    bool done = made->key != NULL && certificate != NULL &&
                X509_set_version(certificate, X509_VERSION_3) && set_random_serial(certificate) &&
                set_validity(certificate, spec->days) &&
                set_names(certificate, spec->common_name, issuer->certificate) &&
                X509_set_pubkey(certificate, made->key) &&
                add_extensions(certificate, issuer->certificate, spec) &&
                X509_sign(certificate, issuer->key, EVP_sha256()) > 0;
    return done ? STATUS_OK : tls_error(error, STATUS_IOERR, "cannot make a certificate");
}

enum status authority_create(struct credential *authority, struct error *error)
{
    static const struct extension EXTENSIONS[] = {
        {.id = NID_basic_constraints, .value = "critical,CA:TRUE,pathlen:0"},
        {.id = NID_key_usage, .value = "critical,keyCertSign,cRLSign"},
        {.id = NID_subject_key_identifier, .value = "hash"},
        {0},
    };

    /* A name of its own lets a client keep the CAs of several brokers in one file. */
    uint64_t suffix = 0;
    if (RAND_bytes((unsigned char *)&suffix, sizeof suffix) != 1) {
        return tls_error(error, STATUS_IOERR, "cannot get random bytes");
    }
    char name[sizeof "blockq CA 0123456789abcdef"];
    snprintf(name, sizeof name, "blockq CA %016" PRIx64, suffix);

    struct certificate_spec spec = {
        .common_name = name, .days = AUTHORITY_DAYS, .extensions = EXTENSIONS};
    return make_certificate(&spec, authority, error);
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
        {0},
    };
    struct certificate_spec spec = {
        .common_name = "blockq broker",
        .days = days,
        .extensions = extensions,
        .issuer = authority,
    };
    enum status status =
        names.failed ? error_no_memory(error) : make_certificate(&spec, server, error);
    buffer_free(&names);
    return status;
}
