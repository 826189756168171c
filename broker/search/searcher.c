#include "broker/search/searcher.h"

#include <assert.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "broker/search/backlog.h"
#include "broker/search/extract.h"
#include "common/clock.h"
#include "common/thread.h"

#define QUERIES_MAX 256

/* Changed names are collected for this long, unless a search waits for them. */
#define BATCH_DELAY_MS 200
#define RETRY_MS       10000

/* A step on the broker's loop reads about this many rows, or one block. */
#define STEP_WORK 4096

/* The index leaves this much of the disk free beyond the store's reserve, for pushes. */
#define SPARE_BYTES (16 * MIB)

enum job {
    JOB_NONE,
    JOB_LIST,
    JOB_COMPARE,
    JOB_ADD,
    JOB_SEARCH,
    JOB_DISCARD,
};

struct searcher {
    struct service *service;
    struct thread *thread; /* NULL until the first job */
    int done_fd;           /* an eventfd, which the loop can watch before there is a thread */
    struct backlog backlog;
    uint64_t backlog_due_ms; /* these two are on the uptime clock */
    uint64_t retry_at_ms;
    bool is_backing_off; /* indexing failed, and waits until `retry_at_ms` */
    bool index_exists;
    bool searched_last; /* the last step was a search, so the next is indexing */
    bool must_discard;  /* the index's files are deleted, and the thread has yet to close them */
    struct log_limit warnings;

    TAILQ_HEAD(, query) queries;
    size_t query_count;

    /* The batch's documents up to `added` are in the index, and those up to `read` have bytes. */
    size_t added;
    size_t read;
    size_t read_bytes;   /* between the two */
    bool is_read_enough; /* those are all that the next job adds */
    uint64_t read_round; /* the index must not get ahead of what is durable */

    /* The thread owns these while there is a job. One that was interrupted has no outcome. */
    enum job job;
    struct name listed; /* JOB_LIST goes on after it */
    struct search_index index;
    struct batch batch;
    struct query *query;
    struct error outcome;
};

enum status searcher_check_built(struct error *error)
{
    (void)error;
    return STATUS_OK;
}

enum status searcher_open(struct service *service, const char *folder, struct searcher **opened,
                          struct error *error)
{
    struct searcher *searcher = calloc(1, sizeof *searcher);
    if (searcher == NULL) {
        return error_no_memory(error);
    }
    searcher->service = service;
    TAILQ_INIT(&searcher->queries);

    searcher->done_fd = eventfd(0, EFD_CLOEXEC);
    if (searcher->done_fd < 0) {
        error_system(error, "cannot set up search");
        free(searcher);
        return error->status;
    }
    if (!store_is_read_only(service->store) &&
        search_index_locate(&searcher->index, folder, error) != STATUS_OK) {
        searcher_close(searcher);
        return error->status;
    }
    searcher->index_exists = access(searcher->index.path.text, F_OK) == 0;
    *opened = searcher;
    return STATUS_OK;
}

static void free_bytes(struct searcher *searcher)
{
    for (; searcher->added < searcher->read; searcher->added++) {
        buffer_free(&searcher->batch.documents[searcher->added].bytes);
    }
    searcher->read_bytes = 0;
    searcher->is_read_enough = false;
}

static void clear_batch(struct searcher *searcher)
{
    searcher->read = searcher->batch.count;
    free_bytes(searcher);
    searcher->batch.count = 0;
    searcher->added = 0;
    searcher->read = 0;
}

static void dequeue(struct searcher *searcher, struct query *query)
{
    assert(searcher->query_count > 0);
    TAILQ_REMOVE(&searcher->queries, query, link);
    searcher->query_count--;
}

static enum job end_job(struct searcher *searcher)
{
    enum job job = searcher->job;
    if (job != JOB_NONE) {
        eventfd_t count = 0;
        if (searcher->thread != NULL) {
            thread_finish(searcher->thread);
        }
        eventfd_read(searcher->done_fd, &count);
    }
    if (job == JOB_SEARCH && searcher->query->is_abandoned) {
        query_free(searcher->query);
        searcher->query = NULL;
    }
    searcher->job = JOB_NONE;
    return job;
}

