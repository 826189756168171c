#include "client/wire/traits.h"

#include "client/blockq.h"
#include "client/wire/words.h"
#include "common/bounds.h"
#include "common/text.h"

/* A bulk command answers only when it is done. */
#define BULK_WAIT_MS ((uint64_t)60 * 60 * 1000)

#define WORDS_MAX 2

static const struct command {
    const char *name;
    enum effect effect;
    bool has_two_operands;        /* before its options, and not just a name */
    const char *flags[WORDS_MAX]; /* the options that take no value */

    /* Each of these makes it idempotent. */
    bool takes_key;
    const char *safe_with;
    const char *guards[WORDS_MAX]; /* the first attempt makes the second fail one of these */

    bool is_routine;
    bool takes_wait;
    bool is_bulk;
    const char *bulk_with;
    bool alters_session;
} COMMANDS[] = {
    {.name = "QUEUE.PUSH", .effect = EFFECT_REPEATED, .takes_key = true, .is_routine = true},
    {.name = "QUEUE.LEASE",
     .effect = EFFECT_NONE,
     .flags = {"DRAIN"},
     .is_routine = true,
     .takes_wait = true},
    {.name = "QUEUE.ACK", .effect = EFFECT_FENCED, .is_routine = true},
    {.name = "QUEUE.NACK", .effect = EFFECT_FENCED, .is_routine = true},
    {.name = "QUEUE.RELEASE", .effect = EFFECT_FENCED, .is_routine = true},
    {.name = "QUEUE.EXTEND", .effect = EFFECT_NONE, .is_routine = true},
    {.name = "QUEUE.PEEK", .effect = EFFECT_NONE},
    {.name = "QUEUE.MOVE",
     .effect = EFFECT_REPEATED,
     .has_two_operands = true,
     .flags = {"SPLIT", "PARKED"},
     .takes_key = true,
     .is_bulk = true},
    {.name = "QUEUE.REPLAY",
     .effect = EFFECT_REPEATED,
     .has_two_operands = true,
     .takes_key = true,
     .is_bulk = true},
    {.name = "QUEUE.SET", .effect = EFFECT_IDEMPOTENT},
    {.name = "QUEUE.GET", .effect = EFFECT_NONE, .is_routine = true},
    {.name = "QUEUE.STATS", .effect = EFFECT_NONE, .is_routine = true},
    {.name = "QUEUE.LIST", .effect = EFFECT_NONE},

    /* A staged version whose number was lost is never seen, and the broker collects it. */
    {.name = "FILE.CREATE",
     .effect = EFFECT_REPEATED,
     .flags = {"REPLACE", "STAGED"},
     .safe_with = "STAGED",
     .guards = {"IF-VERSION"}},
    {.name = "FILE.PUBLISH", .effect = EFFECT_IDEMPOTENT},
    {.name = "FILE.DELETE",
     .effect = EFFECT_REPEATED,
     .flags = {"PURGE"},
     .guards = {"VERSION", "IF-VERSION"},
     .bulk_with = "PURGE"},
    {.name = "FILE.DELETERANGE", .effect = EFFECT_REPEATED, .flags = {"PURGE"}, .is_bulk = true},
    {.name = "FILE.RESTORE", .effect = EFFECT_IDEMPOTENT},
    {.name = "FILE.RENAME",
     .effect = EFFECT_REPEATED,
     .has_two_operands = true,
     .flags = {"REPLACE"},
     .guards = {"IF-VERSION"}},
    {.name = "FILE.INFO", .effect = EFFECT_NONE},
    {.name = "FILE.LIST", .effect = EFFECT_NONE},
    {.name = "FILE.VERSIONS", .effect = EFFECT_NONE},
    {.name = "FILE.SEARCH", .effect = EFFECT_NONE, .is_bulk = true},
    {.name = "FILE.INDEX", .effect = EFFECT_NONE},
    {.name = "FILE.SPLITS", .effect = EFFECT_NONE, .is_bulk = true},
    {.name = "FILE.META", .effect = EFFECT_IDEMPOTENT},
    {.name = "FILE.PIN", .effect = EFFECT_NONE, .is_routine = true},
    {.name = "FILE.UNPIN", .effect = EFFECT_NONE},

    {.name = "BLOCK.APPEND", .effect = EFFECT_REPEATED, .takes_key = true, .is_routine = true},
    {.name = "BLOCK.WRITE",
     .effect = EFFECT_IDEMPOTENT,
     .has_two_operands = true,
     .guards = {"IF-TIME"},
     .is_routine = true},
    {.name = "BLOCK.READ", .effect = EFFECT_NONE},
    {.name = "BLOCK.HEAD", .effect = EFFECT_NONE},
    {.name = "BLOCK.DELETEHEAD", .effect = EFFECT_REPEATED, .guards = {"IF-ID"}},
    {.name = "BLOCK.DELETE",
     .effect = EFFECT_IDEMPOTENT,
     .has_two_operands = true,
     .flags = {"PURGE"},
     .guards = {"IF-TIME"},
     .is_bulk = true},
    {.name = "BLOCK.SKIP",
     .effect = EFFECT_REPEATED,
     .has_two_operands = true,
     .guards = {"IF-NEXT"}},
    {.name = "BLOCK.INFO", .effect = EFFECT_NONE},
    {.name = "BLOCK.LIST", .effect = EFFECT_NONE, .flags = {"DATA"}, .takes_wait = true},
    {.name = "BLOCK.COPY",
     .effect = EFFECT_REPEATED,
     .has_two_operands = true,
     .takes_key = true,
     .is_bulk = true},

    {.name = "ZONE.SET", .effect = EFFECT_IDEMPOTENT},
    {.name = "ZONE.GET", .effect = EFFECT_NONE},
    {.name = "ZONE.LIST", .effect = EFFECT_NONE},
    {.name = "ZONE.DELETE", .effect = EFFECT_IDEMPOTENT},
    {.name = "ZONE.POLICY", .effect = EFFECT_NONE},

    {.name = "TOKEN.CREATE",
     .effect = EFFECT_REPEATED,
     .flags = {"REPLACE"},
     .safe_with = "REPLACE"},
    {.name = "TOKEN.REVOKE", .effect = EFFECT_IDEMPOTENT},
    {.name = "TOKEN.LIST", .effect = EFFECT_NONE},
    {.name = "TOKEN.SELF", .effect = EFFECT_NONE},
    {.name = "ADMIN.COLLECT", .effect = EFFECT_IDEMPOTENT, .is_bulk = true},
    {.name = "ADMIN.REINDEX", .effect = EFFECT_NONE},
    {.name = "ADMIN.COMPACT", .effect = EFFECT_NONE, .is_bulk = true},
    {.name = "ADMIN.BACKUP", .effect = EFFECT_NONE},
    {.name = "ADMIN.VERIFY", .effect = EFFECT_NONE},
    {.name = "ADMIN.NEXT", .effect = EFFECT_NONE},
    {.name = "ADMIN.LEASES", .effect = EFFECT_NONE},
    {.name = "ADMIN.REVOKE", .effect = EFFECT_FENCED},
    {.name = "ADMIN.CLIENTS", .effect = EFFECT_NONE},
    /* After a restart the same id is another client's. */
    {.name = "ADMIN.KILL", .effect = EFFECT_REPEATED},
    {.name = "ADMIN.HEALTH", .effect = EFFECT_NONE},

    {.name = "CLUSTER.MAP", .effect = EFFECT_NONE},
    {.name = "CLUSTER.STATUS", .effect = EFFECT_NONE},
    {.name = "CLUSTER.COPY", .effect = EFFECT_NONE},
    {.name = "CLUSTER.ASSIGN", .effect = EFFECT_IDEMPOTENT},
    {.name = "CLUSTER.REPLICAS", .effect = EFFECT_IDEMPOTENT},
    {.name = "CLUSTER.HANDOVER", .effect = EFFECT_REPEATED},
    {.name = "CLUSTER.STALE", .alters_session = true},

    {.name = "PING", .effect = EFFECT_NONE},
    {.name = "ECHO", .effect = EFFECT_NONE},
    {.name = "INFO", .effect = EFFECT_NONE},
    {.name = "COMMAND", .effect = EFFECT_NONE},
    {.name = "AUTH", .alters_session = true},
    {.name = "HELLO", .alters_session = true},
    {.name = "MULTI", .alters_session = true},
    {.name = "EXEC", .alters_session = true},
    {.name = "DISCARD", .alters_session = true},
};

