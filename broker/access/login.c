#include "broker/access/login.h"

#include <openssl/crypto.h>
#include <openssl/rand.h>
#include <openssl/sha.h>
#include <stdio.h>

#include "broker/call/slots.h"
#include "broker/service/rights.h"
#include "common/clock.h"

#define SECRET_RANDOM_BYTES 32

const struct account *login_admin(void)
{
    static const struct account ADMIN = {
        .name = ADMIN_NAME,
        .expires_us = NEVER,
        .grants = {RIGHT_ADMIN, '\0'},
        .grants_size = 2,
    };
    return &ADMIN;
}

static bool hash_secret(struct slice secret, char hash[ACCOUNT_HASH_BYTES])
{
    return SHA256((const unsigned char *)secret.data, secret.size, (unsigned char *)hash) != NULL;
}

bool login_new_secret(struct account *account, char secret[SECRET_SIZE])
{
    unsigned char random[SECRET_RANDOM_BYTES];
    if (RAND_priv_bytes(random, sizeof random) != 1) {
        return false;
    }

    size_t size = (size_t)snprintf(secret, SECRET_SIZE, "%s.", account->name);
    for (size_t i = 0; i < sizeof random; i++) {
        size += (size_t)snprintf(secret + size, SECRET_SIZE - size, "%02x", random[i]);
    }
    return hash_secret(slice_at(secret, size), account->hash);
}

/*
 * An administrator is served without a slot too. Another gets no reply, as clients take an error
 * to a login for final, and try again after a lost connection.
 */
static bool take_slot(struct session *session, const struct account *account)
{
    struct service *service = session->service;
    enum slot_outcome outcome = slot_take(session, account);
    if (outcome == SLOT_NO_MEMORY) {
        return change_fail_no_memory(store_change(service->store));
    }
    if (outcome == SLOT_TAKEN ||
        grants_allow(slice_at(account->grants, account->grants_size), slice_of(""), RIGHT_ADMIN)) {
        return true;
    }

    log_limited(service->log, &service->slot_warnings,
                "refused %s with the token '%s': %zu connections are open, which is the limit; "
                "raise max-connections or the limit on open files",
                session->peer, account->name, service->slot_count);
    session_kill(session);
    return change_fail(store_change(service->store), STATUS_FULL,
                       "the broker is at its max-connections");
}

static bool become(struct session *session, const struct account *account)
{
    struct store *store = session->service->store;
    uint64_t ttl_ms = account_ttl_ms(store_change(store), account);
    struct buffer grants = {0};
    if (ttl_ms == 0) {
        return false;
    }
    buffer_append(&grants, account->grants, account->grants_size);
    if (grants.failed) {
        return change_fail_no_memory(store_change(store));
    }
    if (!take_slot(session, account)) {
        buffer_free(&grants);
        return false;
    }

    /* It was begun with the rights of the old login. */
    session_end_tour(session);
    buffer_free(&session->login.grants);
    session->login = (struct login){
        .account_id = account->id,
        .expires_ms = ttl_ms == NEVER ? NEVER : clock_uptime_ms() + ttl_ms,
        .checked_epoch = session->service->token_epoch,
        .grants = grants,
    };
    memcpy(session->login.name, account->name, sizeof account->name);
    session->logged_in = true;
    return true;
}

static bool is_admin_secret(const struct service *service, struct slice secret)
{
    struct slice expected = slice_of(service->admin_token);
    return secret.size == expected.size &&
           CRYPTO_memcmp(secret.data, expected.data, secret.size) == 0;
}

bool login_with_secret(struct session *session, struct slice secret)
{
    if (is_admin_secret(session->service, secret)) {
        return become(session, login_admin());
    }

    struct account account;
    char hash[ACCOUNT_HASH_BYTES];
    const char *dot = memrchr(secret.data, '.', secret.size);
    return dot != NULL && hash_secret(secret, hash) &&
           account_load(store_change(session->service->store),
                        slice_at(secret.data, (size_t)(dot - secret.data)), &account) &&
           CRYPTO_memcmp(hash, account.hash, sizeof hash) == 0 && become(session, &account);
}

bool login_with_certificate(struct session *session, struct slice common_name)
{
    struct account account;
    return account_load(store_change(session->service->store), common_name, &account) &&
           become(session, &account);
}

static bool is_revoked(struct session *session)
{
    struct login *login = &session->login;
    struct service *service = session->service;
    if (login->account_id == 0) {
        return login->checked_epoch < service->admin_epoch;
    }
    if (login->checked_epoch == service->token_epoch) {
        return false;
    }

    struct account account;
    login->checked_epoch = service->token_epoch;
    return !account_load(store_change(service->store), slice_of(login->name), &account) ||
           account.id != login->account_id;
}

bool login_check(struct session *session)
{
    struct login *login = &session->login;
    bool expired = login->expires_ms != NEVER && login->expires_ms <= clock_uptime_ms();
    if (!expired && !is_revoked(session)) {
        return true;
    }

    session->ended = true;
    return change_fail(store_change(session->service->store), STATUS_NOAUTH,
                       "the token '%s' %s; get a new one", login->name,
                       expired ? "has expired" : "was revoked");
}
