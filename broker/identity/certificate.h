/* X.509 certificates: reading, writing and checking them, and issuing them from a private CA. */
#ifndef BROKER_IDENTITY_CERTIFICATE_H
#define BROKER_IDENTITY_CERTIFICATE_H

#include <openssl/ssl.h>

#include "broker/config/config.h"

/* A certificate with its private key. Start it zeroed, and free it even if filling it failed. */
struct credential {
    X509 *certificate;
    STACK_OF(X509) * issuers; /* those that followed it in its file, or NULL */
    EVP_PKEY *key;
};

void credential_free(struct credential *credential);

/* Reads a PEM file's certificates, of which there must be at least one, and no key. */
enum status credential_read_certificates(struct credential *credential, const char *path,
                                         struct error *error);

/* Reads PEM files, which may be one and the same, and checks that they are a pair. */
enum status credential_read(struct credential *credential, const char *certificate_path,
                            const char *key_path, struct error *error);

/* Replaces a PEM file atomically. The certificate or the key may be NULL. */
enum status credential_write(const char *path, X509 *certificate, EVP_PKEY *key,
                             struct error *error);

/* Whether the certificate is for this host name or IP address. */
bool credential_covers(const struct credential *credential, const char *host);

/* Whether the certificate is still valid that many days from now. */
bool certificate_lasts(const X509 *certificate, int days);

/* Checks the chain as a client would that trusts the file, or, if that is "", the system's CAs. */
enum status credential_verify(const struct credential *credential, const char *ca_path,
                              struct error *error);

/* A server's TLS context, with references of its own to all that it needs. */
enum status credential_serve(const struct credential *credential, SSL_CTX **context,
                             struct error *error);

/* A machine's addresses past this many are left out. */
#define HOSTS_MAX 128

/* The names and addresses by which clients may reach this broker. */
struct hosts {
    size_t count;
    char names[HOSTS_MAX][HOST_SIZE];
};

/*
 * Lists loopback and the configuration's hosts. In place of a wildcard come the machine's name and
 * its interfaces' addresses. Nothing is looked up on the network.
 */
void hosts_list(struct hosts *hosts, const struct config *config);

/* A private certificate authority. All that it makes passes strict X.509 verification. */

/* Clients keep a copy of the CA, so it should outlive the installation. */
#define AUTHORITY_DAYS (30 * 365)

/* With its backdating, just under the 825 days that Apple's systems accept at most. */
#define SERVER_DAYS 820

enum status authority_create(struct credential *authority, struct error *error);

/* Renews the CA's validity. Its name and key stay, so earlier copies work until they expire. */
enum status authority_extend(struct credential *authority, struct error *error);

/* Makes a new key, and a certificate for the hosts that is valid for that many days. */
enum status authority_issue(const struct credential *authority, const struct hosts *hosts, int days,
                            struct credential *server, struct error *error);

#endif