/* The list may have NULLs. */
static bool is_among(struct slice word, const char *const *list, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (list[i] != NULL && slice_is_word(word, list[i])) {
            return true;
        }
    }
    return false;
}

/* What a command's options say about resending it. */
struct findings {
    bool has_key;
    bool is_safe;
    bool has_guard;
    bool is_bulk;
    uint64_t wait_ms;
};

/* Goes option by option, so that a value or a record that reads "KEY" is not taken for one. */
static struct findings scan_options(const struct command *command, struct slice options)
{
    static const char *const TAKE_THE_REST[] = {"RECORDS", "META", "GRANT"};

    struct findings found = {0};
    while (options.size > 0) {
        struct slice keyword = words_take(&options);
        if (is_among(keyword, TAKE_THE_REST, COUNT_OF(TAKE_THE_REST))) {
            break;
        }
        found.has_key |= command->takes_key && slice_is_word(keyword, "KEY");
        found.is_safe |= is_among(keyword, &command->safe_with, 1);
        found.is_bulk |= is_among(keyword, &command->bulk_with, 1);
        found.has_guard |= is_among(keyword, command->guards, WORDS_MAX);
        if (is_among(keyword, command->flags, WORDS_MAX)) {
            continue;
        }

        struct slice value = words_take(&options);
        if (command->takes_wait && slice_is_word(keyword, "WAIT")) {
            text_to_number(value, &found.wait_ms);
        }
    }
    return found;
}

