#include "tests/fuzz/phrases.h"

#include <inttypes.h>

#include "broker/call/arguments.h"
#include "broker/commands/dispatch.h"
#include "store/model/zones/settings.h"
#include "tests/fuzz/input.h"

#define ONE_OF(dice, words) (words)[dice_roll(dice, COUNT_OF(words))]

/* One in so many. */
#define EVENT_ODDS  10
#define OPTION_ODDS 4
#define BOUND_ODDS  8

#define LIST_WORDS_MAX  4
#define SMALL_NUMBERS   4
#define COMMIT_TIME_MIN 100
#define COMMIT_TIMES    16

static const char *const NAMES[] = {"q", "q", "q", "q.dead", "z/a", "z/b"};
static const char *const PREFIXES[] = {"q", "z/", "z/a", WORD_EMPTY};
static const char *const TEXTS[] = {"0", "1", "2", "k", WORD_EMPTY, WORD_LONG};
static const char *const CODECS[] = {"zstd", "none"};
static const char *const RIGHTS[] = {"read", "write", "consume", "admin", "read,write"};
static const char *const VALUES[] = {"0", "1", "2", "50", "5000", "strict", "zstd", WORD_EMPTY};

static const char *const EVENTS[] = {
    EVENT_PASS " 2",     EVENT_PASS " 31000",  EVENT_PASS " 90000000", EVENT_CRASH,
    "AUTH " WORD_SECRET, "AUTH " ADMIN_SECRET, "QUEUE.LEASE q",        "QUEUE.PUSH q RECORDS a b c",
};

static void add_word(struct buffer *out, const char *word)
{
    buffer_format(out, " %s", word);
}

static void add_number(struct buffer *out, const struct parameter *parameter, uint64_t *dice)
{
    uint64_t number = parameter->least + dice_roll(dice, SMALL_NUMBERS);
    if (dice_roll(dice, BOUND_ODDS) == 0) {
        number = parameter->most - dice_roll(dice, 2);
    } else if (strcmp(parameter->label, "time") == 0) {
        number = COMMIT_TIME_MIN + dice_roll(dice, COMMIT_TIMES);
    }
    buffer_format(out, " %" PRIu64, number);
}

static void add_pair(struct buffer *out, const struct parameter *parameter, uint64_t *dice)
{
    if (parameter == parameter_of(ARG_SETTINGS)) {
        enum setting setting = (enum setting)dice_roll(dice, SETTING_COUNT);
        add_word(out, setting_name(setting));
        add_word(out, setting == SETTING_DEAD_LETTER ? ONE_OF(dice, NAMES) : ONE_OF(dice, VALUES));
    } else if (parameter == parameter_of(ARG_GRANTS)) {
        add_word(out, ONE_OF(dice, RIGHTS));
        add_word(out, ONE_OF(dice, PREFIXES));
    } else {
        add_word(out, ONE_OF(dice, TEXTS));
        add_word(out, ONE_OF(dice, TEXTS));
    }
}

static const char *choose_text(const struct parameter *parameter, uint64_t *dice)
{
    if (parameter == parameter_of(ARG_TOKEN)) {
        return WORD_TOKEN;
    }
    if (parameter == parameter_of(ARG_COMPRESS)) {
        return ONE_OF(dice, CODECS);
    }
    if (parameter->type == TYPE_PREFIX || parameter == parameter_of(ARG_PREFIX)) {
        return ONE_OF(dice, PREFIXES);
    }
    bool is_name = parameter->type == TYPE_NAME || strcmp(parameter->label, "name") == 0;
    return is_name ? ONE_OF(dice, NAMES) : ONE_OF(dice, TEXTS);
}

static void add_argument(struct buffer *out, const struct parameter *parameter, uint64_t *dice)
{
    if (parameter->keyword != NULL) {
        add_word(out, parameter->keyword);
    }

    switch (parameter->type) {
    case TYPE_FLAG:
        break;
    case TYPE_RANGE:
        add_number(out, parameter, dice);
        add_number(out, parameter, dice);
        break;
    case TYPE_NUMBER:
    case TYPE_GUARD:
        add_number(out, parameter, dice);
        break;
    case TYPE_PAIRS:
        add_pair(out, parameter, dice);
        break;
    case TYPE_LIST:
    case TYPE_FORM:
        for (size_t left = 1 + dice_roll(dice, LIST_WORDS_MAX); left > 0; left--) {
            add_word(out, ONE_OF(dice, TEXTS));
        }
        break;
    default:
        add_word(out, choose_text(parameter, dice));
        break;
    }
}

void phrases_add(struct buffer *out, uint64_t *dice)
{
    if (dice_roll(dice, EVENT_ODDS) == 0) {
        buffer_format(out, "%s\n", ONE_OF(dice, EVENTS));
        return;
    }

    size_t command_count = 1;
    while (command_at(&SINGLE_BROKER_OPS, command_count) != NULL) {
        command_count++;
    }
    const struct command *command = command_at(&SINGLE_BROKER_OPS, dice_roll(dice, command_count));
    struct usage_item items[PARAMETERS_MAX];
    size_t count = command_usage(command, items);

    buffer_format(out, "%s", command->name);
    for (size_t i = 0; i < count; i++) {
        if (!items[i].optional || dice_roll(dice, OPTION_ODDS) == 0) {
            add_argument(out, items[i].parameter, dice);
        }
    }
    buffer_format(out, "\n");
}
