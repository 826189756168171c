/*
 * The broker's key, from which each token gets its secret access key for the SQS API. It lies in a
 * file of its own, so that the hashes in a copy of the store, or in a backup, let nobody sign.
 */
#ifndef BROKER_IDENTITY_SIGNING_KEY_H
#define BROKER_IDENTITY_SIGNING_KEY_H

#include "common/status.h"

#define SIGNING_KEY_NAME  "signing.key"
#define SIGNING_KEY_BYTES 32

/* Hex digits, so that it can stand in a URL. */
#define ACCESS_SECRET_SIZE (64 + 1)

#define SIGNING_KEY_AWAITED                                                                        \
    "this broker does not have the cluster's " SIGNING_KEY_NAME " yet; try again, or see its log"

/* A zeroed one does not exist. */
struct signing_key {
    bool exists;
    unsigned char bytes[SIGNING_KEY_BYTES];
};

/* From a data folder. It does not exist if its file does not. */
enum status signing_key_read(struct signing_key *key, const char *folder, struct error *error);

enum status signing_key_generate(struct signing_key *key, struct error *error);
enum status signing_key_write(const struct signing_key *key, const char *folder,
                              struct error *error);

/* False if there is no memory. */
bool signing_key_derive(const struct signing_key *key, struct slice token_hash,
                        char secret[ACCESS_SECRET_SIZE]);

#endif
