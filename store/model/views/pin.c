#include "store/model/views/pin.h"

#include "common/clock.h"
#include "store/model/rows/chore.h"
#include "store/model/rows/codec.h"
#include "store/state.h"

static void code_pin(struct codec *codec, void *subject)
{
    struct pin *pin = subject;
    codec_number(codec, &pin->time);
    codec_number(codec, &pin->expires_us);
}

/* Goes from the pin that it is given, or from a zeroed one, to the next. */
static bool next_pin(struct store *store, uint64_t version_id, struct pin *pin)
{
    struct row row;
    if (!engine_seek(&store->engine, key_pin(version_id, pin->id + 1), &row)) {
        return false;
    }
    pin->id = key_take_u64(&row.key);
    return row_decode(store, TABLE_PINS, &row, code_pin, pin);
}

static bool admit_pin(struct store *store, const struct version *version, uint64_t id)
{
    size_t others = 0;
    for (struct pin pin = {0}; next_pin(store, version->id, &pin);) {
        others += pin.id == id ? 0 : 1;
    }
    return others < PINS_PER_VERSION_MAX ||
           store_fail(store, STATUS_FULL,
                      "this version has %d pins, which is the limit; wait for readers to finish",
                      PINS_PER_VERSION_MAX);
}

static struct chore chore_of(uint64_t version_id, const struct pin *pin)
{
    return (struct chore){
        .kind = CHORE_FORGET_PIN,
        .due_us = pin->expires_us,
        .id = version_id,
        .number = pin->id,
    };
}

/* Its chore goes too, or a reader could fill the disk by renewing one pin. */
static bool erase_pin(struct store *store, struct version *version, uint64_t id)
{
    struct pin pin = {.id = id};
    if (!row_load(store, key_pin(version->id, id), code_pin, &pin)) {
        return false;
    }
    struct chore chore = chore_of(version->id, &pin);
    chore_remove(store, &chore);
    version_delete_row(store, version, key_pin(version->id, id));
    return true;
}

void pin_hold(struct store *store, struct view *view, uint64_t ttl_ms, struct pin *pin)
{
    struct version *version = &view->version;
    pin->id = pin->id != 0 ? pin->id : store_new_id(store);
    pin->expires_us = store->steady_us + ttl_ms * US_PER_MS;

    /* Nothing changes in a read-only store, so there is nothing to hold. */
    if (store_is_read_only(store)) {
        pin->time = smaller(view->at, store_last_time(store));
        return;
    }
    pin->time = smaller(view->at, store->time);
    if (!view_require_complete(store, view) || !admit_pin(store, version, pin->id)) {
        return;
    }

    erase_pin(store, version, pin->id);
    version_save_row(store, version, key_pin(version->id, pin->id), code_pin, pin);
    struct chore chore = chore_of(version->id, pin);
    chore_add(store, &chore);

    version->pinned_time = larger(version->pinned_time, pin->time);
    version->pinned_until_us = larger(version->pinned_until_us, pin->expires_us);
    version_save(store, version);
}

void pin_release(struct store *store, struct view *view, uint64_t id)
{
    if (!store_is_read_only(store) && erase_pin(store, &view->version, id)) {
        version_save(store, &view->version);
    }
}

void pin_forget(struct store *store, uint64_t version_id, uint64_t id)
{
    struct pin pin;
    if (row_load(store, key_pin(version_id, id), code_pin, &pin) &&
        pin.expires_us <= store->steady_us) {
        version_collect_row(store, version_id, key_pin(version_id, id));
    }
}

uint64_t pins_end_us(struct store *store, uint64_t version_id, struct period period)
{
    uint64_t end_us = 0;
    for (struct pin pin = {0}; next_pin(store, version_id, &pin);) {
        if (period_covers(period, pin.time) && pin.expires_us > store->steady_us) {
            end_us = larger(end_us, pin.expires_us);
        }
    }
    return end_us;
}
