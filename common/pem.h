/*
 * Reads certificates and keys from PEM files, however an editor saved them: in any encoding of
 * text_file.h, with any line ending, indented, or joined without a line break.
 */
#ifndef COMMON_PEM_H
#define COMMON_PEM_H

#include <openssl/ssl.h>

#include "common/bounds.h"
#include "common/status.h"

#define PEM_FILE_BYTES_MAX (16 * MIB)

/* The first certificate, and those after it. The caller frees both, even after a failure. */
enum status pem_read_chain(const char *path, X509 **first, STACK_OF(X509) * *rest,
                           struct error *error);

/* The key of the certificate that came from `certificate_path`. Free it, even after a failure. */
enum status pem_read_key(const char *path, X509 *certificate, const char *certificate_path,
                         EVP_PKEY **key, struct error *error);

/* Adds the file's certificates and revocation lists, or the system's CAs if the path is "". */
enum status pem_trust(X509_STORE *trusted, const char *path, struct error *error);

/* Has a client's context present this certificate, with its chain. */
enum status pem_present(SSL_CTX *context, const char *certificate_path, const char *key_path,
                        struct error *error);

#endif
