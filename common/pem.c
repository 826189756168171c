#include "common/pem.h"

#include <openssl/err.h>
#include <openssl/pem.h>

#include "common/text.h"
#include "common/text_file.h"
#include "common/tls.h"

#define DASHES     "-----"
#define BEGIN_MARK DASHES "BEGIN "
#define END_MARK   DASHES "END "

/* The first byte of a certificate or a key in DER, and of a PKCS #12 file. */
#define DER_SEQUENCE 0x30

static const char *find(struct slice text, const char *wanted)
{
    return text.size == 0 ? NULL : memmem(text.data, text.size, wanted, strlen(wanted));
}

/* A line ends after a closing mark too, as `cat` joins files that lack a final line break. */
static struct slice take_line(struct slice *text)
{
    struct slice rest = *text;
    struct slice line = text_file_trim(text_take_line(&rest));
    const char *next = find(line, BEGIN_MARK);
    if (next != NULL && slice_starts_with(line, slice_of(END_MARK))) {
        line.size = (size_t)(next - line.data);
        rest = slice_after(*text, (size_t)(next - text->data));
    }
    *text = rest;
    return text_file_trim(line);
}

static enum status copy_lines(struct slice text, BIO *pem, const char *path, struct error *error)
{
    if (text.size > 0 && text.data[0] == DER_SEQUENCE && !text_is_utf8(text) &&
        find(text, BEGIN_MARK) == NULL) {
        return error_set(error, STATUS_INVALID,
                         "%s is DER or PKCS #12, not PEM; convert it with 'openssl x509', 'openssl "
                         "pkey' or 'openssl pkcs12'",
                         path);
    }

    /* To OpenSSL an empty line ends a key's headers, and is a fault anywhere else. */
    bool follows_header = false;
    while (text.size > 0) {
        struct slice line = take_line(&text);
        if (slice_starts_with(line, slice_of(BEGIN_MARK)) && find(line, END_MARK) != NULL) {
            return error_set(error, STATUS_INVALID,
                             "%s has lost its line breaks; BEGIN and END need lines of their own",
                             path);
        }
        if ((line.size > 0 || follows_header) && BIO_printf(pem, "%.*s\n", SLICE_ARGS(line)) <= 0) {
            return error_no_memory(error);
        }
        follows_header = find(line, ":") != NULL;
    }
    return STATUS_OK;
}

