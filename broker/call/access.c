#include "broker/call/access.h"

#include <inttypes.h>
#include <openssl/crypto.h>
#include <openssl/rand.h>
#include <openssl/sha.h>
#include <stdio.h>
#include <stdlib.h>

#include "broker/call/arguments.h"
#include "broker/call/cluster.h"
#include "broker/call/limited_rights.h"
#include "broker/service/rights.h"
#include "common/clock.h"
#include "common/text.h"
#include "store/model/zones/settings.h"

bool gate_admit(struct call *call)
{
    const struct command *command = call->command;
    if (command->access == ACCESS_PUBLIC) {
        return true;
    }
    if (!call->session->logged_in) {
        return change_fail(call->change, STATUS_NOAUTH,
                           "log in first, with AUTH and a token such as the one in admin.token");
    }
    if (!login_check(call->session)) {
        return false;
    }
    if (command->access == ACCESS_BY_RIGHTS && !command->reads_only &&
        store_is_read_only(call->store)) {
        return change_fail(call->change, STATUS_NOPERM, "%s is refused: the broker is read-only",
                           command->name);
    }
    return true;
}

static bool refuse(struct call *call, unsigned any_of, const char *what)
{
    return change_fail(call->change, STATUS_NOPERM,
                       "%s needs %s%s on %s, which the token '%s' lacks", call->command->name,
                       any_of == RIGHT_ANY ? "a right" : "the right ",
                       any_of == RIGHT_ANY ? "" : rights_format(any_of, " or ").text, what,
                       call->session->login.name);
}

bool gate_require(struct call *call, struct slice name, unsigned any_of)
{
    if (grants_allow(call_grants(call), name, any_of)) {
        return true;
    }

    char quoted[EXCERPT_SIZE + sizeof "''"];
    snprintf(quoted, sizeof quoted, "'%s'", text_excerpt(name).text);
    return refuse(call, any_of, name.size == 0 ? "all names" : quoted);
}

static bool require_on_argument(struct call *call, const struct need *need)
{
    const struct limited_right *limited = need->or_limited;
    struct slice grants = call_grants(call);
    struct slice name = call_text(call, need->on);
    if (limited == NULL) {
        return gate_require(call, name, need->any_of);
    }
    if (grants_allow(grants, name, need->any_of) ||
        (grants_allow(grants, name, limited->right) && limited->covers(call, name))) {
        return true;
    }
    return change_fail(call->change, STATUS_NOPERM,
                       "%s needs the right %s on '%s', which the token '%s' lacks; %s is enough "
                       "only %s",
                       call->command->name, rights_format(need->any_of, " or ").text,
                       text_excerpt(name).text, call->session->login.name,
                       rights_format(limited->right, "").text, limited->use);
}

static bool require_on_others(struct call *call, unsigned any_of)
{
    for (size_t i = 0; i < call->others.count; i++) {
        if (!gate_require(call, other_name(call->others, i), any_of)) {
            return false;
        }
    }
    return true;
}

static bool require_on_range(struct call *call, unsigned any_of)
{
    struct slice grants = call_grants(call);
    return grants_allow(grants, call_text(call, ARG_PREFIX), any_of) ||
           (call_has(call, ARG_TO_NAME) &&
            grants_allow_range(grants, call_text(call, ARG_FROM_NAME), call_text(call, ARG_TO_NAME),
                               any_of)) ||
           refuse(call, any_of, "the whole range");
}

static bool require_on_dead_letter(struct call *call, unsigned any_of)
{
    for (size_t i = 0; i + 1 < call->list_count; i += 2) {
        struct slice value = call->list[i + 1];
        if (slice_is_word(call->list[i], setting_name(SETTING_DEAD_LETTER)) && value.size > 0 &&
            !gate_require(call, value, any_of)) {
            return false;
        }
    }
    return true;
}

static bool meets_need(struct call *call, const struct need *need)
{
    if (need->only_with != ARG_NONE && !call_has(call, need->only_with)) {
        return true;
    }

    switch (need->scope) {
    case NEED_ON_OTHERS:
        return require_on_others(call, need->any_of);
    case NEED_ON_RANGE:
        return require_on_range(call, need->any_of);
    case NEED_ON_DEAD_LETTER:
        return require_on_dead_letter(call, need->any_of);
    case NEED_ON_ARGUMENT:
        break;
    }
    return require_on_argument(call, need);
}

