#include "store/model/accounts/account.h"

#include "common/clock.h"
#include "store/model/rows/codec.h"
#include "store/model/rows/layout.h"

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

void account_create(struct change *change, struct account *account, uint64_t ttl_ms)
{
    account->id = change_new_id(change);
    account->created_time = change->time;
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
