#include "common/units.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/clock.h"
#include "common/text.h"

#define DIGITS  "0123456789"
#define LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"

/* Few enough that a fraction times the largest unit fits in 64 bits. */
#define FRACTION_DIGITS_MAX 6

#define MS_PER_MINUTE (60 * MS_PER_SECOND)
#define MS_PER_HOUR   (60 * MS_PER_MINUTE)
#define MS_PER_DAY    (24 * MS_PER_HOUR)

struct unit {
    const char *name;
    uint64_t scale;
};

/* Each list ends with an empty row. The units that get printed come first, largest first. */
static const struct unit TIME_UNITS[] = {
    {"d", MS_PER_DAY},
    {"h", MS_PER_HOUR},
    {"m", MS_PER_MINUTE},
    {"s", MS_PER_SECOND},
    {"ms", 1},
    {"min", MS_PER_MINUTE},
    {0},
};

static const struct unit SIZE_UNITS[] = {
    {"TiB", 1ULL << 40},   {"GiB", 1ULL << 30}, {"MiB", 1ULL << 20}, {"KiB", 1ULL << 10}, {"B", 1},
    {"T", 1ULL << 40},     {"G", 1ULL << 30},   {"M", 1ULL << 20},   {"K", 1ULL << 10},   {"", 1},
    {"TB", 1000000000000}, {"GB", 1000000000},  {"MB", 1000000},     {"kB", 1000},        {0},
};

static struct slice take_span(const char **text, const char *accepted)
{
    struct slice span = slice_at(*text, strspn(*text, accepted));
    *text += span.size;
    return span;
}

static const struct unit *take_unit(const char **text, const struct unit *units)
{
    take_span(text, " ");
    struct slice name = take_span(text, LETTERS);
    for (const struct unit *unit = units; unit->name != NULL; unit++) {
        if (slice_is_word(name, unit->name)) {
            return unit;
        }
    }
    return NULL;
}

/* Takes a number and its unit off the text, and adds them to the total. */
static bool take_term(const char **text, const struct unit *units, uint64_t *total)
{
    uint64_t whole = 0;
    if (!text_to_number(take_span(text, DIGITS), &whole)) {
        return false;
    }

    uint64_t numerator = 0;
    uint64_t denominator = 1;
    if (**text == '.') {
        (*text)++;
        struct slice fraction = take_span(text, DIGITS);
        if (fraction.size > FRACTION_DIGITS_MAX || !text_to_number(fraction, &numerator)) {
            return false;
        }
        for (size_t i = 0; i < fraction.size; i++) {
            denominator *= 10;
        }
    }

    const struct unit *unit = take_unit(text, units);
    if (unit == NULL || whole >= (UINT64_MAX - *total) / unit->scale) {
        return false;
    }

    /* Rounding up keeps a tiny value from becoming 0, which often means "no limit". */
    *total += whole * unit->scale + (numerator * unit->scale + denominator - 1) / denominator;
    return true;
}

enum status units_parse_duration(const char *text, uint64_t *ms, struct error *error)
{
    *ms = 0;
    if (strcmp(text, "0") == 0) {
        return STATUS_OK;
    }

    const char *rest = text;
    do {
        if (!take_term(&rest, TIME_UNITS, ms)) {
            return error_set(error, STATUS_INVALID,
                             "'%s' is not a duration; give a unit, as in 500ms, 30s, 5m, 1h30m "
                             "or 7d",
                             text_excerpt(slice_of(text)).text);
        }
    } while (*rest != '\0');
    return STATUS_OK;
}

enum status units_parse_size(const char *text, uint64_t *bytes, struct error *error)
{
    *bytes = 0;
    const char *rest = text;
    if (!take_term(&rest, SIZE_UNITS, bytes) || *rest != '\0') {
        return error_set(error, STATUS_INVALID,
                         "'%s' is not a size; write it like 512, 64KiB, 4MiB or 1.5GB",
                         text_excerpt(slice_of(text)).text);
    }
    return STATUS_OK;
}

static void append_term(struct quantity *quantity, uint64_t number, const char *unit)
{
    size_t used = strlen(quantity->text);
    snprintf(quantity->text + used, sizeof quantity->text - used, "%" PRIu64 "%s", number, unit);
}

/* The first unit that the value holds at least one of, else the smallest. */
static const struct unit *leading_unit(const struct unit *units, uint64_t value)
{
    while (units->scale > 1 && value < units->scale) {
        units++;
    }
    return units;
}

struct quantity units_duration(uint64_t ms)
{
    struct quantity quantity = {0};
    if (ms == 0) {
        append_term(&quantity, 0, "s");
    }
    while (ms > 0) {
        const struct unit *unit = leading_unit(TIME_UNITS, ms);
        append_term(&quantity, ms / unit->scale, unit->name);
        ms %= unit->scale;
    }
    return quantity;
}

struct quantity units_rough_duration(uint64_t ms)
{
    const struct unit *unit = leading_unit(TIME_UNITS, ms);
    uint64_t step = unit->scale > MS_PER_SECOND ? unit[1].scale : unit->scale;
    return units_duration(ms - ms % step);
}

struct quantity units_size(uint64_t bytes)
{
    const struct unit *unit = leading_unit(SIZE_UNITS, bytes);
    while (bytes % unit->scale != 0) {
        unit++;
    }

    struct quantity quantity = {0};
    append_term(&quantity, bytes / unit->scale, unit->name);
    return quantity;
}

struct quantity units_rough_size(uint64_t bytes)
{
    const struct unit *unit = leading_unit(SIZE_UNITS, bytes);
    struct quantity quantity = {0};
    snprintf(quantity.text, sizeof quantity.text, "%.*f%s", unit->scale > 1 ? 1 : 0,
             (double)bytes / (double)unit->scale, unit->name);
    return quantity;
}

struct quantity units_count(uint64_t count, const char *noun)
{
    struct quantity quantity = {0};
    snprintf(quantity.text, sizeof quantity.text, "%" PRIu64 " %s%s", count, noun,
             count == 1 ? "" : "s");
    return quantity;
}
