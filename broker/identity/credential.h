/* A certificate with its private key: reading, writing, checking and serving one. */
#ifndef BROKER_IDENTITY_CREDENTIAL_H
#define BROKER_IDENTITY_CREDENTIAL_H

#include <openssl/ssl.h>
#include <stdbool.h>
#include <stdint.h>

#include "common/bounds.h"
#include "common/status.h"

/* Start it zeroed, and free it whether or not the call that filled it succeeded. */
struct credential {
    X509 *certificate;
    STACK_OF(X509) * issuers; /* those that followed it in its file, or NULL */
    EVP_PKEY *key;
};

void credential_free(struct credential *credential);

/* Reads a PEM file's certificates, of which there must be one at least, and no key. */
enum status credential_read_certificates(struct credential *credential, const char *path,
                                         struct error *error);

/* Reads PEM files, which may be one and the same, and checks that they are a pair. */
enum status credential_read(struct credential *credential, const char *certificate_path,
                            const char *key_path, struct error *error);

/* Writes the key and then the certificate, each atomically. Equal paths give one file with both. */
enum status credential_write(const struct credential *credential, const char *certificate_path,
                             const char *key_path, struct error *error);

/* Replaces the certificate's file alone, atomically. */
enum status credential_write_certificate(const struct credential *credential, const char *path,
                                         struct error *error);

/* Whether the certificate is for this host name or IP address. */
bool credential_covers(const struct credential *credential, const char *host);

/* Whether the certificate is still valid that many days from now. */
bool credential_lasts(const struct credential *credential, int days);

/* The end of its validity, in microseconds since 1970; 0 if that is unreadable or earlier. */
uint64_t credential_expiry_us(const struct credential *credential);

/* Checks the chain as a client would that trusts the file, or, if that is "", the system's CAs. */
enum status credential_verify(const struct credential *credential, const char *ca_path,
                              struct error *error);

/* A server's TLS context, with references of its own to all that it needs. */
enum status credential_serve(const struct credential *credential, SSL_CTX **context,
                             struct error *error);

#endif
