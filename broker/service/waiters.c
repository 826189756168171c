#include "broker/service/waiters.h"

#include <search.h>
#include <stdlib.h>

#include "store/model/files/version.h"

/* How many kinds of lease one pass over a line remembers as having got nothing. */
#define FAILURES_MAX 8

struct line {
    struct slice name;
    TAILQ_HEAD(, waiter) waiters;
    size_t count;
    size_t particular_count; /* of those that are not plain leases */
    struct wake_reason news; /* since its last pass began */

    /* The pass that tries its waiters, in order. There is none while `next` is NULL. */
    struct wake_reason pass_news;
    struct waiter *next;

    struct line_list *list; /* the woken or the unfinished ones, or NULL */
    TAILQ_ENTRY(line) link;
    char name_bytes[];
};

void waiters_init(struct waiters *waiters)
{
    *waiters = (struct waiters){0};
    TAILQ_INIT(&waiters->woken);
    TAILQ_INIT(&waiters->unfinished);
}

static int compare_lines(const void *a, const void *b)
{
    return slice_compare(((const struct line *)a)->name, ((const struct line *)b)->name);
}

static struct line *find_line(const struct waiters *waiters, struct slice name)
{
    struct line *const *found = tfind(&(struct line){.name = name}, &waiters->lines, compare_lines);
    return found == NULL ? NULL : *found;
}

static struct line *open_line(struct waiters *waiters, struct slice name)
{
    struct line *line = calloc(1, sizeof *line + name.size);
    if (line == NULL) {
        return NULL;
    }

    line->name = slice_at(memcpy(line->name_bytes, name.data, name.size), name.size);
    TAILQ_INIT(&line->waiters);
    if (tsearch(line, &waiters->lines, compare_lines) == NULL) {
        free(line);
        return NULL;
    }
    return line;
}

static void move_to(struct line *line, struct line_list *list)
{
    if (line->list != NULL) {
        TAILQ_REMOVE(line->list, line, link);
    }
    line->list = list;
    if (list != NULL) {
        TAILQ_INSERT_TAIL(list, line, link);
    }
}

static void close_if_empty(struct waiters *waiters, struct line *line)
{
    if (line->count > 0 || line == waiters->serving) {
        return;
    }
    move_to(line, NULL);
    tdelete(line, &waiters->lines, compare_lines);
    free(line);
}

static bool is_plain(const struct interest *interest)
{
    return interest->kind == WAIT_LEASE && interest->version == ANY_VERSION &&
           interest->until == NEVER;
}

bool waiters_join(struct waiters *waiters, struct slice name, struct waiter *waiter)
{
    struct line *line = find_line(waiters, name);
    waiter->line = line != NULL ? line : open_line(waiters, name);
    if (waiter->line == NULL) {
        return false;
    }

    TAILQ_INSERT_TAIL(&waiter->line->waiters, waiter, link);
    waiter->line->count++;
    waiter->line->particular_count += is_plain(&waiter->interest) ? 0 : 1;
    return true;
}

void waiters_leave(struct waiters *waiters, struct waiter *waiter)
{
    struct line *line = waiter->line;
    if (line == NULL) {
        return;
    }

    if (line->next == waiter) {
        line->next = TAILQ_NEXT(waiter, link);
    }
    TAILQ_REMOVE(&line->waiters, waiter, link);
    line->count--;
    line->particular_count -= is_plain(&waiter->interest) ? 0 : 1;
    waiter->line = NULL;
    close_if_empty(waiters, line);
}

size_t waiters_count(const struct waiters *waiters, struct slice name)
{
    const struct line *line = find_line(waiters, name);
    return line == NULL ? 0 : line->count;
}

static void stir_line(struct waiters *waiters, struct line *line, struct wake_reason news)
{
    if (line == NULL) {
        return;
    }

    struct wake_reason *all = &line->news;
    if (all->kinds == 0) {
        *all = (struct wake_reason){.first_version = ANY_VERSION, .ready_time = NEVER};
    }
    if (line->list == NULL) {
        move_to(line, &waiters->woken);
    }
    all->kinds |= news.kinds;
    all->first_version = smaller(all->first_version, news.first_version);
    all->last_version = larger(all->last_version, news.last_version);
    if ((news.kinds & WAKE_READY) != 0) {
        all->ready_time = smaller(all->ready_time, news.ready_time);
    }
    if ((news.kinds & WAKE_ADDED) != 0) {
        all->added_id = larger(all->added_id, news.added_id);
    }
}

