#include "tools/cli/frame/option.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/bounds.h"
#include "common/clock.h"
#include "common/text.h"
#include "common/units.h"
#include "tools/cli/frame/moment.h"

const char *option_placeholder(const struct option_spec *spec)
{
    static const char *const BY_KIND[] = {
        [OPTION_FLAG] = "",       [OPTION_TEXT] = "TEXT", [OPTION_PATH] = "FILE",
        [OPTION_CHOICE] = "NAME", [OPTION_NUMBER] = "N",  [OPTION_DURATION] = "DURATION",
        [OPTION_SIZE] = "SIZE",   [OPTION_TIME] = "TIME",
    };
    return spec->placeholder != NULL ? spec->placeholder : BY_KIND[spec->kind];
}

struct choices_text option_choices(const struct option_spec *spec)
{
    struct choices_text list = {0};
    for (size_t i = 0; spec->choices[i] != NULL; i++) {
        const char *separator = spec->choices[i + 1] == NULL ? " or " : ", ";
        size_t used = strlen(list.text);
        snprintf(list.text + used, sizeof list.text - used, "%s%s", i == 0 ? "" : separator,
                 spec->choices[i]);
    }
    return list;
}

static enum status read_choice(const struct option_spec *spec, const char *text, uint64_t *index,
                               struct error *error)
{
    for (*index = 0; spec->choices[*index] != NULL; (*index)++) {
        if (slice_is_word(slice_of(text), spec->choices[*index])) {
            return STATUS_OK;
        }
    }
    return error_set(error, STATUS_INVALID, "'%s' is not one of %s",
                     text_excerpt(slice_of(text)).text, option_choices(spec).text);
}

static enum status read_quantity(enum option_kind kind, const char *text, uint64_t *number,
                                 struct error *error)
{
    if (kind == OPTION_DURATION) {
        return units_parse_duration(text, number, error);
    }
    if (kind == OPTION_SIZE) {
        return units_parse_size(text, number, error);
    }
    if (!text_to_number(slice_of(text), number)) {
        return error_set(error, STATUS_INVALID, "'%s' is not a whole number from 0 to 2^63-1",
                         text_excerpt(slice_of(text)).text);
    }
    return STATUS_OK;
}

static struct quantity show_quantity(enum option_kind kind, uint64_t number)
{
    if (kind == OPTION_DURATION) {
        return units_duration(number);
    }
    if (kind == OPTION_SIZE) {
        return units_size(number);
    }
    struct quantity plain = {0};
    snprintf(plain.text, sizeof plain.text, "%" PRIu64, number);
    return plain;
}

static enum status read_in_range(const struct option_spec *spec, const char *text, uint64_t *number,
                                 struct error *error)
{
    if (read_quantity(spec->kind, text, number, error) != STATUS_OK) {
        return error->status;
    }

    uint64_t kind_max = spec->kind == OPTION_DURATION ? DURATION_MS_MAX : INT64_MAX;
    uint64_t max = spec->max != 0 ? spec->max : kind_max;
    if (*number < spec->min || *number > max) {
        return error_set(error, STATUS_INVALID, "%s is outside the range of %s to %s",
                         text_excerpt(slice_of(text)).text,
                         show_quantity(spec->kind, spec->min).text,
                         show_quantity(spec->kind, max).text);
    }
    return STATUS_OK;
}

enum status option_read(const struct option_spec *spec, const char *text,
                        struct option_value *value, struct error *error)
{
    value->text = text;
    switch (spec->kind) {
    case OPTION_FLAG:
        return error_set(error, STATUS_INVALID, "takes no value");
    case OPTION_TEXT:
    case OPTION_PATH:
        /* An empty value is nearly always a shell variable that was not set. */
        return *text != '\0' ? STATUS_OK : error_set(error, STATUS_INVALID, "the value is empty");
    case OPTION_CHOICE:
        return read_choice(spec, text, &value->number, error);
    case OPTION_TIME:
        return moment_parse(text, clock_wall_us(), &value->number, error);
    default:
        return read_in_range(spec, text, &value->number, error);
    }
}
