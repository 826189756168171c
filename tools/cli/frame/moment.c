#include "tools/cli/frame/moment.h"

#include <inttypes.h>
#include <stdio.h>
#include <time.h>

#include "common/clock.h"
#include "common/text.h"
#include "common/units.h"

#define DIGITS "0123456789"
#define AGO    " ago"

/* In 1973. A smaller number is more likely seconds, milliseconds or a duration without its unit. */
#define COMMIT_TIME_US_MIN ((uint64_t)100000000000000)

#define TM_FIRST_YEAR      1900
#define SECONDS_PER_MINUTE 60
#define MINUTES_PER_HOUR   60
#define HOURS_PER_DAY      24

struct date {
    struct tm fields;
    uint64_t fraction_us;
    bool has_offset;
    int offset_seconds;
};

static bool take_one_of(const char **text, const char *accepted)
{
    bool found = **text != '\0' && strchr(accepted, **text) != NULL;
    *text += found;
    return found;
}

static bool take_digits(const char **text, size_t count, int *number)
{
    uint64_t value = 0;
    if (strspn(*text, DIGITS) < count || !text_to_number(slice_at(*text, count), &value)) {
        return false;
    }
    *text += count;
    *number = (int)value;
    return true;
}

static bool take_day(const char **text, struct tm *fields)
{
    bool found = take_digits(text, 4, &fields->tm_year) && take_one_of(text, "-") &&
                 take_digits(text, 2, &fields->tm_mon) && take_one_of(text, "-") &&
                 take_digits(text, 2, &fields->tm_mday);
    fields->tm_year -= TM_FIRST_YEAR;
    fields->tm_mon--;
    return found;
}

static bool take_clock(const char **text, struct date *date)
{
    if (!take_digits(text, 2, &date->fields.tm_hour) || !take_one_of(text, ":") ||
        !take_digits(text, 2, &date->fields.tm_min)) {
        return false;
    }
    if (!take_one_of(text, ":")) {
        return true;
    }
    if (!take_digits(text, 2, &date->fields.tm_sec)) {
        return false;
    }
    if (take_one_of(text, ".,")) {
        int digit = 0;
        for (uint64_t scale = US_PER_SECOND / 10; take_digits(text, 1, &digit); scale /= 10) {
            date->fraction_us += (uint64_t)digit * scale;
        }
    }
    return true;
}

static bool take_offset(const char **text, struct date *date)
{
    take_one_of(text, " ");
    date->has_offset = **text != '\0';
    if (!date->has_offset || take_one_of(text, "Zz")) {
        return true;
    }

    int sign = **text == '-' ? -1 : 1;
    int hours = 0;
    int minutes = 0;
    if (!take_one_of(text, "+-") || !take_digits(text, 2, &hours)) {
        return false;
    }
    if ((take_one_of(text, ":") || **text != '\0') && !take_digits(text, 2, &minutes)) {
        return false;
    }
    date->offset_seconds = sign * (hours * MINUTES_PER_HOUR + minutes) * SECONDS_PER_MINUTE;
    return hours < HOURS_PER_DAY && minutes < MINUTES_PER_HOUR;
}

static bool read_date(const char *text, struct date *date)
{
    if (!take_day(&text, &date->fields)) {
        return false;
    }
    if (take_one_of(&text, "Tt ") && !take_clock(&text, date)) {
        return false;
    }
    return take_offset(&text, date) && *text == '\0';
}

/* The C library turns 30 February into 2 March, which shows as a change of the fields. */
static bool date_to_time(const struct date *date, uint64_t *time_us)
{
    const struct tm *typed = &date->fields;
    struct tm settled = *typed;
    settled.tm_isdst = -1;
    time_t seconds = date->has_offset ? timegm(&settled) - date->offset_seconds : mktime(&settled);

    *time_us = (uint64_t)seconds * US_PER_SECOND + date->fraction_us;
    return seconds >= 0 && settled.tm_mon == typed->tm_mon && settled.tm_mday == typed->tm_mday &&
           settled.tm_hour == typed->tm_hour && settled.tm_min == typed->tm_min;
}

static bool read_age(const char *text, uint64_t *age_ms)
{
    struct slice age = slice_of(text);
    if (slice_ends_with(age, slice_of(AGO))) {
        age.size -= strlen(AGO);
    }
    struct quantity duration;
    struct error ignored;
    snprintf(duration.text, sizeof duration.text, "%.*s", SLICE_ARGS(age));
    return age.size < sizeof duration.text &&
           units_parse_duration(duration.text, age_ms, &ignored) == STATUS_OK;
}

enum status moment_parse(const char *text, uint64_t now_us, uint64_t *time_us, struct error *error)
{
    struct excerpt shown = text_excerpt(slice_of(text));
    if (text_to_number(slice_of(text), time_us)) {
        if (*time_us >= COMMIT_TIME_US_MIN && *time_us <= INT64_MAX) {
            return STATUS_OK;
        }
        return error_set(error, STATUS_INVALID,
                         "%s is not a commit time, which counts microseconds since 1970; for a "
                         "time ago, give a unit, as in 10m",
                         shown.text);
    }

    struct date date = {0};
    if (read_date(text, &date)) {
        if (date_to_time(&date, time_us)) {
            return STATUS_OK;
        }
        return error_set(error, STATUS_INVALID, "there has been no '%s' since 1970", shown.text);
    }

    uint64_t age_ms = 0;
    if (read_age(text, &age_ms) && age_ms <= now_us / US_PER_MS) {
        *time_us = now_us - age_ms * US_PER_MS;
        return STATUS_OK;
    }
    return error_set(error, STATUS_INVALID,
                     "'%s' is not a time; write it like 2026-03-01, 2026-03-01T14:30Z, 10m (ago) "
                     "or a commit time",
                     shown.text);
}

struct moment_text moment_text(uint64_t time_us)
{
    time_t seconds = (time_t)(time_us / US_PER_SECOND);
    struct tm fields = {0};
    gmtime_r(&seconds, &fields);

    struct moment_text shown = {0};
    size_t used = strftime(shown.text, sizeof shown.text, "%Y-%m-%dT%H:%M:%S", &fields);
    snprintf(shown.text + used, sizeof shown.text - used, ".%06" PRIu64 "Z",
             time_us % US_PER_SECOND);
    return shown;
}
