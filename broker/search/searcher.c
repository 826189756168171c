#include "broker/search/searcher.h"

#include <stdlib.h>
#include <unistd.h>

#include "broker/search/html.h"
#include "broker/search/review.h"
#include "broker/search/source.h"
#include "common/clock.h"
#include "common/thread.h"
#include "store/stats.h"

#define INDEX_FILE_NAME "search.db"

#define INQUIRIES_MAX 256

/* Changes gather for this long, unless a search waits for them. */
#define GATHER_MS 200
#define RETRY_MS  10000

/* A step on the broker's loop reads about this many rows, or one block. */
#define STEP_WORK 4096

/* The index leaves this much of the disk free beyond the store's reserve, for pushes. */
#define SPARE_BYTES (16 * MIB)

enum task {
    TASK_NONE,
    TASK_LIST,
    TASK_COMPARE,
    TASK_ADD,
    TASK_SEARCH,
    TASK_DISCARD,
};

struct searcher {
    struct service *service;
    struct thread *thread;
    struct review review;
    uint64_t review_ms; /* these two are on the uptime clock */
    uint64_t failed_until_ms;
    bool is_stuck;     /* it failed, and does nothing for the index until then */
    bool index_exists; /* until something is to be indexed, no file is made */
    bool searched_last;
    bool must_discard; /* the index's files are deleted, and the thread has yet to close them */
    struct log_limit warnings;

    TAILQ_HEAD(, inquiry) inquiries;
    size_t inquiry_count;

    /* The batch's documents up to `added` are in the index, and those up to `read` have bytes. */
    size_t added;
    size_t read;
    size_t read_bytes;   /* between the two */
    bool is_gathered;    /* those are all that the next task adds */
    uint64_t read_round; /* the index must not get ahead of what is durable */

    /* The thread has these while there is a task. One that was interrupted has no outcome. */
    enum task task;
    struct name listed; /* TASK_LIST goes on after it */
    struct search_index index;
    struct batch batch;
    struct inquiry *inquiry;
    struct error outcome;
};

enum status searcher_open(struct service *service, const char *folder, struct searcher **opened,
                          struct error *error)
{
    struct searcher *searcher = calloc(1, sizeof *searcher);
    if (searcher == NULL) {
        return error_no_memory(error);
    }
    searcher->service = service;
    TAILQ_INIT(&searcher->inquiries);
    html_prepare();

    struct path *path = &searcher->index.path;
    struct path absolute;

    /* SQLite gives a meaning of its own to some relative names. */
    if ((!store_is_read_only(service->store) &&
         (path_absolute(&absolute, folder, error) != STATUS_OK ||
          path_join(path, absolute.text, INDEX_FILE_NAME, error) != STATUS_OK)) ||
        thread_open(&searcher->thread, error) != STATUS_OK) {
        free(searcher);
        return error->status;
    }
    searcher->index_exists = access(path->text, F_OK) == 0;
    *opened = searcher;
    return STATUS_OK;
}

static void free_bytes(struct searcher *searcher)
{
    for (; searcher->added < searcher->read; searcher->added++) {
        buffer_free(&searcher->batch.documents[searcher->added].bytes);
    }
    searcher->read_bytes = 0;
    searcher->is_gathered = false;
}

static void clear_batch(struct searcher *searcher)
{
    searcher->read = searcher->batch.count;
    free_bytes(searcher);
    searcher->batch.count = 0;
    searcher->added = 0;
    searcher->read = 0;
}

static void withdraw(struct searcher *searcher, struct inquiry *inquiry)
{
    TAILQ_REMOVE(&searcher->inquiries, inquiry, link);
    searcher->inquiry_count--;
}

static enum task end_task(struct searcher *searcher)
{
    enum task task = searcher->task;
    if (task != TASK_NONE) {
        thread_finish(searcher->thread);
    }
    if (task == TASK_SEARCH && searcher->inquiry->is_abandoned) {
        inquiry_free(searcher->inquiry);
        searcher->inquiry = NULL;
    }
    searcher->task = TASK_NONE;
    return task;
}

static void run_task(void *context)
{
    struct searcher *searcher = context;
    struct search_index *index = &searcher->index;
    struct error *outcome = &searcher->outcome;

    if (searcher->task == TASK_LIST) {
        search_index_list(index, name_slice(&searcher->listed), &searcher->batch, outcome);
    } else if (searcher->task == TASK_COMPARE) {
        search_index_compare(index, &searcher->batch, outcome);
    } else if (searcher->task == TASK_ADD) {
        search_index_add(index, &searcher->batch, searcher->read, outcome);
    } else if (searcher->task == TASK_SEARCH) {
        search_index_search(index, searcher->inquiry, outcome);
    } else {
        /* An interrupted task may have made the files anew, though it wrote no text to them. */
        search_index_close(index);
        outcome->status = search_index_delete(index, outcome);
    }
}

