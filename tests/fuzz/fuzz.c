#include "tests/fuzz/fuzz.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/disk.h"
#include "common/resp.h"

/* A linear congruential generator, of whose state only the high half is any good. */
#define RANDOM_MULTIPLIER UINT64_C(6364136223846793005)
#define RANDOM_WEAK_BITS  32

#define PIECE_BYTES_MAX 64

static const struct target *const TARGETS[] = {
    &REQUESTS_TARGET, &REPLIES_TARGET,   &COMMANDS_TARGET, &JOURNAL_TARGET,
    &BODIES_TARGET,   &SEGMENTS_TARGET,  &PUSH_TARGET,     &INI_TARGET,
    &HTTP_TARGET,     &SIGNATURE_TARGET, &SQS_TARGET,      &SEARCH_TARGET,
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

void fail_at(const char *file, int line, const char *message)
{
    fprintf(stderr, "%s:%d: failed: %s\n", file, line, message);
    abort();
}

void require_ok_at(const char *file, int line, enum status status, const struct error *error)
{
    if (status != STATUS_OK) {
        fail_at(file, line, error->message);
    }
}

unsigned input_take_byte(struct slice *input)
{
    struct slice byte = input_take(input, 1);
    return byte.size == 0 ? 0 : (unsigned char)byte.data[0];
}

uint64_t input_take_number(struct slice *input, size_t size)
{
    uint64_t number = 0;
    for (size_t i = 0; i < size; i++) {
        number = number << CHAR_BIT | input_take_byte(input);
    }
    return number;
}

struct slice input_take(struct slice *input, size_t size)
{
    struct slice taken = slice_at(input->data, smaller(size, input->size));
    *input = slice_after(*input, taken.size);
    return taken;
}

size_t random_below(uint64_t *state, size_t count)
{
    *state = *state * RANDOM_MULTIPLIER + 1;
    return (*state >> RANDOM_WEAK_BITS) % count;
}

struct fragmenter fragmenter_choose(unsigned choice)
{
    return (struct fragmenter){.piece_bytes_max = 1 + choice % PIECE_BYTES_MAX, .rng = choice};
}

struct slice fragmenter_take(struct fragmenter *fragmenter, struct slice *input)
{
    if (fragmenter->piece_bytes_max == 0) {
        return input_take(input, input->size);
    }
    return input_take(input, 1 + random_below(&fragmenter->rng, fragmenter->piece_bytes_max));
}

char *input_copy(struct slice bytes)
{
    char *copy = malloc(larger(bytes.size, 1));
    require(copy != NULL);
    if (bytes.size > 0) {
        memcpy(copy, bytes.data, bytes.size);
    }
    return copy;
}

void input_save(const char *path, struct slice bytes)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, S_IRUSR | S_IWUSR);
    require(fd >= 0);
    require(disk_write(fd, bytes));
    require(close(fd) == 0);
}

struct reply_extent measure_reply(struct slice bytes)
{
    struct reply_extent reply = {0};
    for (size_t missing = 1; missing > 0; missing--) {
        struct resp_item item;
        if (resp_read(slice_after(bytes, reply.size), &item) != RESP_COMPLETE) {
            return (struct reply_extent){0};
        }
        reply.size += item.size;
        if (item.type == RESP_ARRAY || item.type == RESP_MAP) {
            /* More parts than bytes are too many already. */
            size_t count = smaller((uint64_t)item.number, bytes.size);
            missing += item.type == RESP_MAP ? 2 * count : count;
            reply.aggregates++;
        }
    }
    return reply;
}
