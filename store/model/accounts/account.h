/* Named tokens, as they are stored: a hash of the secret, and rights on prefixes. */
#ifndef STORE_MODEL_ACCOUNTS_ACCOUNT_H
#define STORE_MODEL_ACCOUNTS_ACCOUNT_H

#include "store/model/accounts/rights.h"
#include "store/model/change.h"

#define ACCOUNT_NAME_BYTES_MAX 64
#define ACCOUNT_HASH_BYTES     32
#define GRANTS_BYTES_MAX       4000
#define GRANT_FRAME_BYTES      2 /* that a grant takes beside its prefix */

#define ADMIN_NAME "admin"

struct account {
    char name[ACCOUNT_NAME_BYTES_MAX + 1];
    uint64_t id; /* new with each secret */
    char hash[ACCOUNT_HASH_BYTES];
    uint64_t created_time;
    uint64_t expires_us; /* on the steady clock, or NEVER */
    size_t grants_size;
    char grants[GRANTS_BYTES_MAX]; /* the broker's to encode */
};

/* Each fails the change if it refuses. The second is for a supplied secret, and never quotes it. */
bool account_check_name(struct change *change, struct slice name);
bool account_check_secret(struct change *change, struct slice secret);
bool account_check_grants(struct change *change, size_t size);

bool account_has_hash(const struct account *account, const char hash[ACCOUNT_HASH_BYTES]);

static inline struct slice account_grants(const struct account *account)
{
    return slice_at(account->grants, account->grants_size);
}

bool account_load(struct change *change, struct slice name, struct account *account);

/* The first account at or after this name. */
bool account_seek(struct change *change, struct slice from, struct account *account);

struct account_hash {
    char hash[ACCOUNT_HASH_BYTES];
    char name[ACCOUNT_NAME_BYTES_MAX + 1];
};

/* Appends one of those for each account that is not damaged. */
void account_list_hashes(struct change *change, struct buffer *list);

/*
 * Stores it in place of any of the same name. A TTL of 0 never ends. It gets a new id, which ends
 * the old one's logins, unless both have the same secret and no TTL.
 */
void account_create(struct change *change, struct account *account, uint64_t ttl_ms);

/* False if there was none. */
bool account_delete(struct change *change, struct slice name);

/* Milliseconds until it expires: 0 once it has, or NEVER. */
uint64_t account_ttl_ms(const struct change *change, const struct account *account);

#endif
