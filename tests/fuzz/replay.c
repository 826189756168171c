/* Runs a target on its seeds and on the named files, with any compiler and without libFuzzer. */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/bounds.h"
#include "common/disk.h"
#include "tests/fuzz/fuzz.h"
#include "tests/helpers/scratch.h"

struct player {
    const struct target *target;
    void *state;
    size_t count;
};

static void play(void *context, struct slice input)
{
    struct player *player = context;
    char *copy = input_copy(input);
    player->target->run(player->state, slice_at(copy, input.size));
    player->count++;
    free(copy);
}

static void play_file(struct player *player, const char *path)
{
    struct buffer input = {0};
    struct error error;
    fprintf(stderr, "%s\n", path);
    require_ok(disk_read_file(path, MIB, &input, &error), &error);
    play(player, buffer_slice(&input));
    buffer_free(&input);
}

int main(int argc, char **argv)
{
    const struct target *target = argc > 1 ? target_find(argv[1]) : NULL;
    if (target == NULL) {
        fprintf(stderr, "Usage: fuzz_replay TARGET [ABSOLUTE-PATH...]\n");
        return EXIT_FAILURE;
    }

    struct path folder = scratch_create();
    require(chdir(folder.text) == 0);
    struct player player = {
        .target = target,
        .state = target->open == NULL ? NULL : target->open(),
    };

    target->add_seeds(&(struct seeds){.context = &player, .add = play});
    require(player.count > 0);
    for (int i = 2; i < argc; i++) {
        play_file(&player, argv[i]);
    }

    if (target->close != NULL) {
        target->close(player.state);
    }
    scratch_remove(&folder);
    return EXIT_SUCCESS;
}