bool gate_authorize(struct call *call)
{
    const struct command *command = call->command;
    if (command->access != ACCESS_BY_RIGHTS) {
        return true;
    }

    /* A command whose row forgot its needs is for the administrator alone. */
    bool allowed = command->needs[0].any_of != 0 || gate_require(call, slice_of(""), RIGHT_ADMIN);
    for (size_t i = 0; allowed && i < NEEDS_MAX && command->needs[i].any_of != 0; i++) {
        allowed = meets_need(call, &command->needs[i]);
    }
    return allowed;
}

/* Logins. */

#define SECRET_RANDOM_BYTES 32

static struct change *change_of(const struct session *session)
{
    return store_change(session->service->store);
}

/* A broker that is still copying its shard takes the tokens from etcd, so that it can forward. */
static bool is_joining(const struct session *session)
{
    return session->service->shard_state.role == ROLE_JOINING;
}

static bool find_shared(const struct session *session, struct slice name, const char *hash,
                        struct account *account)
{
    const struct service *service = session->service;
    return is_joining(session) && session_is_forwarded(session) &&
           service->cluster_ops->find_token(service->cluster, name, hash, account);
}

static bool find_by_name(const struct session *session, struct slice name, struct account *account)
{
    return find_shared(session, name, NULL, account) ||
           account_load(change_of(session), name, account);
}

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
    text_to_hex(slice_at(random, sizeof random), secret + size);
    size += 2 * sizeof random;
    secret[size] = '\0';
    return hash_secret(slice_at(secret, size), account->hash);
}

/*
 * A session that has logged in holds one of the max-connections slots. While some are free, anyone
 * may take them. Once none is, they are shared equally among the tokens that ask.
 */

static struct token_slots *find_slots(const struct service *service, uint64_t account_id)
{
    struct token_slots *slots = LIST_FIRST(&service->token_slots);
    while (slots != NULL && slots->account_id != account_id) {
        slots = LIST_NEXT(slots, link);
    }
    return slots;
}

/* The idlest session of the token with the most slots, if that has more than `count`. */
static struct session *choose_victim(const struct service *service, size_t count)
{
    struct session *victim = NULL;
    for (struct session *session = TAILQ_FIRST(&service->sessions); session != NULL;
         session = TAILQ_NEXT(session, link)) {
        size_t held = session->slots != NULL ? session->slots->count : 0;
        if (held > count ||
            (victim != NULL && held == count && session->active_ms < victim->active_ms)) {
            victim = session;
            count = held;
        }
    }
    return victim;
}

static bool free_a_slot(struct service *service, const struct token_slots *own, const char *name)
{
    struct session *victim = choose_victim(service, (own != NULL ? own->count : 0) + 1);
    if (victim == NULL) {
        return false;
    }

    log_limited(service->log, &service->slot_warnings,
                "closing %s to let '%s' in: its token '%s' has %zu of the %zu connections that "
                "max-connections and the limit on open files allow",
                victim->peer, name, victim->login.name, victim->slots->count, service->clients_max);
    session_release_slot(victim);
    session_kill(victim);
    return true;
}

/*
 * An administrator is served even without a slot. Anyone else is disconnected without a reply, as
 * clients give up after a refused login, but retry after a lost connection.
 */
static bool admit_without_slot(struct session *session, const struct account *account)
{
    struct service *service = session->service;
    if (grants_allow(account_grants(account), slice_of(""), RIGHT_ADMIN)) {
        return true;
    }

    log_limited(service->log, &service->slot_warnings,
                "refused %s with the token '%s': %zu connections are open, which is the limit; "
                "raise max-connections or the limit on open files",
                session->peer, account->name, service->slot_count);
    session_kill(session);
    return change_fail(change_of(session), STATUS_FULL, "the broker is at its max-connections");
}

/* Gives the session a slot in the account's name, in place of the one it has. */
static bool take_slot(struct session *session, const struct account *account)
{
    struct service *service = session->service;
    if (session->slots != NULL && session->slots->account_id == account->id) {
        return true;
    }

    struct token_slots *own = find_slots(service, account->id);
    if (session->slots == NULL && service->slot_count >= service->clients_max &&
        !free_a_slot(service, own, account->name)) {
        return admit_without_slot(session, account);
    }
    if (own == NULL) {
        own = calloc(1, sizeof *own);
        if (own == NULL) {
            return change_fail_no_memory(change_of(session));
        }
        own->account_id = account->id;
        LIST_INSERT_HEAD(&service->token_slots, own, link);
    }

    session_release_slot(session);
    session->slots = own;
    own->count++;
    service->slot_count++;
    return true;
}