static struct traits traits_with(const struct command *command, struct slice arguments,
                                 uint64_t dedup_window_ms)
{
    /* An operand could read like a keyword. */
    words_take(&arguments);
    if (command->has_two_operands) {
        words_take(&arguments);
    }
    struct findings found = scan_options(command, arguments);

    bool is_idempotent = found.has_key || found.is_safe || found.has_guard;
    bool is_bulk = command->is_bulk || found.is_bulk;
    return (struct traits){
        .effect = is_idempotent ? EFFECT_IDEMPOTENT : command->effect,
        /* The other half is a margin for the time that the resend is under way. */
        .resend_within_ms = found.has_key ? dedup_window_ms / 2 : BLOCKQ_FOREVER,
        .wait_ms = is_bulk ? BULK_WAIT_MS : smaller(found.wait_ms, DURATION_MS_MAX),
        .is_bulk = is_bulk,
        .is_routine = command->is_routine || found.wait_ms > 0,
        .is_guarded = found.has_guard && !found.is_safe,
        .alters_session = command->alters_session,
    };
}

struct traits traits_of(struct slice words, uint64_t dedup_window_ms)
{
    struct slice name = words_take(&words);
    for (size_t i = 0; i < COUNT_OF(COMMANDS); i++) {
        if (slice_is_word(name, COMMANDS[i].name)) {
            return traits_with(&COMMANDS[i], words, dedup_window_ms);
        }
    }
    return (struct traits){.effect = EFFECT_REPEATED, .resend_within_ms = BLOCKQ_FOREVER};
}

struct traits traits_of_nothing(void)
{
    return (struct traits){
        .effect = EFFECT_NONE, .resend_within_ms = BLOCKQ_FOREVER, .is_routine = true};
}

struct traits traits_join(struct traits transaction, struct traits command)
{
    bool is_routine = transaction.is_routine && command.is_routine;
    if (transaction.effect == EFFECT_FENCED || command.effect == EFFECT_FENCED) {
        return (struct traits){
            .effect = EFFECT_FENCED, .resend_within_ms = BLOCKQ_FOREVER, .is_routine = is_routine};
    }
    return (struct traits){
        .effect = command.effect > transaction.effect ? command.effect : transaction.effect,
        .resend_within_ms = smaller(transaction.resend_within_ms, command.resend_within_ms),
        .is_routine = is_routine,
    };
}
