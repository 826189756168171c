/*
 * The counters that must never run backwards, saved with every commit.
 *
 * Commit times follow the wall clock, but always rise. Leases and delays run on a steady clock of
 * the store's own, which follows the machine's uptime. It goes on across a restart by the uptime,
 * and across a reboot by the wall clock, which is then all there is.
 */
#include <xxhash.h>

#include "common/clock.h"
#include "common/disk.h"
#include "store/model/rows/codec.h"
#include "store/model/rows/layout.h"
#include "store/state.h"

#define BOOT_ID_PATH      "/proc/sys/kernel/random/boot_id"
#define BOOT_ID_BYTES_MAX 64

struct moment store_moment_now(void)
{
    return (struct moment){.wall_us = clock_wall_us(), .uptime_us = clock_uptime_us()};
}

uint64_t store_boot_id(void)
{
    struct buffer text = {0};
    struct error ignored;
    bool known = disk_read_file(BOOT_ID_PATH, BOOT_ID_BYTES_MAX, &text, &ignored) == STATUS_OK;
    uint64_t boot_id = known && text.size > 0 ? XXH3_64bits(text.data, text.size) : 0;
    buffer_free(&text);
    return boot_id;
}

static void code_timeline(struct codec *codec, void *subject)
{
    struct store *store = subject;
    struct timeline *timeline = &store->timeline;
    codec_number(codec, &store->change.last_time);
    codec_number(codec, &store->change.last_id);
    codec_number(codec, &timeline->steady_us);
    codec_number(codec, &timeline->moment.wall_us);
    codec_number(codec, &timeline->moment.uptime_us);
    codec_number(codec, &timeline->boot_id);
}

static uint64_t elapsed(uint64_t from, uint64_t to)
{
    return to > from ? to - from : 0;
}

void timeline_load(struct store *store, struct moment now, uint64_t boot_id)
{
    struct timeline *timeline = &store->timeline;
    if (row_load(&store->change, key_timeline(), code_timeline, store)) {
        bool same_boot = boot_id != 0 && boot_id == timeline->boot_id &&
                         now.uptime_us >= timeline->moment.uptime_us;
        timeline->steady_us += same_boot ? elapsed(timeline->moment.uptime_us, now.uptime_us)
                                         : elapsed(timeline->moment.wall_us, now.wall_us);
    }
    timeline->moment = now;
    timeline->boot_id = boot_id;
}

void timeline_take_over(struct store *store, struct moment now, bool saved_just_now)
{
    struct timeline *timeline = &store->timeline;
    uint64_t boot_id = timeline->boot_id;
    uint64_t own_us = saved_just_now ? 0 : timeline_steady_us(timeline, now);
    row_load(&store->change, key_timeline(), code_timeline, store);
    timeline->steady_us = larger(timeline->steady_us, own_us);
    timeline->moment = now;
    timeline->boot_id = boot_id;
}

void timeline_save(struct store *store)
{
    row_save(&store->change, key_timeline(), code_timeline, store);
}

uint64_t timeline_steady_us(const struct timeline *timeline, struct moment now)
{
    return timeline->steady_us + elapsed(timeline->moment.uptime_us, now.uptime_us);
}

void timeline_advance(struct timeline *timeline, struct moment now)
{
    if (now.uptime_us >= timeline->moment.uptime_us) {
        timeline->steady_us = timeline_steady_us(timeline, now);
        timeline->moment = now;
    }
}
