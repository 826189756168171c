#include "tests/fuzz/input.h"

#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/disk.h"
#include "tests/fuzz/require.h"

/* A linear congruential generator, of whose state only the high half is any good. */
#define DICE_MULTIPLIER UINT64_C(6364136223846793005)
#define DICE_WEAK_BITS  32

#define PIECE_BYTES_MAX 64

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

size_t dice_roll(uint64_t *state, size_t count)
{
    *state = *state * DICE_MULTIPLIER + 1;
    return (*state >> DICE_WEAK_BITS) % count;
}

struct cutter cutter_choose(unsigned choice)
{
    return (struct cutter){.piece_bytes_max = 1 + choice % PIECE_BYTES_MAX, .dice = choice};
}

struct slice cutter_take(struct cutter *cutter, struct slice *input)
{
    if (cutter->piece_bytes_max == 0) {
        return input_take(input, input->size);
    }
    return input_take(input, 1 + dice_roll(&cutter->dice, cutter->piece_bytes_max));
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