static void run_job(void *context)
{
    struct searcher *searcher = context;
    struct search_index *index = &searcher->index;
    struct error *outcome = &searcher->outcome;

    if (searcher->job == JOB_LIST) {
        search_index_list(index, name_slice(&searcher->listed), &searcher->batch, outcome);
    } else if (searcher->job == JOB_COMPARE) {
        search_index_compare(index, &searcher->batch, outcome);
    } else if (searcher->job == JOB_ADD) {
        search_index_add(index, &searcher->batch, searcher->read, outcome);
    } else if (searcher->job == JOB_SEARCH) {
        search_index_search(index, searcher->query, outcome);
    } else {
        /* An interrupted job may have made the files anew, though it wrote no text to them. */
        search_index_close(index);
        outcome->status = search_index_delete(index, outcome);
    }
    eventfd_write(searcher->done_fd, 1);
}

/* If the thread cannot be started, that is the job's outcome. */
static void start_job(struct searcher *searcher, enum job job)
{
    assert(searcher->job == JOB_NONE && job != JOB_NONE);
    searcher->job = job;
    searcher->index_exists = job != JOB_DISCARD;
    searcher->index.spare_bytes = store_reserve_bytes(searcher->service->store) + SPARE_BYTES;

    if (searcher->thread == NULL) {
        extract_init();
        if (thread_open(&searcher->thread, &searcher->outcome) != STATUS_OK) {
            eventfd_write(searcher->done_fd, 1);
            return;
        }
    }
    thread_start(searcher->thread, run_job, searcher);
}

/* Completes searcher_start_over, as soon as the thread has no job. */
static void reset(struct searcher *searcher)
{
    searcher->index.interrupted = false;
    searcher->batch.warning.status = STATUS_OK;
    clear_batch(searcher);
    if (searcher->must_discard) {
        searcher->must_discard = false;
        start_job(searcher, JOB_DISCARD);
    }
}

/* A query that was under way stays in the queue. */
void searcher_start_over(struct searcher *searcher)
{
    backlog_start_over(&searcher->backlog);
    searcher->index.interrupted = true;
    if (searcher->job == JOB_NONE) {
        reset(searcher);
    }
}

void searcher_close(struct searcher *searcher)
{
    if (searcher != NULL) {
        assert(searcher->query_count == 0);
        searcher->index.interrupted = true;
        end_job(searcher);
        clear_batch(searcher);
        backlog_start_over(&searcher->backlog);
        search_index_close(&searcher->index);
        thread_close(searcher->thread);
        close(searcher->done_fd);
        free(searcher);
    }
}

/* While the thread has the files open, their space is freed by its close, and not here. */
enum status searcher_discard(struct searcher *searcher, struct error *error)
{
    searcher->index.interrupted = true;
    enum status status = search_index_delete(&searcher->index, error);
    if (searcher->thread != NULL) {
        searcher->must_discard = true;
    } else if (status == STATUS_OK) {
        searcher->index_exists = false;
    }
    searcher->is_backing_off = false;
    searcher_start_over(searcher);
    return status;
}

void searcher_note(struct searcher *searcher, struct slice name)
{
    if (searcher->backlog.count == 0) {
        searcher->backlog_due_ms = clock_uptime_ms() + BATCH_DELAY_MS;
    }
    backlog_add(&searcher->backlog, name);
}

void searcher_note_all(struct searcher *searcher)
{
    searcher->backlog.needs_sweep = true;
}

bool searcher_is_current(const struct searcher *searcher)
{
    bool is_indexing = searcher->job != JOB_NONE && searcher->job != JOB_SEARCH;
    return !is_indexing && searcher->added == searcher->batch.count &&
           searcher->backlog.count == 0 && !backlog_is_sweeping(&searcher->backlog);
}

enum status searcher_submit(struct searcher *searcher, const struct query_spec *spec,
                            struct query **submitted, struct error *error)
{
    struct query *query = NULL;
    if (query_open(spec, &query, error) != STATUS_OK) {
        return error->status;
    }
    if (searcher->query_count == QUERIES_MAX) {
        query_free(query);
        return error_set(error, STATUS_FULL, "too many searches wait; try again soon");
    }

