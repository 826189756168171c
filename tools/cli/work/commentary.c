#include "tools/cli/work/commentary.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/clock.h"

/* A shorter wait is not worth a line. */
#define HOLDUP_TOLD_AFTER_MS 1000

#define PROGRESS_SIZE 160

static const char *const HOLDUP_TEXTS[] = {
    [HOLDUP_BROKER] = "the broker does not answer; trying again",
    [HOLDUP_PAUSE] = "waiting: the queue is paused; `blockq resume` lets it go on",
    [HOLDUP_HEAD] = "waiting: the queue is in strict order, and its head block is delayed or "
                    "parked; `blockq peek` shows why",
    [HOLDUP_OTHERS] = "waiting for blocks that are leased elsewhere to finish or run out",
};

struct commentary commentary_start(uint64_t now_ms)
{
    return (struct commentary){.progress = progress_start(), .started_at_ms = now_ms};
}

static enum holdup find_holdup(const struct pool *pool, const struct intake *intake,
                               const struct settler *settler)
{
    const struct queue_state *totals = &intake->totals;
    if (link_is_down(&intake->link) || link_is_down(&settler->link)) {
        return HOLDUP_BROKER;
    }
    if (pool->busy_count > 0 || !intake->found_nothing) {
        return HOLDUP_NONE;
    }
    if (intake->rules.paused) {
        return HOLDUP_PAUSE;
    }
    if (totals->leased > 0) {
        return pool->plan->until_empty ? HOLDUP_OTHERS : HOLDUP_NONE;
    }
    return intake->rules.strict && totals->ready > 0 ? HOLDUP_HEAD : HOLDUP_NONE;
}

static void tell_holdup(struct commentary *commentary, struct console *console, enum holdup holdup,
                        uint64_t now_ms)
{
    if (holdup != commentary->holdup) {
        commentary->holdup = holdup;
        commentary->holdup_since_ms = now_ms;
        commentary->holdup_told = false;
    }

    bool lasts = now_ms >= commentary->holdup_since_ms + HOLDUP_TOLD_AFTER_MS;
    if (holdup != HOLDUP_NONE && lasts && !commentary->holdup_told) {
        console_note(console, "%s", HOLDUP_TEXTS[holdup]);
        commentary->holdup_told = true;
    }
}

void commentary_update(struct commentary *commentary, const struct pool *pool,
                       const struct intake *intake, const struct settler *settler, uint64_t now_ms)
{
    bool connected = blockq_client_is_connected(intake->link.client) ||
                     blockq_client_is_connected(settler->link.client);
    enum holdup holdup = find_holdup(pool, intake, settler);
    bool outage_told = commentary->holdup == HOLDUP_BROKER && commentary->holdup_told;
    if (outage_told && holdup != HOLDUP_BROKER && connected) {
        console_note(pool->console, "the broker is back");
    }
    tell_holdup(commentary, pool->console, holdup, now_ms);

    if (progress_due(&commentary->progress)) {
        uint64_t elapsed_ms = larger(now_ms - commentary->started_at_ms, 1);
        char text[PROGRESS_SIZE];
        snprintf(text, sizeof text,
                 "%" PRIu64 " done, %" PRIu64 " failed, %zu running, %.1f records a second",
                 settler->done_count, pool->failed_count, pool->busy_count,
                 (double)(settler->done_count * MS_PER_SECOND) / (double)elapsed_ms);
        console_show_progress(pool->console, text);
    }
}
