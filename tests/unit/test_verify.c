/* Rows whose checksums are sound, and which do not agree with each other. */
#include "store/admin/verify.h"
#include "store/model/blocks/block.h"
#include "store/model/files/file.h"
#include "store/model/files/zone_config.h"
#include "store/model/queues/push.h"
#include "store/model/rows/codec.h"
#include "store/model/rows/layout.h"
#include "store/model/zones/zone.h"
#include "tests/helpers/scratch.h"

/* A store with one block, in a zone with a quota. */
struct sample {
    struct change *change;
    struct zone zone;
    struct file file;
    struct version version;
    struct block block;
};

static void fill(struct sample *sample)
{
    struct change *change = sample->change;
    struct slice name = slice_of("q");
    struct slice quota[] = {slice_of("quota"), slice_of("1000")};

    zone_configure(change, name, quota, 1, NEVER);
    queue_push(change, &(struct push){.name = name,
                                      .version = ANY_VERSION,
                                      .records = {.items = &name, .count = 1}});
    assert_true(zone_load(change, name, &sample->zone));
    assert_true(file_load(change, name, &sample->file));
    assert_true(version_load(change, sample->file.current_id, &sample->version));
    assert_true(block_load(change, &sample->version, 0, &sample->block));
}

static void drop_index(struct sample *sample)
{
    engine_delete(sample->change->engine, key_ready(sample->version.id, 0));
}

static void add_index(struct sample *sample)
{
    engine_put(sample->change->engine, key_ready(sample->version.id, 9), slice_of(""));
}

static void miscount_records(struct sample *sample)
{
    sample->version.counts.records++;
    version_save(sample->change, &sample->version);
}

static void miscount_versions(struct sample *sample)
{
    sample->file.live_count++;
    file_save(sample->change, &sample->file);
}

static void drop_link(struct sample *sample)
{
    engine_delete(sample->change->engine, key_live(slice_of("q"), sample->version.number));
}

static void miscount_zone(struct sample *sample)
{
    sample->zone.used[QUOTA_RECORDS]++;
    zone_save(sample->change, &sample->zone);
}

static void miscount_references(struct sample *sample)
{
    row_save(sample->change, key_shares(sample->block.body.id), code_number, &(uint64_t){2});
}

static void keep_finding(void *context, const char *message)
{
    error_set(context, STATUS_CORRUPT, "%s", message);
}

static void assert_found(void (*spoil)(struct sample *sample), const char *words)
{
    struct error error;
    struct error finding = {0};
    struct store *store = NULL;
    struct path folder = scratch_create();
    struct store_options options = {.folder = folder.text, .now = store_moment_now()};

    assert_ok(store_open(&options, &store, &error), &error);
    struct sample sample = {.change = store_begin(store, options.now)};
    fill(&sample);
    spoil(&sample);
    assert_ok(store_end(store, &error), &error);
    assert_ok(store_close(store, &error), &error);

    struct verification check = {.findings = {.context = &finding, .add = keep_finding}};
    assert_ok(verify_folder(folder.text, &check, &error), &error);
    assert_int_equal(check.findings.count, 1);
    assert_fails(finding.status, &finding, STATUS_CORRUPT, words);
    verification_free(&check);
    scratch_remove(&folder);
}

static void each_disagreement_is_the_one_finding(void **state)
{
    (void)state;
    assert_found(drop_index, "no index leads to it");
    assert_found(add_index, "has a block 9 that is not there");
    assert_found(miscount_records, "its counts do not agree");
    assert_found(miscount_versions, "does not agree with its versions");
    assert_found(drop_link, "its name does not lead to it");
    assert_found(miscount_zone, "wrong count of its bytes");
    assert_found(miscount_references, "too many or too few");
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(each_disagreement_is_the_one_finding)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
