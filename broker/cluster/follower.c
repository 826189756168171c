#include "broker/cluster/follower.h"

#include <inttypes.h>

#include "broker/cluster/office.h"
#include "broker/search/searcher.h"
#include "common/clock.h"

/* Groups are read in batches, as each read costs etcd a round among its members. */
#define PAUSE_MS  50
#define PERIOD_MS 500

/* Groups that came this soon after it had all the earlier ones were written just now. */
#define JUST_NOW_MS 1000

#define COPY_RETRY_MS 10000

static bool prepare(void *context)
{
    struct cluster *cluster = context;
    struct follower *follower = &cluster->follower;
    const struct copy *copy = &follower->copy;
    const struct address_text *leader = &cluster->outlook.leader;
    struct error ignored;

    follower->from = copy->under_way ? copy->position : replica_position(cluster->store);
    follower->fetches = copy->under_way && !copy->has_all_pages && leader->text[0] != '\0' &&
                        peer_choose(&follower->peer, cluster->setup, leader, &ignored) == STATUS_OK;
    return cluster->is_admitted && cluster->term == 0;
}

/* The page comes second, so that it is no older than the groups. */
static void run(void *context)
{
    struct cluster *cluster = context;
    struct follower *follower = &cluster->follower;
    follower->outcome.status = tail_read(&follower->tail, follower->errand.etcd, &cluster->keys,
                                         follower->from, &follower->outcome);
    if (follower->outcome.status == STATUS_OK && follower->fetches) {
        follower->fetch_outcome.status =
            peer_fetch(&follower->peer, buffer_slice(&follower->copy.cursor), &follower->page,
                       &follower->fetch_outcome);
    }
}

static void take_touched(struct cluster *cluster, struct touched touched)
{
    struct service *service = cluster->service;
    struct error error;
    service->token_epoch += touched.accounts ? 1 : 0;
    waiters_wake_all(&service->waiters);

    /* The index may hold text that the leader has purged. */
    if (touched.compaction && searcher_discard(service->searcher, &error) != STATUS_OK) {
        log_warn(service->log, "%s", error.message);
    }
}

static enum status apply_tail(struct cluster *cluster, bool just_now, struct error *error)
{
    const struct tail *tail = &cluster->follower.tail;
    struct slice effects = buffer_slice(&tail->effects);
    struct touched touched = {0};

    for (size_t i = 0; i < tail_count(tail); i++) {
        struct group group = tail_take(tail, i, &effects);
        if (replica_apply(cluster->store, tail->end.origin, &group, &touched, error) != STATUS_OK) {
            return error_wrap(error, "cannot apply group %" PRIu64 " of the log", group.number);
        }
    }
    take_touched(cluster, touched);
    return replica_load_clocks(cluster->store, just_now, error);
}

static void end_copy(struct cluster *cluster)
{
    struct follower *follower = &cluster->follower;
    if (follower->copy.under_way) {
        replica_copy_abandon(cluster->store);
    }
    peer_close(&follower->peer);
    buffer_free(&follower->copy.cursor);
    follower->copy = (struct copy){0};
}

/* The store is as it was, so a failure such as a full disk need not end the broker. */
static void put_off_copy(struct cluster *cluster, const struct error *cause)
{
    log_warn(cluster->service->log, "cannot copy the shard's data: %s; trying again in %d ms",
             cause->message, COPY_RETRY_MS);
    end_copy(cluster);
    cluster->follower.copy.is_needed = true;
    cluster->follower.copy.retry_ms = clock_uptime_ms() + COPY_RETRY_MS;
}

static void begin_copy(struct cluster *cluster)
{
    struct follower *follower = &cluster->follower;
    struct error error;
    if (clock_uptime_ms() < follower->copy.retry_ms) {
        return;
    }

    log_info(cluster->service->log, "the log no longer has group %" PRIu64 ", so this broker %s",
             follower->tail.end.group + 1,
             follower->copy.under_way ? "begins its copy again" : "copies the leader's data");
    end_copy(cluster);
    follower->copy = (struct copy){
        .is_needed = true,
        .under_way = true,
        .began_ms = clock_uptime_ms(),
        .position = follower->tail.head.position,
    };
    if (replica_copy_begin(cluster->store, &error) != STATUS_OK) {
        put_off_copy(cluster, &error);
    }
    errand_hurry(&follower->errand);
}

static enum status add_page(struct cluster *cluster, struct error *error)
{
    struct follower *follower = &cluster->follower;
    struct copy *copy = &follower->copy;
    const struct page *page = &follower->page;
    if (follower->fetch_outcome.status != STATUS_OK) {
        log_limited(cluster->service->log, &follower->warnings, "%s",
                    follower->fetch_outcome.message);
        peer_close(&follower->peer);
        return STATUS_OK;
    }

