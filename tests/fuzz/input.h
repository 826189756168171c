/* Taking a fuzzer's bytes apart, and handing them on. */
#ifndef TESTS_FUZZ_INPUT_H
#define TESTS_FUZZ_INPUT_H

#include "common/slice.h"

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
size_t dice_roll(uint64_t *state, size_t count);

/* How a stream arrives. A zeroed one gives all of it at once. */
struct cutter {
    size_t piece_bytes_max;
    uint64_t dice;
};

/* One that gives small pieces; with choice 0, single bytes. */
struct cutter cutter_choose(unsigned choice);
struct slice cutter_take(struct cutter *cutter, struct slice *input);

/* A copy on the heap with no room after it, so that a sanitizer sees any read past its end. */
char *input_copy(struct slice bytes);

/* Creates or overwrites a file, without a sync. */
void input_save(const char *path, struct slice bytes);

#endif
