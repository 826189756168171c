/* Stores as replicas, on a log in memory. */
#include <stdlib.h>

#include "store/engine/table.h"
#include "store/model/files/lifecycle.h"
#include "store/model/queues/push.h"
#include "store/replica.h"
#include "tests/helpers/scratch.h"

#define COMMITS_MAX 256
#define NAMES       8

struct memory_log {
    struct commit commits[COMMITS_MAX]; /* by number */
    uint64_t last;
    uint64_t leader_checks;
    bool refuses;
};

static enum status append(void *context, const struct commit *commit, struct error *error)
{
    struct memory_log *log = context;
    if (log->refuses) {
        return error_set(error, STATUS_NOTLEADER, "deposed");
    }
    if (commit->effects.size == 0) {
        log->leader_checks++;
        return STATUS_OK;
    }

    assert_int_equal(commit->number, ++log->last);
    assert_true(log->last < COMMITS_MAX);
    log->commits[log->last] = *commit;
    log->commits[log->last].effects.data =
        memcpy(malloc(commit->effects.size), commit->effects.data, commit->effects.size);
    return STATUS_OK;
}

static void free_log(struct memory_log *log)
{
    for (uint64_t i = 1; i <= log->last; i++) {
        free((void *)log->commits[i].effects.data);
    }
}

static struct store *open_replica(const struct path *folder, const char *name,
                                  struct memory_log *led)
{
    struct path path = scratch_path(folder, name);
    struct store_options options = {
        .folder = path.text, .now = store_moment_now(), .in_shard = true};
    struct store *store = NULL;
    struct error error;
    assert_ok(store_open(&options, &store, &error), &error);
    if (led != NULL) {
        replica_lead(store, (struct log_backend){.context = led, .append = append});
    }
    return store;
}

static enum status push(struct store *store, const char *name, size_t size, struct error *error)
{
    struct slice record = slice_at(calloc(1, size), size);
    struct push request = {
        .name = slice_of(name), .version = ANY_VERSION, .records = {.items = &record, .count = 1}};
    queue_push(store_begin(store, store_moment_now()), &request);
    free((void *)record.data);
    return store_end(store, error);
}

static uint64_t count_records(struct store *store, const char *name)
{
    struct file file;
    struct error error;
    struct change *change = store_begin(store, store_moment_now());
    file_load(change, slice_of(name), &file);
    uint64_t records = file_counts(change, &file, ANY_VERSION).records;
    assert_ok(store_end(store, &error), &error);
    return records;
}

static struct position read_page(struct store *store, struct buffer *cursor, struct buffer *page)
{
    struct error error;
    buffer_truncate(page, 0);
    store_begin(store, store_moment_now());
    struct position position = replica_read_page(store, cursor, page);
    assert_ok(store_end(store, &error), &error);
    return position;
}

static uint64_t hash_rows(struct store *store)
{
    struct buffer cursor = {0};
    struct buffer page = {0};
    uint64_t hash = 0;
    do {
        read_page(store, &cursor, &page);
        hash = commit_link(hash, buffer_slice(&page));
    } while (cursor.size > 0);
    buffer_free(&page);
    buffer_free(&cursor);
    return hash;
}

static void what_the_log_refused_reaches_no_checkpoint(void **state)
{
    struct memory_log log = {0};
    struct store *store = open_replica(*state, "leader", &log);
    struct error error;
    assert_ok(push(store, "q", 10, &error), &error);
    assert_ok(store_checkpoint(store, &error), &error);
    assert_int_equal(log.last, 1);

    /* This one is so large that it asks for a checkpoint itself. */
    log.refuses = true;
    assert_ok(push(store, "q", 20 * MIB, &error), &error);
    uint64_t round = store_newest_round(store);
    assert_fails(store_checkpoint(store, &error), &error, STATUS_NOTLEADER, "deposed");
    assert_true(store_durable_round(store) < round);

    assert_ok(replica_follow(store, &error), &error);
    assert_int_equal(count_records(store, "q"), 1);
    assert_fails(push(store, "q", 10, &error), &error, STATUS_NOTLEADER, "does not lead");
    assert_ok(store_close(store, &error), &error);

    store = open_replica(*state, "leader", NULL);
    assert_int_equal(count_records(store, "q"), 1);
    assert_int_equal(replica_position(store).link, log.commits[1].link);
    store_abandon(store);
    free_log(&log);
}

