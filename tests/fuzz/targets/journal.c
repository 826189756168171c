/*
 * The journal and recovery. An input is a series of commits, each a byte of flaws, a byte that
 * chooses its number, the size of its effects (2 bytes), and those. They get valid checksums unless
 * a flaw says otherwise. Recovery must accept, drop or refuse as documented, and leave in LMDB just
 * the rows that the accepted effects make. Salvage must apply only whole commits, in rising order.
 */
#include <stdlib.h>
#include <xxhash.h>

#include "store/engine/fixed.h"
#include "store/engine/persistence.h"
#include "tests/fuzz/fixture.h"
#include "tests/fuzz/fuzz.h"

#define COMMITS_MAX (FIXTURE_JOURNAL_BYTES / JOURNAL_PAGE_BYTES)

enum flaw {
    FLAW_FIRST_STAMP = 1,
    FLAW_LAST_STAMP = 2,
    FLAW_CHECKSUM = 4,
    FLAW_SIZE = 8,    /* the stamps declare the size in the next 8 bytes */
    FLAW_NUMBER = 16, /* and the number in the 8 after those */
};

struct forged_commit {
    struct commit commit;
    size_t offset;
    bool whole;
    bool stamped; /* at either end */
};

struct forgery {
    char journal[FIXTURE_JOURNAL_BYTES];
    struct forged_commit commits[COMMITS_MAX];
    size_t count;
    size_t offset;
};

/* What recovery must do. */
struct recovery {
    bool refused;
    bool dropped;
    uint64_t last_number;
    struct buffer effects; /* struct effect, in order */
};

static bool forge_commit(struct forgery *forgery, struct slice *input)
{
    unsigned flaws = input_take_byte(input);
    uint64_t number = input_take_byte(input);
    struct slice effects = input_take(input, input_take_number(input, sizeof(uint16_t)));
    uint64_t size = flaws & FLAW_SIZE ? input_take_number(input, sizeof size) : effects.size;
    number = flaws & FLAW_NUMBER ? input_take_number(input, sizeof number) : number;

    size_t pages = (effects.size + 2 * (size_t)STAMP_BYTES - 1) / JOURNAL_PAGE_BYTES + 1;
    if (pages * JOURNAL_PAGE_BYTES > FIXTURE_JOURNAL_BYTES - forgery->offset) {
        return false;
    }
    char *frame = forgery->journal + forgery->offset;
    forgery->offset += pages * JOURNAL_PAGE_BYTES;

    uint64_t checksum = XXH3_64bits(effects.data, effects.size) + (flaws & FLAW_CHECKSUM);
    memcpy(frame + STAMP_BYTES, effects.data, effects.size);
    if ((flaws & FLAW_FIRST_STAMP) == 0) {
        write_stamp(frame, number, size, checksum);
    }
    if ((flaws & FLAW_LAST_STAMP) == 0) {
        write_stamp(forgery->journal + forgery->offset - STAMP_BYTES, number, size, checksum);
    }

    forgery->commits[forgery->count++] = (struct forged_commit){
        .commit = {.number = number, .effects = effects},
        .offset = (size_t)(frame - forgery->journal),
        .whole = (flaws & (FLAW_FIRST_STAMP | FLAW_CHECKSUM)) == 0 && size == effects.size,
        .stamped = (flaws & FLAW_FIRST_STAMP) == 0 || (flaws & FLAW_LAST_STAMP) == 0,
    };
    return true;
}

/* False unless the list is all effects. Each must be the encoding of what was read from it. */
static bool take_effects(struct slice list, struct buffer *effects)
{
    struct buffer encoded = {0};
    struct slice rest = list;
    struct effect effect;
    while (effect_take(&rest, &effect)) {
        effect_append(&encoded, &effect);
        buffer_append(effects, &effect, sizeof effect);
    }
    require(slice_equal(buffer_slice(&encoded), slice_at(list.data, list.size - rest.size)));
    buffer_free(&encoded);
    return rest.size == 0;
}

