#include "client/traits.h"

#include "client/blockq.h"
#include "common/bounds.h"
#include "common/resp.h"
#include "common/text.h"

/* A bulk command answers only when it is done. */
#define BULK_WAIT_MS ((uint64_t)60 * 60 * 1000)

static const struct command {
    const char *name;
    enum effect effect;
    const char *key_before; /* a KEY among the options before this word makes it idempotent */
    bool takes_wait;
    bool is_bulk;
    bool alters_session;
} COMMANDS[] = {
    {.name = "QUEUE.PUSH", .effect = EFFECT_REPEATED, .key_before = "RECORDS"},
    {.name = "QUEUE.LEASE", .effect = EFFECT_NONE, .takes_wait = true},
    {.name = "QUEUE.ACK", .effect = EFFECT_FENCED},
    {.name = "QUEUE.NACK", .effect = EFFECT_FENCED},
    {.name = "QUEUE.RELEASE", .effect = EFFECT_FENCED},
    {.name = "QUEUE.EXTEND", .effect = EFFECT_NONE},
    {.name = "QUEUE.PEEK", .effect = EFFECT_NONE},
    {.name = "QUEUE.MOVE", .effect = EFFECT_REPEATED, .is_bulk = true},
    {.name = "QUEUE.SET", .effect = EFFECT_IDEMPOTENT},
    {.name = "QUEUE.GET", .effect = EFFECT_NONE},
    {.name = "QUEUE.STATS", .effect = EFFECT_NONE},
    {.name = "FILE.LIST", .effect = EFFECT_NONE},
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

/* Empty at the end. */
static struct slice take_word(struct slice *words)
{
    struct resp_item item;
    if (resp_read(*words, &item) != RESP_COMPLETE) {
        *words = slice_at(NULL, 0);
        return *words;
    }
    *words = slice_after(*words, item.size);
    return item.text;
}

/* Options come in pairs, so a value or a record that reads "KEY" is not taken for the keyword. */
static bool has_key(struct slice options, const char *end_word)
{
    while (options.size > 0) {
        struct slice keyword = take_word(&options);
        if (slice_is_word(keyword, "KEY") || slice_is_word(keyword, end_word)) {
            return slice_is_word(keyword, "KEY");
        }
        take_word(&options);
    }
    return false;
}

static uint64_t find_wait_ms(struct slice options)
{
    uint64_t wait_ms = 0;
    while (options.size > 0) {
        if (slice_is_word(take_word(&options), "WAIT")) {
            text_to_number(take_word(&options), &wait_ms);
        }
    }
    return smaller(wait_ms, DURATION_MS_MAX);
}

static struct traits traits_with(const struct command *command, struct slice options,
                                 uint64_t dedup_window_ms)
{
    struct traits traits = {
        .effect = command->effect,
        .resend_within_ms = BLOCKQ_FOREVER,
        .wait_ms = command->is_bulk ? BULK_WAIT_MS : 0,
        .alters_session = command->alters_session,
    };
    if (command->takes_wait) {
        traits.wait_ms = find_wait_ms(options);
    }
    if (command->key_before != NULL && has_key(options, command->key_before)) {
        traits.effect = EFFECT_IDEMPOTENT;
        /* The other half is a margin for the time that the resend is under way. */
        traits.resend_within_ms = dedup_window_ms / 2;
    }
    return traits;
}

struct traits traits_of(struct slice words, uint64_t dedup_window_ms)
{
    struct slice name = take_word(&words);
    take_word(&words); /* the queue's name, which could read like a keyword */

    for (size_t i = 0; i < COUNT_OF(COMMANDS); i++) {
        if (slice_is_word(name, COMMANDS[i].name)) {
            return traits_with(&COMMANDS[i], words, dedup_window_ms);
        }
    }
    return (struct traits){.effect = EFFECT_REPEATED, .resend_within_ms = BLOCKQ_FOREVER};
}

struct traits traits_of_nothing(void)
{
    return (struct traits){.effect = EFFECT_NONE, .resend_within_ms = BLOCKQ_FOREVER};
}

struct traits traits_join(struct traits transaction, struct traits command)
{
    if (transaction.effect == EFFECT_FENCED || command.effect == EFFECT_FENCED) {
        return (struct traits){.effect = EFFECT_FENCED, .resend_within_ms = BLOCKQ_FOREVER};
    }
    return (struct traits){
        .effect = command.effect > transaction.effect ? command.effect : transaction.effect,
        .resend_within_ms = smaller(transaction.resend_within_ms, command.resend_within_ms),
    };
}
