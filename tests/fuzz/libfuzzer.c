/* Runs the target that $FUZZ_TARGET names under libFuzzer, with its seeds written to ./corpus. */
#include <stdio.h>
#include <stdlib.h>

#include "tests/fuzz/fuzz.h"

/* libFuzzer looks for some of these by name at run time. */
#pragma GCC visibility push(default)
int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t size_max, unsigned seed);
size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t size_max);
#pragma GCC visibility pop

/* libFuzzer passes no context. */
static const struct target *target;
static void *state;

static void save_seed(void *context, struct slice input)
{
    unsigned *count = context;
    char path[sizeof "corpus/seed-4294967295"];
    snprintf(path, sizeof path, "corpus/seed-%u", (*count)++);
    input_save(path, input);
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    (void)argc;
    (void)argv;
    const char *name = getenv("FUZZ_TARGET");
    target = name == NULL ? NULL : target_find(name);
    if (target == NULL) {
        fail_with("FUZZ_TARGET names no target; start this program with tests/fuzz/run");
    }

    unsigned count = 0;
    target->add_seeds(&(struct seeds){.context = &count, .add = save_seed});
    state = target->open == NULL ? NULL : target->open();
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    target->run(state, slice_at(data, size));
    return 0;
}

/* A target's own mutations take turns with libFuzzer's. */
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t size_max, unsigned seed)
{
    if (target->mutate == NULL || seed % 2 == 0) {
        return LLVMFuzzerMutate(data, size, size_max);
    }

    struct buffer input = {0};
    buffer_append(&input, data, size);
    target->mutate(&input, seed);
    require(!input.failed);
    size = smaller(input.size, size_max);
    memcpy(data, input.data, size);
    buffer_free(&input);
    return size;
}