bool login_with_account(struct session *session, const struct account *account)
{
    uint64_t ttl_ms = account_ttl_ms(change_of(session), account);
    struct buffer grants = {0};
    if (ttl_ms == 0) {
        return false;
    }
    buffer_append(&grants, account->grants, account->grants_size);
    if (grants.failed) {
        return change_fail_no_memory(change_of(session));
    }
    if (!take_slot(session, account)) {
        buffer_free(&grants);
        return false;
    }

    /* A scan was begun with the rights of the old login. */
    task_end(&session->scan);
    buffer_free(&session->login.grants);
    session->login = (struct login){
        .account_id = account->id,
        .is_shared = is_joining(session),
        .expires_ms = ttl_ms == NEVER ? NEVER : clock_uptime_ms() + ttl_ms,
        .checked_epoch = session->service->token_epoch,
        .grants = grants,
    };
    memcpy(session->login.name, account->name, sizeof account->name);
    memcpy(session->login.hash, account->hash, sizeof account->hash);
    session->logged_in = true;
    return true;
}

static bool is_admin_secret(const struct service *service, struct slice secret)
{
    struct slice expected = slice_of(service->admin_token);
    return secret.size == expected.size &&
           CRYPTO_memcmp(secret.data, expected.data, secret.size) == 0;
}

static bool find_by_hash(struct session *session, const char hash[ACCOUNT_HASH_BYTES],
                         struct account *account)
{
    struct service *service = session->service;
    return secret_index_find(&service->secret_index, change_of(session), service->token_epoch, hash,
                             account);
}

bool login_with_secret(struct session *session, struct slice secret)
{
    if (is_admin_secret(session->service, secret)) {
        return login_with_account(session, login_admin());
    }

    struct account account;
    char hash[ACCOUNT_HASH_BYTES];
    if (!hash_secret(secret, hash)) {
        return false;
    }

    const char *dot = memrchr(secret.data, '.', secret.size);
    bool names_its_token =
        dot != NULL &&
        account_load(change_of(session), slice_at(secret.data, (size_t)(dot - secret.data)),
                     &account) &&
        account_has_hash(&account, hash);
    return (names_its_token || find_by_hash(session, hash, &account) ||
            find_shared(session, slice_of(""), hash, &account)) &&
           login_with_account(session, &account);
}

bool login_take_secret(struct session *session, struct account *account, struct slice secret)
{
    struct change *change = change_of(session);
    struct account other;

    /* A broker of release 1.0 finds a token only by the name in its secret. */
    if (!account_check_secret(change, secret) || !change_require_format_2(change, "SECRET")) {
        return false;
    }
    if (!hash_secret(secret, account->hash)) {
        return change_fail_no_memory(change);
    }
    if (is_admin_secret(session->service, secret)) {
        return change_fail(change, STATUS_CONFLICT, ADMIN_SECRET_REFUSAL, account->name);
    }
    if (find_by_hash(session, account->hash, &other) && strcmp(other.name, account->name) != 0) {
        return change_fail(change, STATUS_CONFLICT,
                           "the token '%s' has that secret; revoke it, or give '%s' a new one",
                           other.name, account->name);
    }
    return !change_failed(change);
}

static bool take_grants(struct login *login, const struct account *account)
{
    buffer_truncate(&login->grants, 0);
    buffer_append(&login->grants, account->grants, account->grants_size);
    return !login->grants.failed;
}

bool login_as_broker(struct session *session)
{
    session->login = (struct login){
        .name = ADMIN_NAME,
        .expires_ms = NEVER,
        .checked_epoch = session->service->token_epoch,
    };
    session->logged_in = take_grants(&session->login, login_admin());
    return session->logged_in;
}

bool login_with_certificate(struct session *session, struct slice common_name)
{
    struct account account;
    return find_by_name(session, common_name, &account) && login_with_account(session, &account);
}

bool login_find_account(const struct session *session, struct slice name, struct account *account)
{
    if (slice_equal(name, slice_of(ADMIN_NAME))) {
        *account = *login_admin();
        return true;
    }
    return find_by_name(session, name, account) && account_ttl_ms(change_of(session), account) > 0;
}

bool login_access_secret(const struct service *service, const struct account *account,
                         char secret[ACCESS_SECRET_SIZE])
{
    char hash[ACCOUNT_HASH_BYTES];
    memcpy(hash, account->hash, sizeof hash);
    return (account->id != 0 || hash_secret(slice_of(service->admin_token), hash)) &&
           signing_key_derive(&service->signing_key, slice_at(hash, sizeof hash), secret);
}

/* It also brings the login's grants up to date. */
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
    if (!find_by_name(session, slice_of(login->name), &account) ||
        (login->is_shared || is_joining(session) ? !account_has_hash(&account, login->hash)
                                                 : account.id != login->account_id)) {
        return true;
    }
    if (slice_equal(buffer_slice(&login->grants), account_grants(&account))) {
        return false;
    }

    /* A scan was begun with the old rights. */
    task_end(&session->scan);
    return !take_grants(login, &account);
}