/* Follows the commits from this offset on, and returns the last number. */
static size_t expect_run(const struct forgery *forgery, size_t offset, size_t run,
                         struct recovery *expected)
{
    size_t i = 0;
    while (i < forgery->count && forgery->commits[i].offset != offset) {
        i++;
    }
    for (; i < forgery->count && forgery->commits[i].whole &&
           forgery->commits[i].commit.number == run + 1;
         i++, run++) {
        expected->refused |= !take_effects(forgery->commits[i].commit.effects, &expected->effects);
    }
    return run;
}

static struct recovery expect_recovery(const struct forgery *forgery)
{
    struct recovery expected = {0};
    size_t run = expect_run(forgery, JOURNAL_PAGE_BYTES, 0, &expected);
    run = expect_run(forgery, FIXTURE_JOURNAL_BYTES / 2, run, &expected);
    run = expect_run(forgery, JOURNAL_PAGE_BYTES, run, &expected);

    for (size_t i = 0; i < forgery->count; i++) {
        const struct forged_commit *later = &forgery->commits[i];
        expected.refused |= later->stamped && later->commit.number > run + 1;
        expected.dropped |= later->stamped && later->commit.number == run + 1;
    }
    expected.last_number = run + expected.dropped;
    return expected;
}

static bool touches(const struct effect *effect, const struct effect *row)
{
    if (effect->table != row->table) {
        return false;
    }
    return effect->kind == EFFECT_DELETE_PREFIX ? slice_starts_with(row->key, effect->key)
                                                : slice_equal(row->key, effect->key);
}

/* Whether the effect at this position is a put that no later one undoes. */
static bool survives(const struct effect *effects, size_t count, size_t position)
{
    for (size_t i = position + 1; i < count; i++) {
        if (touches(&effects[i], &effects[position])) {
            return false;
        }
    }
    return effects[position].kind == EFFECT_PUT;
}

static void check_rows(struct database *database, const struct recovery *expected)
{
    const struct effect checkpoint = {.table = TABLE_STATE, .key = slice_of("checkpoint")};
    const struct effect *effects = (const void *)expected->effects.data;
    size_t count = expected->effects.size / sizeof *effects;
    uint64_t rows[TABLE_COUNT] = {[TABLE_STATE] = 1};

    for (size_t i = 0; i < count; i++) {
        const struct effect *put = &effects[i];
        struct stored_row entry;
        struct error error;
        if (survives(effects, count, i) && !touches(&checkpoint, put)) {
            require(database_find(database, put->table, SEARCH_EXACT, put->key, &entry, &error) ==
                    STATUS_OK);
            require(slice_equal(entry.value, put->value));
            rows[put->table]++;
        }
    }
    for (enum table table = 0; table < TABLE_COUNT; table++) {
        require(database_row_count(database, table) == rows[table]);
    }
}

static void check_recovery(const struct recovery *expected)
{
    struct persistence persistence = {0};
    struct error error;
    enum status status = persistence_open(&persistence, FIXTURE_FOLDER, OPEN_TO_SERVE, &error);
    if (expected->refused) {
        require(status == STATUS_CORRUPT);
    } else {
        require_ok(status, &error);
        require(commit_log_durable(&persistence.log).commit == expected->last_number);
        require((persistence.recovery_note[0] != '\0') == expected->dropped);
        check_rows(persistence.storage.saved, expected);
    }
    persistence_close(&persistence);
}

struct salvage {
    const struct forgery *forgery;
    uint64_t last_number;
    bool warned; /* since the last commit */
};

static enum status follow_commit(void *context, const struct commit *commit, struct error *error)
{
    (void)error;
    struct salvage *salvage = context;
    require(commit->number > salvage->last_number);
    require(commit->number == salvage->last_number + 1 || salvage->warned);
    salvage->last_number = commit->number;
    salvage->warned = false;