    /* A broker that has just lost office can be behind. Its successor's page will do. */
    if (page->position.origin != copy->position.origin ||
        page->position.group < copy->position.group) {
        return STATUS_OK;
    }
    buffer_truncate(&copy->cursor, 0);
    buffer_append(&copy->cursor, page->next.data, page->next.size);
    copy->has_all_pages = page->next.size == 0;
    copy->newest_page_group = larger(copy->newest_page_group, page->position.group);
    copy->bytes += page->rows.size;
    errand_hurry(&follower->errand);
    return copy->cursor.failed ? error_no_memory(error)
                               : replica_copy_page(cluster->store, page->rows, error);
}

static enum status finish_copy(struct cluster *cluster, struct error *error)
{
    const struct copy *copy = &cluster->follower.copy;
    enum status status = replica_copy_finish(cluster->store, copy->position, error);
    if (status != STATUS_OK) {
        return status == STATUS_STALE ? STATUS_OK : status;
    }

    log_info(cluster->service->log, "copied %" PRIu64 " MiB in %" PRIu64 " ms, and now follows",
             copy->bytes / MIB, clock_uptime_ms() - copy->began_ms);
    end_copy(cluster);
    take_touched(cluster, (struct touched){.accounts = true, .compaction = true});
    return STATUS_OK;
}

static enum status advance_copy(struct cluster *cluster, struct error *error)
{
    struct follower *follower = &cluster->follower;
    struct copy *copy = &follower->copy;
    struct slice effects = buffer_slice(&follower->tail.effects);

    for (size_t i = 0; i < tail_count(&follower->tail); i++) {
        struct group group = tail_take(&follower->tail, i, &effects);
        if (replica_copy_group(cluster->store, &group, error) != STATUS_OK) {
            return error->status;
        }
    }
    copy->position = follower->tail.end;
    if (follower->fetches && add_page(cluster, error) != STATUS_OK) {
        return error->status;
    }
    bool is_whole = copy->has_all_pages && copy->position.group >= copy->newest_page_group;
    return is_whole ? finish_copy(cluster, error) : STATUS_OK;
}

static void take_tail(struct cluster *cluster)
{
    struct follower *follower = &cluster->follower;
    const struct tail *tail = &follower->tail;
    uint64_t now_ms = clock_uptime_ms();
    bool is_level = tail->end.group == tail->head.position.group;
    struct error error;

    if (tail->was_trimmed) {
        begin_copy(cluster);
    } else if (follower->copy.under_way) {
        if (advance_copy(cluster, &error) != STATUS_OK) {
            put_off_copy(cluster, &error);
        }
    } else if (tail_count(tail) > 0 &&
               apply_tail(cluster, is_level && now_ms < follower->level_ms + JUST_NOW_MS, &error) !=
                   STATUS_OK) {
        office_fail(cluster, &error);
    }

    if (is_level) {
        follower->level_ms = now_ms;
    } else if (!tail->was_trimmed) {
        errand_hurry(&follower->errand);
    }
    if (tail_count(tail) > 0 && cluster->outlook.term == 0) {
        errand_hurry(&cluster->survey_errand);
    }
}

static void finish(void *context)
{
    struct cluster *cluster = context;
    struct follower *follower = &cluster->follower;

    /* The broker may have come and gone as leader meanwhile. */
    bool is_current =
        cluster->term == 0 && (follower->copy.under_way ||
                               position_equal(follower->from, replica_position(cluster->store)));
    if (is_current && follower->outcome.status == STATUS_CORRUPT) {
        office_fail(cluster, &follower->outcome);
    } else if (is_current && follower->outcome.status == STATUS_OK) {
        take_tail(cluster);
    }
    tail_clear(&follower->tail);
    office_announce(cluster);
}

enum status follower_open(struct cluster *cluster, const struct etcd_access *access,
                          struct error *error)
{
    struct errand *errand = &cluster->follower.errand;
    struct errand_plan plan = {cluster, prepare, run, finish, PAUSE_MS, PERIOD_MS};
    if (errand_open(errand, cluster->connections->events, plan, access, cluster->stop_fd, error) !=
        STATUS_OK) {
        return error->status;
    }
    etcd_watch(errand->etcd, cluster->keys.head.text);
    return STATUS_OK;
}

void follower_close(struct cluster *cluster)
{
    peer_interrupt(&cluster->follower.peer);
    errand_close(&cluster->follower.errand);
    end_copy(cluster);
    tail_free(&cluster->follower.tail);
}