    TAILQ_INSERT_TAIL(&searcher->queries, query, link);
    searcher->query_count++;
    *submitted = query;
    return STATUS_OK;
}

void searcher_drop(struct searcher *searcher, struct query *query)
{
    if (query == NULL) {
        return;
    }
    if (!query->is_answered) {
        dequeue(searcher, query);
    }
    if (searcher->job == JOB_SEARCH && searcher->query == query) {
        query->is_abandoned = true;
    } else {
        query_free(query);
    }
}

static void answer(struct searcher *searcher, struct query *query)
{
    dequeue(searcher, query);
    query->is_answered = true;
    waiters_wake(&searcher->service->waiters, slice_of(""));
}

int searcher_fd(const struct searcher *searcher)
{
    return searcher->done_fd;
}

/* Returns whether the index is being built anew. */
static bool recover(struct searcher *searcher)
{
    const struct log *log = searcher->service->log;
    uint64_t now_ms = clock_uptime_ms();
    bool failed_recently = now_ms < searcher->retry_at_ms;
    struct error cause = searcher->outcome;
    searcher->retry_at_ms = now_ms + RETRY_MS;

    if (cause.status == STATUS_CORRUPT && !failed_recently &&
        searcher_discard(searcher, &cause) == STATUS_OK) {
        log_warn(log, "%s; it is being rebuilt", cause.message);
        return true;
    }
    log_limited(log, &searcher->warnings, "%s; trying again in %d ms", cause.message, RETRY_MS);
    searcher_start_over(searcher);
    searcher->is_backing_off = true;
    return false;
}

void searcher_finish(struct searcher *searcher)
{
    assert(searcher->job != JOB_NONE);
    enum job job = end_job(searcher);
    enum status status = searcher->outcome.status;
    struct batch *batch = &searcher->batch;
    if (searcher->index.interrupted) {
        reset(searcher);
        return;
    }
    if (batch->warning.status != STATUS_OK) {
        log_limited(searcher->service->log, &searcher->warnings, "%s", batch->warning.message);
        batch->warning.status = STATUS_OK;
    }

    if (job == JOB_SEARCH) {
        struct error outcome = searcher->outcome;
        if (searcher->query != NULL && (status != STATUS_CORRUPT || !recover(searcher))) {
            searcher->query->failure = outcome;
            answer(searcher, searcher->query);
        }
    } else if (status != STATUS_OK) {
        recover(searcher);
    } else if (job == JOB_LIST) {
        backlog_sweep_index(&searcher->backlog, batch);
        clear_batch(searcher);
    } else if (job == JOB_ADD) {
        free_bytes(searcher);
    }
}

/* Returns whether it is done with the document. It adds to `*work`. */
static bool read_document(struct searcher *searcher, struct document *document, uint64_t *work)
{
    struct store *store = searcher->service->store;
    struct error error;
    struct change *change = store_begin(store, store_moment_now());
    bool is_done = document_read(change, document, STEP_WORK);
    *work += change_work(change);
    if (store_end(store, &error) != STATUS_OK) {
        document->is_missing = false;
        log_limited(searcher->service->log, &searcher->warnings, "'%.*s' is not indexed: %s",
                    NAME_ARGS(document->name), error.message);
        return true;
    }
    return is_done;
}

/* Returns whether enough is read for a job. */
static bool read_some(struct searcher *searcher)
{
    uint64_t work = 0;
    for (; searcher->read < searcher->batch.count && searcher->read_bytes < MIB; searcher->read++) {
        struct document *document = &searcher->batch.documents[searcher->read];
        if (document->is_missing &&
            (work >= STEP_WORK || !read_document(searcher, document, &work))) {
            return false;
        }
        searcher->read_bytes += document->bytes.size;
    }
    return true;
}

static bool is_any_missing(const struct searcher *searcher)
{
    for (size_t i = searcher->added; i < searcher->read; i++) {
        if (searcher->batch.documents[i].is_missing) {
            return true;
        }
    }
    return false;
}