static void start_task(struct searcher *searcher, enum task task)
{
    searcher->task = task;
    searcher->index_exists = task != TASK_DISCARD;
    searcher->index.spare_bytes = store_reserve_bytes(searcher->service->store) + SPARE_BYTES;
    thread_start(searcher->thread, run_task, searcher);
}

/* Clears up after a start over, as soon as the thread has no task. */
static void reset(struct searcher *searcher)
{
    searcher->index.interrupted = false;
    searcher->batch.remark.status = STATUS_OK;
    clear_batch(searcher);
    if (searcher->must_discard) {
        searcher->must_discard = false;
        start_task(searcher, TASK_DISCARD);
    }
}

/* An inquiry that was under way stays in line. */
void searcher_start_over(struct searcher *searcher)
{
    review_start_over(&searcher->review);
    searcher->index.interrupted = true;
    if (searcher->task == TASK_NONE) {
        reset(searcher);
    }
}

void searcher_close(struct searcher *searcher)
{
    if (searcher != NULL) {
        searcher->index.interrupted = true;
        end_task(searcher);
        clear_batch(searcher);
        review_start_over(&searcher->review);
        search_index_close(&searcher->index);
        thread_close(searcher->thread);
        free(searcher);
    }
}

/* While the thread has the files open, their space is freed by its close, and not here. */
enum status searcher_discard(struct searcher *searcher, struct error *error)
{
    searcher->index.interrupted = true;
    enum status status = search_index_delete(&searcher->index, error);
    searcher->must_discard = true;
    searcher->is_stuck = false;
    searcher_start_over(searcher);
    return status;
}

void searcher_note(struct searcher *searcher, struct slice name)
{
    if (searcher->review.count == 0) {
        searcher->review_ms = clock_uptime_ms() + GATHER_MS;
    }
    review_add(&searcher->review, name);
}

void searcher_note_all(struct searcher *searcher)
{
    searcher->review.needs_sweep = true;
}

bool searcher_is_current(const struct searcher *searcher)
{
    bool is_indexing = searcher->task != TASK_NONE && searcher->task != TASK_SEARCH;
    return !is_indexing && searcher->added == searcher->batch.count &&
           review_is_done(&searcher->review);
}

bool searcher_ask(struct searcher *searcher, struct inquiry *inquiry)
{
    if (searcher->inquiry_count == INQUIRIES_MAX) {
        return false;
    }
    TAILQ_INSERT_TAIL(&searcher->inquiries, inquiry, link);
    searcher->inquiry_count++;
    return true;
}

void searcher_drop(struct searcher *searcher, struct inquiry *inquiry)
{
    if (inquiry == NULL) {
        return;
    }
    if (!inquiry->is_answered) {
        withdraw(searcher, inquiry);
    }
    if (searcher->task == TASK_SEARCH && searcher->inquiry == inquiry) {
        inquiry->is_abandoned = true;
    } else {
        inquiry_free(inquiry);
    }
}

static void answer(struct searcher *searcher, struct inquiry *inquiry)
{
    withdraw(searcher, inquiry);
    inquiry->is_answered = true;
    waiters_wake(&searcher->service->waiters, slice_of(""));
}

int searcher_fd(const struct searcher *searcher)
{
    return thread_fd(searcher->thread);
}

/* Returns whether the index is being built anew. */
static bool recover(struct searcher *searcher)
{
    const struct log *log = searcher->service->log;
    uint64_t now_ms = clock_uptime_ms();
    bool failed_lately = now_ms < searcher->failed_until_ms;
    struct error cause = searcher->outcome;
    searcher->failed_until_ms = now_ms + RETRY_MS;

    if (cause.status == STATUS_CORRUPT && !failed_lately &&
        searcher_discard(searcher, &cause) == STATUS_OK) {
        log_warn(log, "%s; it is being rebuilt", cause.message);
        return true;
    }
    log_limited(log, &searcher->warnings, "%s; trying again in %d ms", cause.message, RETRY_MS);
    searcher_start_over(searcher);
    searcher->is_stuck = true;
    return false;
}

void searcher_finish(struct searcher *searcher)
{
    enum task task = end_task(searcher);
    enum status status = searcher->outcome.status;
    struct batch *batch = &searcher->batch;
    if (searcher->index.interrupted) {
        reset(searcher);
        return;
    }
    if (batch->remark.status != STATUS_OK) {
        log_limited(searcher->service->log, &searcher->warnings, "%s", batch->remark.message);
        batch->remark.status = STATUS_OK;
    }

    if (task == TASK_SEARCH) {
        struct error outcome = searcher->outcome;
        if (searcher->inquiry != NULL && (status != STATUS_CORRUPT || !recover(searcher))) {
            searcher->inquiry->failure = outcome;
            answer(searcher, searcher->inquiry);
        }
    } else if (task != TASK_NONE && status != STATUS_OK) {
        recover(searcher);
    } else if (task == TASK_LIST) {
        review_sweep_index(&searcher->review, batch);
        clear_batch(searcher);
    } else if (task == TASK_ADD) {
        free_bytes(searcher);
    }
}

