/*
 * The broker's key, from which each token gets its secret access key for the SQS API. It lies in a
 * file of its own, so that the hashes in a copy of the store, or in a backup, let nobody sign.
 */
#ifndef BROKER_IDENTITY_SIGNING_KEY_H
#define BROKER_IDENTITY_SIGNING_KEY_H

#include "broker/config/config.h"

#define SIGNING_KEY_NAME  "signing.key"
#define SIGNING_KEY_BYTES 32

/* Hex digits, so that it can stand in a URL. */
#define ACCESS_SECRET_SIZE (64 + 1)

#define SIGNING_KEY_AWAITED                                                                        \
    "this broker does not have the cluster's " SIGNING_KEY_NAME " yet; try again, or see its log"

#define SIGNING_KEY_MISSING                                                                        \
    "the data folder has no " SIGNING_KEY_NAME                                                     \
    ", which the broker makes when it starts and can write there"

/* A zeroed one does not exist. */
struct signing_key {
    bool exists;
    unsigned char bytes[SIGNING_KEY_BYTES];
};

/*
 * Reads it from the data folder. A single broker that may write creates a missing one. If that
 * fails, as on a full disk, the key does not exist, and the broker serves all else.
 */
enum status signing_key_open(struct signing_key *key, const struct config *config,
                             struct error *error);

enum status signing_key_generate(struct signing_key *key, struct error *error);
enum status signing_key_write(const struct signing_key *key, const char *folder,
                              struct error *error);

/* False if there is no memory. */
bool signing_key_derive(const struct signing_key *key, struct slice token_hash,
                        char secret[ACCESS_SECRET_SIZE]);

#endif
