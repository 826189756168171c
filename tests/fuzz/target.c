#include "tests/fuzz/target.h"

#include "tests/fuzz/require.h"

static const struct target *const TARGETS[] = {
    &REQUESTS_TARGET, &REPLIES_TARGET, &COMMANDS_TARGET, &JOURNAL_TARGET, &BODIES_TARGET,
    &SEGMENTS_TARGET, &PUSH_TARGET,    &INI_TARGET,      &HTTP_TARGET,    &SEARCH_TARGET,
};

const struct target *target_find(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(TARGETS); i++) {
        if (strcmp(TARGETS[i]->name, name) == 0) {
            return TARGETS[i];
        }
    }
    return NULL;
}

void seeds_add(const struct seeds *seeds, struct slice choices, struct slice content)
{
    struct buffer seed = {0};
    buffer_append(&seed, choices.data, choices.size);
    buffer_append(&seed, content.data, content.size);
    require(!seed.failed);
    seeds->add(seeds->context, buffer_slice(&seed));
    buffer_free(&seed);
}