void waiters_tell(struct waiters *waiters, struct slice name, struct wake_reason news)
{
    stir_line(waiters, find_line(waiters, name), news);
}

void waiters_wake(struct waiters *waiters, struct slice name)
{
    waiters_tell(waiters, name, (struct wake_reason){.kinds = WAKE_ANY});
}

static void stir_node(const void *node, VISIT visit, void *context)
{
    (void)visit;
    stir_line(context, *(struct line *const *)node, (struct wake_reason){.kinds = WAKE_ANY});
}

void waiters_wake_all(struct waiters *waiters)
{
    twalk_r(waiters->lines, stir_node, waiters);
}

static bool concerns(const struct wake_reason *news, const struct interest *interest)
{
    if (interest->kind == WAIT_OTHER || (news->kinds & WAKE_ANY) != 0) {
        return true;
    }
    if (interest->version != ANY_VERSION &&
        (interest->version < news->first_version || interest->version > news->last_version)) {
        return false;
    }
    if (interest->kind == WAIT_LIST) {
        return (news->kinds & WAKE_ADDED) != 0 && news->added_id >= interest->first_id;
    }

    return (news->kinds & WAKE_CLEARED) != 0 ||
           ((news->kinds & WAKE_READY) != 0 && news->ready_time <= interest->until);
}

/* Whether a lease must get nothing, because one that would take as much has got nothing. */
static bool is_hopeless(const struct interest *interest, const struct interest *failures,
                        size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (failures[i].kind == interest->kind && failures[i].version == interest->version &&
            failures[i].until >= interest->until) {
            return true;
        }
    }
    return false;
}

/* It stops early once the store's total work has reached `enough`. */
static void go_on_with_pass(struct line *line, const struct store *store, uint64_t enough)
{
    struct interest failures[FAILURES_MAX];
    size_t failure_count = 0;
    while (line->next != NULL && store_total_work(store) < enough) {
        struct waiter *waiter = line->next;
        struct interest interest = waiter->interest;
        line->next = TAILQ_NEXT(waiter, link);

        bool is_tried = concerns(&line->pass_news, &interest) &&
                        !is_hopeless(&interest, failures, failure_count);
        if (is_tried && waiter->retry(waiter->context)) {
            continue;
        }
        if (line->particular_count == 0) {
            line->next = NULL;
        } else if (is_tried && (interest.kind == WAIT_LEASE || interest.kind == WAIT_DRAIN) &&
                   failure_count < FAILURES_MAX) {
            failures[failure_count++] = interest;
        }
    }
}

static void serve_list(struct waiters *waiters, struct line_list *list, struct store *store,
                       uint64_t work)
{
    uint64_t start_work = store_total_work(store);
    uint64_t enough = start_work + work;
    while (!TAILQ_EMPTY(list) && store_total_work(store) < enough) {
        struct line *line = TAILQ_FIRST(list);
        if (line->next == NULL) {
            line->next = TAILQ_FIRST(&line->waiters);
            line->pass_news = line->news;
            line->news.kinds = 0;
        }

        waiters->serving = line;
        go_on_with_pass(line, store, enough);
        waiters->serving = NULL;
        if (line->next != NULL) {
            move_to(line, &waiters->unfinished);
        } else {
            move_to(line, line->news.kinds != 0 ? &waiters->woken : NULL);
        }
        close_if_empty(waiters, line);
    }
    store_count_step(store, start_work);
}

void waiters_serve(struct waiters *waiters, struct store *store)
{
    serve_list(waiters, &waiters->woken, store, REPLY_WORK_ENOUGH);
}

bool waiters_catch_up(struct waiters *waiters, struct store *store)
{
    serve_list(waiters, &waiters->unfinished, store, STEP_WORK_ENOUGH);
    waiters_serve(waiters, store);
    return !TAILQ_EMPTY(&waiters->woken) || !TAILQ_EMPTY(&waiters->unfinished);
}
