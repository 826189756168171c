#include "store/model/views/pin.h"

#include "common/clock.h"
#include "store/model/rows/codec.h"
#include "store/model/rows/layout.h"

static void code_pin(struct codec *codec, void *subject)
{
    struct pin *pin = subject;
    codec_number(codec, &pin->time);
    codec_number(codec, &pin->expires_us);
}

/* Goes from the pin that it is given, or from a zeroed one, to the next. */
static bool next_pin(struct change *change, uint64_t version_id, struct pin *pin)
{
    struct row row;
    if (!engine_seek(change->engine, key_pin(version_id, pin->id + 1), &row)) {
        return false;
    }
    pin->id = key_take_u64(&row.key);
    return row_decode(change, TABLE_PINS, &row, code_pin, pin);
}

static bool admit_pin(struct change *change, const struct version *version, uint64_t id)
{
    size_t others = 0;
    for (struct pin pin = {0}; next_pin(change, version->id, &pin);) {
        others += pin.id == id ? 0 : 1;
    }
    return others < PINS_PER_VERSION_MAX ||
           change_fail(change, STATUS_FULL,
                       "this version has %d pins, which is the limit; wait for readers to finish",
                       PINS_PER_VERSION_MAX);
}

static struct cleanup cleanup_of(uint64_t version_id, const struct pin *pin)
{
    return (struct cleanup){
        .kind = CLEANUP_FORGET_PIN,
        .due_us = pin->expires_us,
        .id = version_id,
        .number = pin->id,
    };
}

/* Its cleanup goes too, or a reader could fill the disk by renewing one pin. */
static bool erase_pin(struct change *change, struct version *version, uint64_t id)
{
    struct pin pin = {.id = id};
    if (!row_load(change, key_pin(version->id, id), code_pin, &pin)) {
        return false;
    }
    struct cleanup cleanup = cleanup_of(version->id, &pin);
    cleanup_remove(change, &cleanup);
    version_delete_row(change, version, key_pin(version->id, id));
    return true;
}

void pin_hold(struct change *change, struct view *view, uint64_t ttl_ms, struct pin *pin)
{
    struct version *version = &view->version;
    pin->id = pin->id != 0 ? pin->id : change_new_id(change);
    pin->expires_us = change->steady_us + ttl_ms * US_PER_MS;

    /* Nothing changes in a read-only store, so there is nothing to hold. */
    if (engine_is_read_only(change->engine)) {
        pin->time = smaller(view->at, change->last_time);
        return;
    }
    pin->time = smaller(view->at, change->time);
    if (!view_require_complete(change, view) || !admit_pin(change, version, pin->id)) {
        return;
    }

    erase_pin(change, version, pin->id);
    version_save_row(change, version, key_pin(version->id, pin->id), code_pin, pin);
    struct cleanup cleanup = cleanup_of(version->id, pin);
    cleanup_add(change, &cleanup);

    version->pinned_time = larger(version->pinned_time, pin->time);
    version->pinned_until_us = larger(version->pinned_until_us, pin->expires_us);
    version_save(change, version);
}

void pin_release(struct change *change, struct view *view, uint64_t id)
{
    if (!engine_is_read_only(change->engine) && erase_pin(change, &view->version, id)) {
        version_save(change, &view->version);
    }
}

void pin_forget(struct change *change, uint64_t version_id, uint64_t id)
{
    struct pin pin;
    if (row_load(change, key_pin(version_id, id), code_pin, &pin) &&
        pin.expires_us <= change->steady_us) {
        version_collect_row(change, version_id, key_pin(version_id, id));
    }
}

uint64_t pins_end_us(struct change *change, uint64_t version_id, struct period period)
{
    uint64_t end_us = 0;
    for (struct pin pin = {0}; next_pin(change, version_id, &pin);) {
        if (period_covers(period, pin.time) && pin.expires_us > change->steady_us) {
            end_us = larger(end_us, pin.expires_us);
        }
    }
    return end_us;
}