/* Returns false if it must wait for a sync. */
static bool add_some(struct searcher *searcher)
{
    struct store *store = searcher->service->store;
    if (!searcher->is_read_enough) {
        if (!read_some(searcher)) {
            return true;
        }
        searcher->is_read_enough = true;
        searcher->read_round = store_newest_round(store);
    }

    if (!is_any_missing(searcher)) {
        free_bytes(searcher);
    } else if (store_durable_round(store) >= searcher->read_round) {
        start_job(searcher, JOB_ADD);
    } else {
        return false;
    }
    return true;
}

static void compare_some(struct searcher *searcher)
{
    struct batch *batch = &searcher->batch;
    bool needs_index = searcher->index_exists;
    clear_batch(searcher);
    backlog_take(&searcher->backlog, searcher->service->store, batch);
    for (size_t i = 0; i < batch->count; i++) {
        needs_index = needs_index || stamp_is_set(batch->documents[i].stamp);
    }

    if (needs_index) {
        start_job(searcher, JOB_COMPARE);
    } else {
        clear_batch(searcher);
    }
}

static void sweep_some(struct searcher *searcher)
{
    struct backlog *backlog = &searcher->backlog;
    if (backlog->sweep != SWEEP_INDEX) {
        backlog_sweep_store(backlog, searcher->service->store);
    } else if (searcher->index_exists) {
        clear_batch(searcher);
        searcher->listed = backlog->cursor;
        start_job(searcher, JOB_LIST);
    } else {
        backlog->sweep = SWEEP_DONE;
    }
}

/* Returns the milliseconds until it can do more. */
static uint64_t catch_up(struct searcher *searcher, uint64_t now_ms)
{
    const struct backlog *backlog = &searcher->backlog;
    bool sweeps = backlog_is_sweeping(backlog);
    if (searcher->is_backing_off && now_ms < searcher->retry_at_ms) {
        return searcher->retry_at_ms - now_ms;
    }

    searcher->is_backing_off = false;
    if (searcher->added < searcher->batch.count) {
        return add_some(searcher) ? 0 : BATCH_DELAY_MS;
    }
    if (sweeps && backlog->count < BATCH_DOCUMENTS_MAX) {
        sweep_some(searcher);
        return 0;
    }
    if (backlog->count == 0) {
        return NEVER;
    }
    if (!sweeps && searcher->query_count == 0 && now_ms < searcher->backlog_due_ms) {
        return searcher->backlog_due_ms - now_ms;
    }
    compare_some(searcher);
    return 0;
}

static struct query *next_query(struct searcher *searcher, uint64_t now_ms)
{
    bool waiting_cannot_help = searcher_is_current(searcher) || searcher->is_backing_off;
    struct query *query = TAILQ_FIRST(&searcher->queries);
    while (query != NULL && !waiting_cannot_help && now_ms < query->wait_until_ms) {
        query = TAILQ_NEXT(query, link);
    }
    return query;
}

static void search(struct searcher *searcher, struct query *query)
{
    query->is_complete = searcher_is_current(searcher);
    if (searcher->index_exists) {
        searcher->query = query;
        start_job(searcher, JOB_SEARCH);
    } else {
        buffer_truncate(&query->hits, 0);
        query->has_more = false;
        answer(searcher, query);
    }
}

uint64_t searcher_step(struct searcher *searcher)
{
    if (searcher->job != JOB_NONE ||
        (searcher->query_count == 0 && searcher_is_current(searcher))) {
        return NEVER;
    }

    /* Searches and indexing take turns, so that neither starves. */
    uint64_t now_ms = clock_uptime_ms();
    struct query *query = next_query(searcher, now_ms);
    uint64_t wait_ms = 0;
    searcher->searched_last = query != NULL && !searcher->searched_last;
    if (searcher->searched_last) {
        search(searcher, query);
    } else {
        wait_ms = catch_up(searcher, now_ms);
    }

    if (searcher->job != JOB_NONE) {
        return NEVER;
    }
    return query != NULL ? 0 : wait_ms;
}