bool login_check(struct session *session)
{
    struct login *login = &session->login;
    bool expired = login->expires_ms != NEVER && login->expires_ms <= clock_uptime_ms();
    if (!expired && !is_revoked(session)) {
        return true;
    }

    session->ended = true;
    return change_fail(change_of(session), STATUS_NOAUTH, "the token '%s' %s; get a new one",
                       login->name, expired ? "has expired" : "was revoked");
}

/* On a follower it outlasts the longest pause between two reads of the log. */
#define WRONG_TOKEN_DELAY_MS          500
#define FOLLOWER_WRONG_TOKEN_DELAY_MS 750

uint64_t login_note_refusal(struct session *session)
{
    session->refused_ms = clock_uptime_ms();
    return shard_state_leads(&session->service->shard_state) ? WRONG_TOKEN_DELAY_MS
                                                             : FOLLOWER_WRONG_TOKEN_DELAY_MS;
}

bool login_refusal_is_final(const struct session *session)
{
    const struct service *service = session->service;
    return shard_state_leads(&service->shard_state) ||
           (session_is_forwarded(session) &&
            service->cluster_ops->has_synced_since(service->cluster, session->refused_ms));
}

void login_redirect(struct session *session, struct error *error)
{
    if ((error->status == STATUS_NOAUTH || error->status == STATUS_WRONGPASS) &&
        !login_refusal_is_final(session)) {
        shard_state_redirect(&session->service->shard_state, error);
        redirect_for_client(session, error);
        session->was_redirected = true;
    }
}

/* The audit log. */

/* Any name fits in a word, and a rename's two in a note. */
#define WORD_BYTES_MAX    DEAD_NAME_BYTES_MAX
#define NOTE_BYTES_ENOUGH 1024

static bool is_audited(const struct call *call)
{
    const struct command *command = call->command;
    if (command->audit == AUDIT_IF_BULK) {
        return call_has(call, command->bulk_with[0]) || call_has(call, command->bulk_with[1]);
    }
    return command->audit == AUDIT_ALWAYS;
}

/* Quoted, so that no argument can pass for several, or for the log's own words. */
static void append_word(struct buffer *notes, struct slice word)
{
    struct slice shown = text_clip(word, WORD_BYTES_MAX);
    size_t start = 0;

    buffer_format(notes, " '");
    for (size_t i = 0; i < shown.size; i++) {
        if (shown.data[i] == '\'' || shown.data[i] == '\\') {
            text_escape(notes, slice_at(shown.data + start, i - start));
            buffer_format(notes, "\\");
            start = i;
        }
    }
    text_escape(notes, slice_after(shown, start));
    buffer_format(notes, "'%s", shown.size < word.size ? "..." : "");
}

void audit_note(const struct call *call)
{
    struct buffer *notes = &call->session->audit_notes;
    bool noted_at_earlier_step = !call->in_transaction && notes->size > 0;
    if (!is_audited(call) || call->skips_audit || noted_at_earlier_step) {
        return;
    }

    const struct request *request = call->request;
    size_t enough = notes->size + NOTE_BYTES_ENOUGH;
    size_t taken = 1;

    buffer_format(notes, "%s", call->command->name);
    for (; taken < request->count && notes->size < enough; taken++) {
        struct slice word = request->words[taken];
        bool is_secret = word.data == call_text(call, ARG_SECRET).data && word.size > 0;
        append_word(notes, is_secret ? slice_of("...") : word);
    }
    if (taken < request->count) {
        buffer_format(notes, " and %zu more", request->count - taken);
    }
    buffer_append(notes, "", 1);
}

static void log_notes(const struct session *session, const char *verb)
{
    struct slice rest = buffer_slice(&session->audit_notes);
    while (rest.size > 0) {
        struct slice note = slice_at(rest.data, strnlen(rest.data, rest.size));
        log_info(session->service->log, "audit: %s at %s %s %.*s", session->login.name,
                 session->peer, verb, SLICE_ARGS(note));
        rest = slice_after(rest, smaller(note.size + 1, rest.size));
    }
}

void audit_confirm(struct session *session)
{
    log_notes(session, "ran");
    buffer_free(&session->audit_notes);
}

void audit_abandon(struct session *session)
{
    if (session->task.done > 0) {
        char verb[sizeof "stopped after  in" + NUMBER_DIGITS_MAX];
        snprintf(verb, sizeof verb, "stopped after %" PRIu64 " in", session->task.done);
        log_notes(session, verb);
    }
    buffer_free(&session->audit_notes);
}
