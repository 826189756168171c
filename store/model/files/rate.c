#include "store/model/files/rate.h"

#include "common/clock.h"
#include "store/model/rows/layout.h"

/* Each time is stored as its distance from the one before. */
static void code_log(struct codec *codec, void *subject)
{
    struct rate_log *log = subject;
    codec_number(codec, &log->opened_us);
    codec_number(codec, &log->count);
    log->count = smaller(log->count, COUNT_OF(log->entries));

    uint64_t before = 0;
    for (size_t i = 0; i < log->count; i++) {
        uint64_t distance = codec->reading ? 0 : log->entries[i].last_us - before;
        codec_number(codec, &distance);
        codec_number(codec, &log->entries[i].records);
        before += distance;
        log->entries[i].last_us = before;
    }
}

static bool load(struct change *change, struct slice name, struct rate_log *log)
{
    struct row row;
    *log = (struct rate_log){0};
    return engine_get(change->engine, key_rate(name), &row) && !row.damaged &&
           row_decode(change, TABLE_RATES, &row, code_log, log);
}

void rate_load(struct change *change, struct slice name, const struct settings *settings,
               struct rate_log *log)
{
    load(change, name, log);
    log->limit = settings->values[SETTING_RATE_LIMIT];
    log->window_us = settings->values[SETTING_RATE_WINDOW] * US_PER_MS;

    size_t past = 0;
    while (past < log->count && log->entries[past].last_us + log->window_us <= change->steady_us) {
        past++;
    }
    log->count -= past;
    memmove(log->entries, log->entries + past, log->count * sizeof *log->entries);
}

uint64_t rate_room(const struct rate_log *log)
{
    uint64_t room = log->limit;
    for (size_t i = 0; i < log->count; i++) {
        room -= smaller(log->entries[i].records, room);
    }
    return room;
}

uint64_t rate_room_at_us(const struct rate_log *log)
{
    uint64_t records = 0;
    for (size_t i = log->count; i > 0; i--) {
        records += log->entries[i - 1].records;
        if (records >= log->limit) {
            return log->entries[i - 1].last_us + log->window_us;
        }
    }
    return 0;
}

void rate_add(struct change *change, struct slice name, struct rate_log *log, uint64_t records)
{
    bool is_close = change->steady_us <= log->opened_us + log->window_us / RATE_STEPS;
    if (log->count == 0 || (!is_close && log->count < COUNT_OF(log->entries))) {
        log->opened_us = change->steady_us;
        log->entries[log->count++] = (struct rate_entry){0};
    }

    struct rate_entry *last = &log->entries[log->count - 1];
    last->last_us = larger(last->last_us, change->steady_us);
    last->records += records;
    row_save(change, key_rate(name), code_log, log);
}

void rate_forget(struct change *change, struct slice name)
{
    if (engine_has(change->engine, key_rate(name))) {
        engine_delete(change->engine, key_rate(name));
    }
}

void rate_rename(struct change *change, struct slice from, struct slice to)
{
    struct rate_log log;
    rate_forget(change, to);
    if (load(change, from, &log)) {
        row_save(change, key_rate(to), code_log, &log);
    }
    rate_forget(change, from);
}
