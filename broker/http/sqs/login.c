#include "broker/http/sqs/login.h"

#include "broker/call/login.h"
#include "common/text.h"
#include "store/replica.h"

static bool find_account(const struct signature *signature, struct session *session,
                         struct account *account)
{
    struct store *store = session->service->store;
    if (login_find_account(session, signature->key_id, account)) {
        return true;
    }

    /* The key id is left out, as a user may have put a secret there. */
    replica_confirm_leadership(store);
    return change_fail(store_change(store), STATUS_WRONGPASS,
                       "the access key id is not the name of a token, or that was revoked or has "
                       "expired; 'blockq token aws' prints the key of the token in use");
}

static bool end_change(struct session *session, struct fault *fault)
{
    struct service *service = session->service;
    struct error error;
    if (store_end(service->store, &error) != STATUS_OK) {
        login_redirect(session, &error);
        fault_from_error(fault, &error);
    }
    return !fault_is_set(fault);
}

bool signature_check_key_id(const struct signature *signature, struct session *session,
                            struct fault *fault)
{
    struct account account;
    if (session->logged_in && slice_equal(signature->key_id, slice_of(session->login.name))) {
        return true;
    }
    store_begin(session->service->store, store_moment_now());
    find_account(signature, session, &account);
    return end_change(session, fault);
}

static bool is_cached(const struct key_cache *cache, const struct slice *inputs, size_t count)
{
    struct slice rest = buffer_slice(&cache->inputs);
    for (size_t i = 0; i < count; i++) {
        if (!slice_starts_with(rest, inputs[i])) {
            return false;
        }
        rest = slice_after(rest, inputs[i].size);
    }
    return rest.size == 0 && cache->key.size > 0;
}

static bool find_key(const struct signature *signature, const struct service *service,
                     const struct account *account, struct key_cache *cache, struct hasher *hasher,
                     struct fault *fault)
{
    const struct signing_key *broker_key = &service->signing_key;
    struct slice inputs[] = {slice_at(broker_key->bytes, sizeof broker_key->bytes),
                             slice_at(account->hash, sizeof account->hash),
                             slice_at(&service->admin_epoch, sizeof service->admin_epoch),
                             signature->scope};
    char secret[ACCESS_SECRET_SIZE];
    if (!broker_key->exists) {
        return fault_set(fault, FAULT_UNAVAILABLE, "%s",
                         service->cluster != NULL ? SIGNING_KEY_AWAITED : SIGNING_KEY_MISSING);
    }
    if (is_cached(cache, inputs, COUNT_OF(inputs))) {
        return true;
    }
    if (!login_access_secret(service, account, secret)) {
        return fault_no_memory(fault);
    }

    cache->key = signature_key(signature, slice_of(secret), hasher);
    buffer_truncate(&cache->inputs, 0);
    for (size_t i = 0; i < COUNT_OF(inputs); i++) {
        buffer_append(&cache->inputs, inputs[i].data, inputs[i].size);
    }
    return true;
}

bool signature_log_in(const struct signature *signature, const struct message *message,
                      struct session *session, struct key_cache *cache, struct hasher *hasher,
                      struct fault *fault)
{
    struct service *service = session->service;
    struct account account;
    store_begin(service->store, store_moment_now());
    if (find_account(signature, session, &account) &&
        find_key(signature, service, &account, cache, hasher, fault) &&
        signature_verify(signature, message, &cache->key, hasher, fault)) {
        login_with_account(session, &account);
    }

    /* A follower may not have the token's latest secret. */
    if (fault->kind == FAULT_WRONG_SIGNATURE && !login_refusal_is_final(session)) {
        change_fail(store_change(service->store), STATUS_WRONGPASS, "%s", fault->message);
        fault->kind = FAULT_NONE;
    }
    return end_change(session, fault);
}
