/* What all fuzz targets share: their interface, their checks, and taking an input apart. */
#ifndef TESTS_FUZZ_FUZZ_H
#define TESTS_FUZZ_FUZZ_H

#include "common/buffer.h"
#include "common/status.h"

/* Receives each input that the fuzzer starts from. */
struct seeds {
    void *context;
    void (*add)(void *context, struct slice input);
};

/*
 * A target takes any bytes, and aborts if the code under test breaks a promise. Its files go to the
 * working folder, which must be its own. The last three functions are optional.
 */
struct target {
    const char *name;
    void (*add_seeds)(const struct seeds *seeds);
    void (*run)(void *state, struct slice input);

    void *(*open)(void); /* makes the state, which each input must leave as it was */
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
extern const struct target SIGNATURE_TARGET;
extern const struct target SQS_TARGET;
extern const struct target SEARCH_TARGET;

/* NULL for an unknown name. */
const struct target *target_find(const char *name);

/* Adds the seed that is these leading choices, and then the content. */
void seeds_add(const struct seeds *seeds, struct slice choices, struct slice content);

/* A failed check aborts, which is what makes libFuzzer keep the input. */
#define require(condition)        ((condition) ? (void)0 : fail_at(__FILE__, __LINE__, #condition))
#define require_ok(status, error) require_ok_at(__FILE__, __LINE__, status, error)
#define fail_with(message)        fail_at(__FILE__, __LINE__, message)

_Noreturn void fail_at(const char *file, int line, const char *message);
void require_ok_at(const char *file, int line, enum status status, const struct error *error);

/* The bytes of a string literal, with any NULs inside it. */
#define LITERAL(text)                                                                              \
    {                                                                                              \
        text, sizeof(text) - 1                                                                     \
    }

/* These take from the front. Past the end there are zeros, or no bytes. */
unsigned input_take_byte(struct slice *input);
uint64_t input_take_number(struct slice *input, size_t size);
struct slice input_take(struct slice *input, size_t size);

/* A number below `count`, from a sequence that the first state decides. */
size_t random_below(uint64_t *state, size_t count);

/* How a stream arrives. A zeroed one gives all of it at once. */
struct fragmenter {
    size_t piece_bytes_max;
    uint64_t rng;
};

/* One that gives small pieces; with choice 0, single bytes. */
struct fragmenter fragmenter_choose(unsigned choice);
struct slice fragmenter_take(struct fragmenter *fragmenter, struct slice *input);

/* A copy on the heap with no room after it, so that a sanitizer sees any read past its end. */
char *input_copy(struct slice bytes);

/* Creates or overwrites a file, without a sync. */
void input_save(const char *path, struct slice bytes);

struct reply_extent {
    size_t size;       /* 0 unless the bytes start with a whole reply */
    size_t aggregates; /* its arrays and maps */
};

/* Finds where a RESP reply ends, independently of the code under test. */
struct reply_extent measure_reply(struct slice bytes);

#endif
