/* Turns a request's words into the checked arguments that its command declares. */
#ifndef BROKER_ARGUMENTS_H
#define BROKER_ARGUMENTS_H

#include "broker/command.h"

#define PARAMETERS_MAX (REQUIRED_MAX + OPTIONAL_MAX)

struct usage_item {
    const struct parameter *parameter;
    bool optional;
};

/* `words` follow the command's name. Bad ones fail the change. */
bool arguments_parse(struct call *call, struct slice *words, size_t count);

bool call_has(const struct call *call, enum parameter_id id);

/* Empty if it was not given. */
struct slice call_text(const struct call *call, enum parameter_id id);

uint64_t call_number(const struct call *call, enum parameter_id id, uint64_t fallback);

/* The VERSION, or ANY_VERSION. */
uint64_t call_version(const struct call *call);

/* Lists a command's parameters in the order in which they are written, and returns their count. */
size_t command_usage(const struct command *command, struct usage_item items[PARAMETERS_MAX]);

#endif