/* Returns whether it is done with the document. It adds to `*work`. */
static bool read_document(struct searcher *searcher, struct document *document, uint64_t *work)
{
    struct store *store = searcher->service->store;
    struct error error;
    store_begin(store, store_moment_now());
    bool is_done = source_read(store_change(store), document, STEP_WORK);
    *work += change_work(store_change(store));
    if (store_end(store, &error) != STATUS_OK) {
        document->is_missing = false;
        log_limited(searcher->service->log, &searcher->warnings, "'%.*s' is not indexed: %s",
                    NAME_ARGS(document->name), error.message);
        return true;
    }
    return is_done;
}

/* Returns whether enough is read for a task. */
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
    if (!searcher->is_gathered) {
        if (!read_some(searcher)) {
            return true;
        }
        searcher->is_gathered = true;
        searcher->read_round = store_newest_round(store);
    }

    if (!is_any_missing(searcher)) {
        free_bytes(searcher);
    } else if (store_durable_round(store) >= searcher->read_round) {
        start_task(searcher, TASK_ADD);
    } else {
        return false;
    }
    return true;
}

static void compare_some(struct searcher *searcher)
{
    struct batch *batch = &searcher->batch;
    bool matters = searcher->index_exists;
    clear_batch(searcher);
    review_take(&searcher->review, searcher->service->store, batch);
    for (size_t i = 0; i < batch->count; i++) {
        matters = matters || stamp_is_set(batch->documents[i].stamp);
    }

    if (matters) {
        start_task(searcher, TASK_COMPARE);
    } else {
        clear_batch(searcher);
    }
}

static void sweep_some(struct searcher *searcher)
{
    struct review *review = &searcher->review;
    if (review->sweep == SWEEP_DONE) {
        review->sweep = SWEEP_STORE;
        review->swept.size = 0;
        review->needs_sweep = false;
    } else if (review->sweep == SWEEP_STORE) {
        review_sweep_store(review, searcher->service->store);
    } else if (searcher->index_exists) {
        clear_batch(searcher);
        searcher->listed = review->swept;
        start_task(searcher, TASK_LIST);
    } else {
        review->sweep = SWEEP_DONE;
    }
}

/* Returns the milliseconds until it can do more. */
static uint64_t catch_up(struct searcher *searcher, uint64_t now_ms)
{
    const struct review *review = &searcher->review;
    bool sweeps = review->sweep != SWEEP_DONE || review->needs_sweep;
    if (searcher->is_stuck && now_ms < searcher->failed_until_ms) {
        return searcher->failed_until_ms - now_ms;
    }

    searcher->is_stuck = false;
    if (searcher->added < searcher->batch.count) {
        return add_some(searcher) ? 0 : GATHER_MS;
    }
    if (sweeps && review->count < BATCH_DOCUMENTS_MAX) {
        sweep_some(searcher);
        return 0;
    }
    if (review->count == 0) {
        return NEVER;
    }
    if (!sweeps && searcher->inquiry_count == 0 && now_ms < searcher->review_ms) {
        return searcher->review_ms - now_ms;
    }
    compare_some(searcher);
    return 0;
}

static struct inquiry *next_inquiry(struct searcher *searcher, uint64_t now_ms)
{
    bool is_futile_to_wait = searcher_is_current(searcher) || searcher->is_stuck;
    struct inquiry *inquiry = TAILQ_FIRST(&searcher->inquiries);
    while (inquiry != NULL && !is_futile_to_wait && now_ms < inquiry->patient_until_ms) {
        inquiry = TAILQ_NEXT(inquiry, link);
    }
    return inquiry;
}

static void search(struct searcher *searcher, struct inquiry *inquiry)
{
    inquiry->is_complete = searcher_is_current(searcher);
    if (searcher->index_exists) {
        searcher->inquiry = inquiry;
        start_task(searcher, TASK_SEARCH);
    } else {
        buffer_truncate(&inquiry->hits, 0);
        inquiry->has_more = false;
        answer(searcher, inquiry);
    }
}

uint64_t searcher_step(struct searcher *searcher)
{
    if (searcher->task != TASK_NONE ||
        (searcher->inquiry_count == 0 && searcher_is_current(searcher))) {
        return NEVER;
    }

    /* Searches and indexing take turns, so that neither starves. */
    uint64_t now_ms = clock_uptime_ms();
    struct inquiry *inquiry = next_inquiry(searcher, now_ms);
    uint64_t wait_ms = 0;
    searcher->searched_last = inquiry != NULL && !searcher->searched_last;
    if (searcher->searched_last) {
        search(searcher, inquiry);
    } else {
        wait_ms = catch_up(searcher, now_ms);
    }

    if (searcher->task != TASK_NONE) {
        return NEVER;
    }
    return inquiry != NULL ? 0 : wait_ms;
}
