#include "tests/fuzz/fixture.h"

#include <dirent.h>
#include <stdlib.h>
#include <unistd.h>
#include <xxhash.h>

#include "broker/call/cluster.h"
#include "broker/search/searcher.h"
#include "common/clock.h"
#include "common/disk.h"
#include "store/engine/checkpoint.h"
#include "store/engine/fixed.h"
#include "store/engine/folder.h"
#include "store/model/rows/layout.h"
#include "store/state.h"
#include "tests/fuzz/fuzz.h"

#define DATABASE FIXTURE_FOLDER "/store.mdb"
#define MARKER   FIXTURE_FOLDER "/format"

/* More than the store keeps in reserve, so that it allocates nothing. */
#define DATABASE_BYTES (64 * MIB)

struct folder_template {
    struct buffer database;
    struct buffer marker;
    char journal[FIXTURE_JOURNAL_BYTES];
};

void write_stamp(char *bytes, uint64_t number, uint64_t size, uint64_t effects_checksum)
{
    const uint64_t numbers[] = {number, size, effects_checksum};
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        put_u64(bytes + i * sizeof numbers[0], numbers[i]);
    }
    put_u64(bytes + sizeof numbers, XXH3_64bits_withSeed(bytes, sizeof numbers, FIXTURE_STORE_ID));
}

static void empty_folder(void)
{
    DIR *listing = opendir(FIXTURE_FOLDER);
    require(listing != NULL);
    for (const struct dirent *each = readdir(listing); each != NULL; each = readdir(listing)) {
        require(each->d_name[0] == '.' || unlinkat(dirfd(listing), each->d_name, 0) == 0);
    }
    closedir(listing);
}

void *template_open(void)
{
    struct folder_template *files = calloc(1, sizeof *files);
    struct database *database = NULL;
    struct checkpoint checkpoint = {.store_id = FIXTURE_STORE_ID};
    struct error error;
    require(files != NULL);

    require_ok(disk_make_folder(FIXTURE_FOLDER, &error), &error);
    require_ok(database_open(DATABASE, false, &database, &error), &error);
    require_ok(checkpoint_save(database, &checkpoint, &error), &error);
    database_close(database);
    require_ok(disk_read_file(DATABASE, MIB, &files->database, &error), &error);

    buffer_format(&files->marker, "blockq data format %d\n", DATA_FORMAT);
    write_stamp(files->journal, 0, FIXTURE_JOURNAL_BYTES, 0);
    return files;
}

void template_close(void *state)
{
    struct folder_template *files = state;
    buffer_free(&files->marker);
    buffer_free(&files->database);
    free(files);
}

void template_write(const struct folder_template *files, const char *journal)
{
    empty_folder();
    input_save(MARKER, buffer_slice(&files->marker));
    input_save(DATABASE, buffer_slice(&files->database));
    require(truncate(DATABASE, DATABASE_BYTES) == 0);
    input_save(FIXTURE_JOURNAL,
               slice_at(journal != NULL ? journal : files->journal, FIXTURE_JOURNAL_BYTES));
}

static struct store *open_store(void)
{
    struct store_options options = {.folder = FIXTURE_FOLDER, .now = store_moment_now()};
    struct store *store = NULL;
    struct error error;
    require_ok(store_open(&options, &store, &error), &error);
    return store;
}

void *fixture_open(void)
{
    struct folder_template *files = template_open();
    template_write(files, NULL);
    template_close(files);

    struct fixture *fixture = malloc(sizeof *fixture);
    require(fixture != NULL);
    *fixture = (struct fixture){
        .store = open_store(),
        .config = {.serves_sqs = true, .max_connections = 1, .log.level = LOG_LEVEL_ERROR},
    };
    return fixture;
}

void fixture_close(void *state)
{
    struct fixture *fixture = state;
    store_abandon(fixture->store);
    free(fixture);
}

void fixture_start(struct fixture *fixture)
{
    struct service *service = &fixture->service;
    struct error error;
    *service = (struct service){
        .store = fixture->store,
        .cluster_ops = &SINGLE_BROKER_OPS,
        .config = &fixture->config,
        .log = &fixture->config.log,
        .admin_token = ADMIN_SECRET,
        .signing_key.exists = true,
        .http_port = 1,
        .tls = &fixture->tls,
        .descriptors_max = 1,
    };
    waiters_init(&service->waiters);
    TAILQ_INIT(&service->sessions);
    require_ok(searcher_open(service, ".", &service->searcher, &error), &error);
}

static void close_service(struct service *service)
{
    service_free(service);
    searcher_close(service->searcher);
}

void fixture_crash(struct fixture *fixture)
{
    close_service(&fixture->service);
    store_abandon(fixture->store);
    fixture->store = open_store();
    fixture_start(fixture);
}

void fixture_reset(struct fixture *fixture)
{
    struct store *store = fixture->store;
    struct row row;
    struct error error;

    close_service(&fixture->service);

    /* A compaction may have waited for a snapshot that has ended since. */
    while (store->compactions.ended < store->compactions.wanted) {
        require_ok(store_checkpoint(store, &error), &error);
        compact_step(store);
    }

    engine_begin(&store->engine);
    engine_delete(&store->engine, key_timeline());
    for (enum table table = TABLE_STATE + 1; table < TABLE_COUNT; table++) {
        struct key next = {.table = table};
        while (row_next(store_change(store), &next, &row)) {
            engine_delete(&store->engine, key_from(table, row.key));
        }
    }
    require_ok(engine_end(&store->engine, &error), &error);

    store->timeline = (struct timeline){.moment = store_moment_now()};
    store->timeline_changed = false;
    store->change.maintenance_us = 0;
    store->aging = (struct aging){0};
    store->compactions = (struct compactions){0};
    require_ok(store_checkpoint(store, &error), &error);
}

/*
 * The clocks stand still, so that an input does the same every time, and commit times are small
 * numbers that the fuzzer can guess. The linker puts these in place of the real ones.
 */
#define WALL_US   100
#define UPTIME_US US_PER_SECOND

uint64_t __wrap_clock_wall_us(void);
uint64_t __wrap_clock_uptime_us(void);
uint64_t __wrap_clock_uptime_ms(void);

uint64_t __wrap_clock_wall_us(void)
{
    return WALL_US;
}

uint64_t __wrap_clock_uptime_us(void)
{
    return UPTIME_US;
}

uint64_t __wrap_clock_uptime_ms(void)
{
    return UPTIME_US / US_PER_MS;
}
