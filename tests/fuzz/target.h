/* A fuzz target: it takes any bytes, and aborts if the code under test breaks a promise. */
#ifndef TESTS_FUZZ_TARGET_H
#define TESTS_FUZZ_TARGET_H

#include "common/buffer.h"

/* Hears of each input that a search starts from. */
struct seeds {
    void *context;
    void (*add)(void *context, struct slice input);
};

/* Its files go to the working folder, which must be its own. The last three are optional. */
struct target {
    const char *name;
    void (*sow)(const struct seeds *seeds);
    void (*run)(void *state, struct slice input);

    void *(*open)(void); /* makes the state, which no input may leave a mark on */
    void (*close)(void *state);

    /* Changes an input in a way that random bytes seldom would. */
    void (*mutate)(struct buffer *input, uint64_t seed);
};

extern const struct target REQUESTS_TARGET;
extern const struct target REPLIES_TARGET;
extern const struct target COMMANDS_TARGET;
extern const struct target JOURNAL_TARGET;
extern const struct target BODIES_TARGET;
extern const struct target SEGMENTS_TARGET;
extern const struct target PUSH_TARGET;
extern const struct target INI_TARGET;
extern const struct target HTTP_TARGET;
extern const struct target SEARCH_TARGET;

/* NULL for an unknown name. */
const struct target *target_find(const char *name);

/* Adds the seed that is these leading choices, and then the content. */
void seeds_add(const struct seeds *seeds, struct slice choices, struct slice content);

#endif
