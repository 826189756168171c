#include "tests/fuzz/blank.h"

#include <dirent.h>
#include <stdlib.h>
#include <unistd.h>
#include <xxhash.h>

#include "common/disk.h"
#include "store/admin/scan.h"
#include "store/engine/checkpoint.h"
#include "store/engine/fixed.h"
#include "store/engine/folder.h"
#include "store/model/rows/layout.h"
#include "store/state.h"
#include "tests/fuzz/input.h"
#include "tests/fuzz/require.h"

#define DATABASE BLANK_FOLDER "/store.mdb"
#define MARKER   BLANK_FOLDER "/format"

/* More than the store keeps in reserve, so that it allocates nothing. */
#define DATABASE_BYTES (64 * MIB)

struct blank {
    struct buffer database;
    struct buffer marker;
    char journal[BLANK_JOURNAL_BYTES];
};

void stamp_forge(char *bytes, uint64_t number, uint64_t size, uint64_t effects_checksum)
{
    const uint64_t numbers[] = {number, size, effects_checksum};
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        put_u64(bytes + i * sizeof numbers[0], numbers[i]);
    }
    put_u64(bytes + sizeof numbers, XXH3_64bits_withSeed(bytes, sizeof numbers, BLANK_STORE_ID));
}

static void empty_folder(void)
{
    DIR *listing = opendir(BLANK_FOLDER);
    require(listing != NULL);
    for (const struct dirent *each = readdir(listing); each != NULL; each = readdir(listing)) {
        require(each->d_name[0] == '.' || unlinkat(dirfd(listing), each->d_name, 0) == 0);
    }
    closedir(listing);
}

void *blank_open(void)
{
    struct blank *blank = calloc(1, sizeof *blank);
    struct database *database = NULL;
    struct checkpoint checkpoint = {.store_id = BLANK_STORE_ID};
    struct error error;
    require(blank != NULL);

    require_ok(disk_make_folder(BLANK_FOLDER, &error), &error);
    require_ok(database_open(DATABASE, false, &database, &error), &error);
    require_ok(checkpoint_save(database, &checkpoint, &error), &error);
    database_close(database);
    require_ok(disk_read_file(DATABASE, MIB, &blank->database, &error), &error);

    buffer_format(&blank->marker, "blockq data format %d\n", DATA_FORMAT);
    stamp_forge(blank->journal, 0, BLANK_JOURNAL_BYTES, 0);
    return blank;
}

void blank_close(void *state)
{
    struct blank *blank = state;
    buffer_free(&blank->marker);
    buffer_free(&blank->database);
    free(blank);
}

void blank_lay_out(const struct blank *blank, const char *journal)
{
    empty_folder();
    input_save(MARKER, buffer_slice(&blank->marker));
    input_save(DATABASE, buffer_slice(&blank->database));
    require(truncate(DATABASE, DATABASE_BYTES) == 0);
    input_save(BLANK_JOURNAL,
               slice_at(journal != NULL ? journal : blank->journal, BLANK_JOURNAL_BYTES));
}

struct store *blank_serve(void)
{
    struct store_options options = {.folder = BLANK_FOLDER, .now = store_moment_now()};
    struct store *store = NULL;
    struct error error;
    require_ok(store_open(&options, &store, &error), &error);
    return store;
}

void *blank_store_open(void)
{
    struct blank *blank = blank_open();
    blank_lay_out(blank, NULL);
    blank_close(blank);

    struct blank_store *opened = malloc(sizeof *opened);
    require(opened != NULL);
    opened->store = blank_serve();
    return opened;
}

void blank_store_close(void *state)
{
    struct blank_store *opened = state;
    store_abandon(opened->store);
    free(opened);
}

void blank_restore(struct store *store)
{
    struct buffer position = {0};
    struct row row;
    struct error error;

    /* A compaction may have waited for a snapshot that has ended since. */
    while (store->compactions.ended < store->compactions.wanted) {
        compact_step(store);
    }

    engine_begin(&store->engine);
    engine_delete(&store->engine, key_timeline());
    for (enum table table = TABLE_STATE + 1; table < TABLE_COUNT; table++) {
        buffer_truncate(&position, 0);
        while (scan_next(store_change(store), table, &position, &row)) {
            engine_delete(&store->engine, key_from(table, row.key));
        }
    }
    require_ok(engine_end(&store->engine, &error), &error);
    buffer_free(&position);

    store->timeline = (struct timeline){.moment = store_moment_now()};
    store->timeline_changed = false;
    store->change.maintenance_us = 0;
    store->aging = (struct aging){0};
    store->compactions = (struct compactions){0};
    require_ok(store_checkpoint(store, &error), &error);
}