static void a_read_waits_for_a_round_of_its_own(void **state)
{
    struct memory_log log = {0};
    struct store *store = open_replica(*state, "leader", &log);
    struct error error;

    replica_confirm_leadership(store);
    assert_ok(store_flush(store, FLUSH_BACKGROUND, &error), &error);
    replica_confirm_leadership(store);
    assert_ok(store_wait(store, &error), &error);
    assert_true(store_durable_round(store) < store_newest_round(store));

    assert_ok(store_checkpoint(store, &error), &error);
    assert_int_equal(store_durable_round(store), store_newest_round(store));
    assert_int_equal(log.leader_checks, 2);
    assert_int_equal(log.last, 0);
    store_abandon(store);
}

/* Deletes one name and adds to another, on both sides of where a copy has got to. */
static void churn(struct store *store, unsigned step)
{
    char name[] = {(char)('a' + step * 3 % NAMES), '\0'};
    struct file file;
    struct error error;
    struct change *change = store_begin(store, store_moment_now());
    file_load(change, slice_of(name), &file);
    file_delete(change, &file, ANY_VERSION);
    assert_ok(store_end(store, &error), &error);
    store_maintain(store, store_moment_now());

    name[0] = (char)('a' + step * 5 % NAMES);
    assert_ok(push(store, name, 100 * KIB, &error), &error);
}

static void a_copy_of_a_changing_store_ends_up_the_same(void **state)
{
    struct memory_log log = {0};
    struct store *leader = open_replica(*state, "leader", &log);
    struct store *joiner = open_replica(*state, "joiner", NULL);
    struct error error;
    for (unsigned i = 0; i < 3 * NAMES; i++) {
        assert_ok(push(leader, (char[]){(char)('a' + i % NAMES), '\0'}, MIB, &error), &error);
    }
    assert_ok(store_checkpoint(leader, &error), &error);

    struct buffer cursor = {0};
    struct buffer page = {0};
    uint64_t applied = log.last;
    unsigned pages = 0;
    assert_ok(replica_copy_begin(joiner, &error), &error);
    do {
        /* The page is of a commit that is still open, and the copy stays a commit behind. */
        churn(leader, 2 * pages);
        assert_int_equal(read_page(leader, &cursor, &page).commit, log.last + 1);
        churn(leader, 2 * pages++ + 1);
        assert_ok(store_flush(leader, FLUSH_NOW, &error), &error);
        assert_ok(replica_copy_page(joiner, buffer_slice(&page), &error), &error);
        while (applied < log.last - (cursor.size > 0 ? 1 : 0)) {
            assert_ok(replica_copy_commit(joiner, &log.commits[++applied], &error), &error);
        }
    } while (cursor.size > 0);

    assert_true(pages > 2);
    assert_int_equal(count_records(joiner, "a"), 0);
    assert_ok(replica_copy_finish(joiner, replica_position(leader), &error), &error);
    store_abandon(joiner);
    joiner = open_replica(*state, "joiner", NULL);
    assert_true(position_equal(replica_position(joiner), replica_position(leader)));
    assert_int_equal(hash_rows(joiner), hash_rows(leader));

    buffer_free(&page);
    buffer_free(&cursor);
    store_abandon(joiner);
    store_abandon(leader);
    free_log(&log);
}

/* The next page may come from a peer of release 1.0, which has fewer tables. */
static void a_cursor_names_no_empty_table(void **state)
{
    struct store *store = open_replica(*state, "peer", NULL);
    struct buffer cursor = {0};
    struct buffer full_page = {0};
    struct error error;
    buffer_append(&cursor, (char[]){TABLE_ACCOUNTS, 0}, 2);
    assert_non_null(buffer_extend(&full_page, 4 * MIB));

    store_begin(store, store_moment_now());
    replica_read_page(store, &cursor, &full_page);
    assert_ok(store_end(store, &error), &error);
    assert_int_equal(cursor.size, 0);

    buffer_free(&full_page);
    buffer_free(&cursor);
    store_abandon(store);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(what_the_log_refused_reaches_no_checkpoint),
        scratch_test(a_read_waits_for_a_round_of_its_own),
        scratch_test(a_copy_of_a_changing_store_ends_up_the_same),
        scratch_test(a_cursor_names_no_empty_table),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
