#include "store/model/accounts/account.h"

#include <limits.h>
#include <openssl/crypto.h>

#include "common/clock.h"
#include "common/text.h"
#include "store/model/rows/codec.h"
#include "store/model/rows/layout.h"

/* Only a plain hash of a secret is stored, so it has to be beyond guessing. */
#define SECRET_BYTES_MIN      24
#define SECRET_BYTES_MAX      256
#define SECRET_CHARACTERS_MIN 8

bool account_check_name(struct change *change, struct slice name)
{
    return (name.size > 0 && name.size <= ACCOUNT_NAME_BYTES_MAX && text_is_made_of(name, "._-@") &&
            !slice_is_word(name, ADMIN_NAME)) ||
           change_fail(change, STATUS_INVALID,
                       "'%s' cannot be a token's name: use 1 to %d letters, digits and . _ - @, "
                       "and not the name " ADMIN_NAME,
                       text_excerpt(name).text, ACCOUNT_NAME_BYTES_MAX);
}

bool account_check_secret(struct change *change, struct slice secret)
{
    bool is_seen[UCHAR_MAX + 1] = {0};
    bool is_valid = secret.size >= SECRET_BYTES_MIN && secret.size <= SECRET_BYTES_MAX;
    size_t distinct = 0;
    for (size_t i = 0; is_valid && i < secret.size; i++) {
        unsigned char byte = (unsigned char)secret.data[i];
        is_valid = byte >= '!' && byte <= '~';
        distinct += is_seen[byte] ? 0 : 1;
        is_seen[byte] = true;
    }
    return (is_valid && distinct >= SECRET_CHARACTERS_MIN) ||
           change_fail(change, STATUS_INVALID,
                       "a secret is %d to %d visible ASCII characters without spaces, at least %d "
                       "of them different; 'openssl rand -hex 32' makes one",
                       SECRET_BYTES_MIN, SECRET_BYTES_MAX, SECRET_CHARACTERS_MIN);
}

bool account_check_grants(struct change *change, size_t size)
{
    return size <= GRANTS_BYTES_MAX ||
           change_fail(change, STATUS_TOOBIG, "a token's grants hold at most %d bytes",
                       GRANTS_BYTES_MAX);
}

bool account_has_hash(const struct account *account, const char hash[ACCOUNT_HASH_BYTES])
{
    return CRYPTO_memcmp(account->hash, hash, ACCOUNT_HASH_BYTES) == 0;
}

static void code_account(struct codec *codec, void *subject)
{
    struct account *account = subject;
    size_t hash_size = sizeof account->hash;
    codec_number(codec, &account->id);
    codec_bytes(codec, account->hash, &hash_size, sizeof account->hash);
    codec_number(codec, &account->created_time);
    codec_number(codec, &account->expires_us);
    codec_bytes(codec, account->grants, &account->grants_size, sizeof account->grants);
}

static bool decode(struct change *change, const struct row *row, struct account *account)
{
    *account = (struct account){0};
    memcpy(account->name, row->key.data, smaller(row->key.size, ACCOUNT_NAME_BYTES_MAX));
    return row_decode(change, TABLE_ACCOUNTS, row, code_account, account);
}

bool account_load(struct change *change, struct slice name, struct account *account)
{
    struct row row;
    return name.size <= ACCOUNT_NAME_BYTES_MAX &&
           engine_get(change->engine, key_account(name), &row) && decode(change, &row, account);
}

bool account_seek(struct change *change, struct slice from, struct account *account)
{
    struct row row;
    return engine_seek(change->engine, key_account(from), &row) && decode(change, &row, account);
}

void account_list_hashes(struct change *change, struct buffer *list)
{
    struct key next = {.table = TABLE_ACCOUNTS};
    struct account account;
    for (struct row row; row_next(change, &next, &row);) {
        row.key = slice_after(row.key, 1);
        if (!row.damaged && decode(change, &row, &account)) {
            struct account_hash entry;
            memcpy(entry.hash, account.hash, sizeof entry.hash);
            memcpy(entry.name, account.name, sizeof entry.name);
            buffer_append(list, &entry, sizeof entry);
        }
    }
    if (list->failed) {
        change_fail_no_memory(change);
    }
}

/* A damaged row can be replaced, so it does not fail the change. */
static bool load_undamaged(struct change *change, struct slice name, struct account *account)
{
    struct row row;
    return engine_get(change->engine, key_account(name), &row) && !row.damaged &&
           decode(change, &row, account);
}

void account_create(struct change *change, struct account *account, uint64_t ttl_ms)
{
    struct account old;
    bool continues = ttl_ms == 0 && load_undamaged(change, slice_of(account->name), &old) &&
                     old.expires_us == NEVER && account_has_hash(&old, account->hash);
    account->id = continues ? old.id : change_new_id(change);
    account->created_time = continues ? old.created_time : change->time;
    account->expires_us = ttl_ms == 0 ? NEVER : change->steady_us + ttl_ms * US_PER_MS;
    row_save(change, key_account(slice_of(account->name)), code_account, account);
}

bool account_delete(struct change *change, struct slice name)
{
    /* It is not decoded, so that a damaged one can be deleted too. */
    if (name.size > ACCOUNT_NAME_BYTES_MAX || !engine_has(change->engine, key_account(name))) {
        return false;
    }
    engine_delete(change->engine, key_account(name));
    return true;
}

uint64_t account_ttl_ms(const struct change *change, const struct account *account)
{
    return account->expires_us == NEVER ? NEVER : change_ms_until(change, account->expires_us);
}
