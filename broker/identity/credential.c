#include "broker/identity/credential.h"

#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>

#include "common/address.h"
#include "common/clock.h"
#include "common/disk.h"
#include "common/text_file.h"
#include "common/tls.h"

void credential_free(struct credential *credential)
{
    X509_free(credential->certificate);
    sk_X509_pop_free(credential->issuers, X509_free);
    EVP_PKEY_free(credential->key);
    *credential = (struct credential){0};
}

/* Returns the file's text in memory, or NULL. */
static BIO *open_pem(const char *path, struct error *error)
{
    struct buffer text = {0};
    BIO *pem = NULL;
    if (text_file_read(path, PEM_FILE_BYTES_MAX, &text, error) == STATUS_OK) {
        pem = BIO_new(BIO_s_mem());
        if (pem == NULL || BIO_write(pem, text.data, (int)text.size) != (int)text.size) {
            error_no_memory(error);
            BIO_free(pem);
            pem = NULL;
        }
        OPENSSL_cleanse(text.data, text.size);
    }
    buffer_free(&text);
    return pem;
}

static enum status read_chain(struct credential *credential, BIO *pem, const char *path,
                              struct error *error)
{
    credential->issuers = sk_X509_new_null();
    X509 *next = NULL;
    while ((next = PEM_read_bio_X509(pem, NULL, NULL, NULL)) != NULL) {
        if (sk_X509_push(credential->issuers, next) <= 0) {
            X509_free(next);
            return error_no_memory(error);
        }
    }
    if (ERR_GET_REASON(ERR_peek_last_error()) != PEM_R_NO_START_LINE) {
        return tls_error(error, STATUS_INVALID, "%s holds a damaged certificate", path);
    }
    ERR_clear_error();

    credential->certificate = sk_X509_shift(credential->issuers);
    if (credential->certificate == NULL) {
        return error_set(error, STATUS_INVALID, "%s holds no certificate in PEM form", path);
    }
    return STATUS_OK;
}

/* Without this, OpenSSL would wait at the terminal for a passphrase. */
static int refuse_passphrase(char *passphrase, int size, int writing, void *asked)
{
    (void)passphrase;
    (void)size;
    (void)writing;
    *(bool *)asked = true;
    return -1;
}

static enum status read_key(struct credential *credential, BIO *pem, const char *path,
                            struct error *error)
{
    bool encrypted = false;
    credential->key = PEM_read_bio_PrivateKey(pem, NULL, refuse_passphrase, &encrypted);
    ERR_clear_error();
    if (credential->key != NULL) {
        return STATUS_OK;
    }
    if (encrypted) {
        return error_set(error, STATUS_INVALID,
                         "the key in %s has a passphrase; take it off with 'openssl pkey'", path);
    }
    return error_set(error, STATUS_INVALID, "%s holds no private key in PEM form", path);
}

enum status credential_read_certificates(struct credential *credential, const char *path,
                                         struct error *error)
{
    BIO *pem = open_pem(path, error);
    enum status status = pem == NULL ? error->status : read_chain(credential, pem, path, error);
    BIO_free(pem);
    return status;
}

enum status credential_read(struct credential *credential, const char *certificate_path,
                            const char *key_path, struct error *error)
{
    enum status status = credential_read_certificates(credential, certificate_path, error);
    if (status != STATUS_OK) {
        return status;
    }

    BIO *pem = open_pem(key_path, error);
    status = pem == NULL ? error->status : read_key(credential, pem, key_path, error);
    BIO_free(pem);

    if (status == STATUS_OK && !X509_check_private_key(credential->certificate, credential->key)) {
        ERR_clear_error();
        return error_set(error, STATUS_INVALID,
                         "the key in %s does not match the first certificate in %s", key_path,
                         certificate_path);
    }
    return status;
}

/* The certificate or the key may be NULL. */
static enum status write_pem(const char *path, X509 *certificate, EVP_PKEY *key,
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

enum status credential_write(const struct credential *credential, const char *certificate_path,
                             const char *key_path, struct error *error)
{
    if (strcmp(certificate_path, key_path) == 0) {
        return write_pem(key_path, credential->certificate, credential->key, error);
    }
    if (write_pem(key_path, NULL, credential->key, error) != STATUS_OK) {
        return error->status;
    }
    return credential_write_certificate(credential, certificate_path, error);
}

enum status credential_write_certificate(const struct credential *credential, const char *path,
                                         struct error *error)
{
    return write_pem(path, credential->certificate, NULL, error);
}

bool credential_covers(const struct credential *credential, const char *host)
{
    if (address_is_ip(host)) {
        return X509_check_ip_asc(credential->certificate, host, 0) == 1;
    }
    return X509_check_host(credential->certificate, host, 0, 0, NULL) == 1;
}

bool credential_lasts(const struct credential *credential, int days)
{
    time_t then = time(NULL) + (time_t)days * SECONDS_PER_DAY;
    return X509_cmp_time(X509_get0_notAfter(credential->certificate), &then) > 0;
}

uint64_t credential_expiry_us(const struct credential *credential)
{
    return tls_certificate_end_s(credential->certificate) * US_PER_SECOND;
}

static enum status verify_against(const struct credential *credential, X509_STORE *trusted,
                                  struct error *error)
{
    enum status status = STATUS_OK;
    X509_STORE_CTX *check = X509_STORE_CTX_new();
    if (check == NULL ||
        !X509_STORE_CTX_init(check, trusted, credential->certificate, credential->issuers) ||
        !X509_STORE_CTX_set_default(check, "ssl_server")) {
        status = tls_error(error, STATUS_IOERR, "cannot set up the check");
    } else if (X509_verify_cert(check) != 1) {
        status = error_set(error, STATUS_INVALID, "%s",
                           X509_verify_cert_error_string(X509_STORE_CTX_get_error(check)));
    }
    X509_STORE_CTX_free(check);
    return status;
}

enum status credential_verify(const struct credential *credential, const char *ca_path,
                              struct error *error)
{
    X509_STORE *trusted = X509_STORE_new();
    if (trusted == NULL) {
        return error_no_memory(error);
    }

    int loaded = ca_path[0] == '\0' ? X509_STORE_set_default_paths(trusted)
                                    : X509_STORE_load_file(trusted, ca_path);
    enum status status = loaded ? verify_against(credential, trusted, error)
                                : tls_error(error, STATUS_INVALID, "cannot read the CA");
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
