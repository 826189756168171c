/* Every parameter that a command can take. Parsing, usage messages and COMMAND DOCS follow this. */
#ifndef BROKER_PARAMETER_H
#define BROKER_PARAMETER_H

#include <stdbool.h>
#include <stdint.h>

enum parameter_id {
    ARG_NONE,

    /* By position. */
    ARG_NAME,
    ARG_SOURCE,
    ARG_TARGET,
    ARG_TOKEN,
    ARG_TEXT,
    ARG_SETTINGS,
    ARG_WORDS,

    /* By keyword. */
    ARG_AFTER,
    ARG_COUNT,
    ARG_DEAD,
    ARG_DELAY,
    ARG_DRAIN,
    ARG_FROM_ID,
    ARG_FROM_NAME,
    ARG_IF_VERSION,
    ARG_INDEXES,
    ARG_KEY,
    ARG_ORIGIN,
    ARG_PAGE_COUNT,
    ARG_PARKED,
    ARG_PREFIX,
    ARG_REASON,
    ARG_RECORDS,
    ARG_REPLACE,
    ARG_SPLIT,
    ARG_TO_NAME,
    ARG_TTL,
    ARG_UNTIL,
    ARG_VERSION,
    ARG_WAIT,
};

enum parameter_type {
    TYPE_FLAG,   /* the keyword alone */
    TYPE_NAME,   /* of a file */
    TYPE_TEXT,   /* its length lies between the bounds */
    TYPE_NUMBER, /* it lies between the bounds */
    TYPE_GUARD,  /* a version's number, or "none" */
    TYPE_LIST,   /* all the remaining words, at least one */
    TYPE_PAIRS,  /* the same, in pairs */
};

struct parameter {
    const char *keyword; /* NULL for one that goes by position */
    const char *label;
    enum parameter_type type;
    uint64_t least;
    uint64_t most;
};

const struct parameter *parameter_of(enum parameter_id id);

static inline bool parameter_is_list(const struct parameter *parameter)
{
    return parameter->type == TYPE_LIST || parameter->type == TYPE_PAIRS;
}

#endif