/* Returns the file's text in memory, as OpenSSL wants it, or NULL. */
static BIO *open_pem(const char *path, struct error *error)
{
    struct buffer text = {0};
    BIO *pem = BIO_new(BIO_s_mem());
    enum status status = pem == NULL ? error_no_memory(error)
                                     : text_file_read(path, PEM_FILE_BYTES_MAX, &text, error);
    if (status == STATUS_OK) {
        status = copy_lines(buffer_slice(&text), pem, path, error);
        OPENSSL_cleanse(text.data, text.size);
    }
    buffer_free(&text);
    if (status != STATUS_OK) {
        BIO_free(pem);
        return NULL;
    }
    return pem;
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

static enum status read_certificates(BIO *pem, STACK_OF(X509) * chain, const char *path,
                                     struct error *error)
{
    bool encrypted = false;
    X509 *next = NULL;
    while ((next = PEM_read_bio_X509_AUX(pem, NULL, refuse_passphrase, &encrypted)) != NULL) {
        if (sk_X509_push(chain, next) <= 0) {
            X509_free(next);
            return error_no_memory(error);
        }
    }
    if (ERR_GET_REASON(ERR_peek_last_error()) != PEM_R_NO_START_LINE) {
        return tls_error(error, STATUS_INVALID, "%s holds a damaged certificate", path);
    }
    ERR_clear_error();
    if (sk_X509_num(chain) <= 0) {
        return error_set(error, STATUS_INVALID, "%s holds no certificate in PEM form", path);
    }
    return STATUS_OK;
}

enum status pem_read_chain(const char *path, X509 **first, STACK_OF(X509) * *rest,
                           struct error *error)
{
    BIO *pem = open_pem(path, error);
    if (pem == NULL) {
        return error->status;
    }
    *rest = sk_X509_new_null();
    enum status status = read_certificates(pem, *rest, path, error);
    *first = status == STATUS_OK ? sk_X509_shift(*rest) : NULL;
    BIO_free(pem);
    return status;
}

enum status pem_read_key(const char *path, X509 *certificate, const char *certificate_path,
                         EVP_PKEY **key, struct error *error)
{
    BIO *pem = open_pem(path, error);
    if (pem == NULL) {
        return error->status;
    }
    bool encrypted = false;
    *key = PEM_read_bio_PrivateKey(pem, NULL, refuse_passphrase, &encrypted);
    bool matches = *key != NULL && X509_check_private_key(certificate, *key);
    ERR_clear_error();
    BIO_free(pem);

    if (matches) {
        return STATUS_OK;
    }
    if (*key != NULL) {
        return error_set(error, STATUS_INVALID,
                         "the key in %s does not match the first certificate in %s", path,
                         certificate_path);
    }
    if (encrypted) {
        return error_set(error, STATUS_INVALID,
                         "the key in %s has a passphrase; take it off with 'openssl pkey'", path);
    }
    return error_set(error, STATUS_INVALID, "%s holds no private key in PEM form", path);
}

static enum status trust_all(X509_STORE *trusted, const STACK_OF(X509_INFO) * items,
                             const char *path, struct error *error)
{
    bool found = false;
    for (int i = 0; i < sk_X509_INFO_num(items); i++) {
        const X509_INFO *item = sk_X509_INFO_value(items, i);
        if ((item->x509 != NULL && !X509_STORE_add_cert(trusted, item->x509)) ||
            (item->crl != NULL && !X509_STORE_add_crl(trusted, item->crl))) {
            return tls_error(error, STATUS_INVALID, "cannot trust what %s holds", path);
        }
        found = found || item->x509 != NULL;
    }
    return found ? STATUS_OK
                 : error_set(error, STATUS_INVALID, "%s holds no certificate in PEM form", path);
}

enum status pem_trust(X509_STORE *trusted, const char *path, struct error *error)
{
    if (path[0] == '\0') {
        return X509_STORE_set_default_paths(trusted)
                   ? STATUS_OK
                   : tls_error(error, STATUS_INVALID, "cannot load the system's root certificates");
    }
    BIO *pem = open_pem(path, error);
    if (pem == NULL) {
        return error->status;
    }

    bool encrypted = false;
    STACK_OF(X509_INFO) *items = PEM_X509_INFO_read_bio(pem, NULL, refuse_passphrase, &encrypted);
    enum status status =
        items == NULL ? tls_error(error, STATUS_INVALID, "%s holds a damaged certificate", path)
                      : trust_all(trusted, items, path, error);
    sk_X509_INFO_pop_free(items, X509_INFO_free);
    BIO_free(pem);
    return status;
}

enum status pem_present(SSL_CTX *context, const char *certificate_path, const char *key_path,
                        struct error *error)
{
    X509 *certificate = NULL;
    STACK_OF(X509) *issuers = NULL;
    EVP_PKEY *key = NULL;
    enum status status = pem_read_chain(certificate_path, &certificate, &issuers, error);
    if (status == STATUS_OK) {
        status = pem_read_key(key_path, certificate, certificate_path, &key, error);
    }

    /* Without a chain of its own, OpenSSL builds one from the CAs that the context trusts. */
    STACK_OF(X509) *chain = sk_X509_num(issuers) > 0 ? issuers : NULL;
    if (status == STATUS_OK && !SSL_CTX_use_cert_and_key(context, certificate, key, chain, 1)) {
        status = tls_error(error, STATUS_INVALID, "cannot use %s", certificate_path);
    }
    EVP_PKEY_free(key);
    sk_X509_pop_free(issuers, X509_free);
    X509_free(certificate);
    return status;
}
