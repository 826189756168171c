#include "broker/identity/credential.h"

#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>

#include "common/address.h"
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
    struct host bare = address_without_final_dot(host);
    return X509_check_host(credential->certificate, host, 0, 0, NULL) == 1 ||
           X509_check_host(credential->certificate, bare.text, 0, 0, NULL) == 1;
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

    enum status status = pem_trust(trusted, ca_path, error);
    if (status == STATUS_OK) {
        status = verify_against(credential, trusted, error);
    }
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