    bool is_forged = false;
    for (size_t i = 0; i < salvage->forgery->count; i++) {
        const struct forged_commit *forged = &salvage->forgery->commits[i];
        is_forged |= forged->whole && forged->commit.number == commit->number &&
                     slice_equal(forged->commit.effects, commit->effects);
    }
    require(is_forged);
    return STATUS_OK;
}

static void note_damage(void *context, const char *message)
{
    (void)message;
    struct salvage *salvage = context;
    salvage->warned = true;
}

static void check_salvage(const struct forgery *forgery)
{
    struct salvage salvage = {.forgery = forgery};
    struct replay replay = {.context = &salvage, .apply = follow_commit, .damage = note_damage};
    struct journal *journal = NULL;
    struct error error;
    require_ok(journal_open(FIXTURE_JOURNAL, FIXTURE_STORE_ID, true, &journal, &error), &error);
    require_ok(journal_replay(journal, &replay, &error), &error);
    journal_close(journal);

    /* Nothing may be left out in silence. */
    bool told = salvage.warned || replay.note[0] != '\0';
    for (size_t i = 0; i < forgery->count; i++) {
        const struct forged_commit *forged = &forgery->commits[i];
        require(told || !forged->stamped || forged->commit.number <= salvage.last_number);
    }
}

static void run(void *state, struct slice input)
{
    struct forgery forgery = {.offset = JOURNAL_PAGE_BYTES};
    write_stamp(forgery.journal, 0, FIXTURE_JOURNAL_BYTES, 0);
    for (bool fits = true; fits && input.size > 0;) {
        fits = forge_commit(&forgery, &input);
    }
    template_write(state, forgery.journal);
    check_salvage(&forgery);

    struct recovery expected = expect_recovery(&forgery);
    check_recovery(&expected);
    buffer_free(&expected.effects);
}

static void describe_commit(struct buffer *out, unsigned flaws, size_t number, struct effect effect)
{
    struct buffer effects = {0};
    effect_append(&effects, &effect);
    char head[] = {(char)flaws, (char)number, 0, 0};
    put_u16(head + 2, (uint16_t)effects.size);
    buffer_append(out, head, sizeof head);
    buffer_append(out, effects.data, effects.size);
    buffer_free(&effects);
}

static void add_seeds(const struct seeds *seeds)
{
    static const char PAGE[JOURNAL_PAGE_BYTES];
    static const struct effect EFFECTS[] = {
        {EFFECT_PUT, TABLE_FILES, LITERAL("/a"), LITERAL("one")},
        {EFFECT_PUT, TABLE_FILES, LITERAL("/ab"), LITERAL("two")},
        {EFFECT_DELETE, TABLE_FILES, LITERAL("/a"), LITERAL("")},
        {EFFECT_DELETE_PREFIX, TABLE_FILES, LITERAL("/"), LITERAL("")},
    };

    /* Each commit is the flawed one in turn, and then none. */
    struct buffer seed = {0};
    for (size_t flawed = 0; flawed <= COUNT_OF(EFFECTS); flawed++) {
        for (size_t i = 0; i < COUNT_OF(EFFECTS); i++) {
            describe_commit(&seed, i == flawed ? FLAW_CHECKSUM : 0, i + 1, EFFECTS[i]);
        }
        seeds->add(seeds->context, buffer_slice(&seed));
        buffer_truncate(&seed, 0);
    }

    describe_commit(&seed, 0, 1,
                    (struct effect){EFFECT_PUT, TABLE_CHUNKS, LITERAL("k"), {PAGE, sizeof PAGE}});
    describe_commit(&seed, FLAW_FIRST_STAMP, 2, EFFECTS[0]);
    seeds->add(seeds->context, buffer_slice(&seed));
    buffer_free(&seed);
}

const struct target JOURNAL_TARGET = {
    .name = "journal",
    .add_seeds = add_seeds,
    .run = run,
    .open = template_open,
    .close = template_close,
};
