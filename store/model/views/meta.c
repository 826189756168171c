#include "store/model/views/meta.h"

#include "common/text.h"
#include "store/model/rows/chore.h"
#include "store/model/rows/codec.h"
#include "store/model/zones/zone.h"
#include "store/state.h"

static void code_meta(struct codec *codec, void *subject)
{
    struct meta *meta = subject;
    codec_number(codec, &meta->since);
    codec_number(codec, &meta->count);
    meta->count = smaller(meta->count, META_PROPERTIES_MAX);

    for (size_t i = 0; i < meta->count; i++) {
        codec_slice(codec, &meta->properties[i].key);
        codec_slice(codec, &meta->properties[i].value);
        codec_number(codec, &meta->properties[i].time);
    }
}

/* Rows are keyed by the time when they were replaced, so the first after `at` was in force then. */
static bool load(struct store *store, const struct version *version, uint64_t at, struct meta *meta)
{
    struct row row;
    meta->since = 0;
    meta->count = 0;
    if (version->first_meta_time == 0 || at < version->first_meta_time) {
        return true;
    }
    if (!engine_seek(&store->engine, key_meta(version->id, at == NOW ? NEVER : at + 1), &row)) {
        return false;
    }

    buffer_truncate(&store->meta_bytes, 0);
    buffer_append(&store->meta_bytes, row.value.data, row.value.size);
    row.value = buffer_slice(&store->meta_bytes);
    return (!store->meta_bytes.failed || store_fail_no_memory(store)) &&
           row_decode(store, TABLE_META, &row, code_meta, meta) && meta->since <= at;
}

bool meta_load(struct store *store, const struct view *view, struct meta *meta)
{
    return load(store, &view->version, view->at, meta) ||
           view_fail_collected(store, view->name, "the metadata");
}

/* Where the key is, or would go. */
static size_t position_of(const struct meta *meta, struct slice key, bool *found)
{
    size_t position = 0;
    while (position < meta->count && slice_compare(meta->properties[position].key, key) < 0) {
        position++;
    }
    *found = position < meta->count && slice_equal(meta->properties[position].key, key);
    return position;
}

static void remove_property(struct meta *meta, struct slice key)
{
    bool found = false;
    size_t position = position_of(meta, key, &found);
    if (found) {
        meta->count--;
        memmove(&meta->properties[position], &meta->properties[position + 1],
                (meta->count - position) * sizeof *meta->properties);
    }
}

static bool check_property(struct store *store, struct slice key, struct slice value)
{
    if (key.size > META_KEY_BYTES_MAX) {
        return store_fail(store, STATUS_TOOBIG, "the key '%s' has over %d bytes",
                          text_excerpt(key).text, META_KEY_BYTES_MAX);
    }
    if (key.size == 0 || !text_is_printable(key)) {
        return store_fail(store, STATUS_INVALID,
                          "the key '%s' must be UTF-8 without control characters, and not empty",
                          text_excerpt(key).text);
    }
    return text_is_utf8(value) ||
           store_fail(store, STATUS_INVALID, "the value of '%.*s' is not UTF-8", SLICE_ARGS(key));
}

static bool set_property(struct store *store, struct meta *meta, struct slice key,
                         struct slice value)
{
    bool found = false;
    size_t position = position_of(meta, key, &found);
    if (!found && meta->count == META_PROPERTIES_MAX) {
        return store_fail(store, STATUS_TOOBIG, "a version has at most %d properties",
                          META_PROPERTIES_MAX);
    }

    if (!found) {
        memmove(&meta->properties[position + 1], &meta->properties[position],
                (meta->count - position) * sizeof *meta->properties);
        meta->count++;
    }
    meta->properties[position] = (struct property){.key = key, .value = value, .time = store->time};
    return true;
}

static bool apply(struct store *store, struct meta *meta, struct meta_update update)
{
    remove_property(meta, update.remove);
    for (size_t i = 0; i < update.pair_count; i++) {
        struct slice key = update.pairs[2 * i];
        struct slice value = update.pairs[2 * i + 1];
        if (!check_property(store, key, value) || !set_property(store, meta, key, value)) {
            return false;
        }
    }

    size_t bytes = 0;
    for (size_t i = 0; i < meta->count; i++) {
        bytes += meta->properties[i].key.size + meta->properties[i].value.size;
    }
    if (bytes > META_BYTES_MAX) {
        return store_fail(store, STATUS_TOOBIG,
                          "the metadata would have %zu bytes; the limit is %zu", bytes,
                          META_BYTES_MAX);
    }
    return true;
}

static void keep_as_history(struct store *store, struct version *version, struct meta *meta)
{
    struct chore chore = {
        .kind = CHORE_COLLECT_META,
        .id = version->id,
        .period = {.from = meta->since, .until = store->time},
    };
    if (meta->since != 0 && meta->since != store->time) {
        version_save_row(store, version, key_meta(version->id, store->time), code_meta, meta);
        chore_schedule(store, chore,
                       zone_setting(store, name_slice(&version->name), SETTING_KEEP_VERSIONS));
    }
}

bool meta_update(struct store *store, struct version *version, struct meta_update update,
                 struct meta *meta)
{
    if (!load(store, version, NOW, meta)) {
        return store_fail(store, STATUS_CORRUPT, "the metadata of '%.*s' is missing from the store",
                          NAME_ARGS(version->name));
    }
    keep_as_history(store, version, meta);
    if (!apply(store, meta, update)) {
        return false;
    }

    meta->since = store->time;
    version_save_row(store, version, key_meta(version->id, NEVER), code_meta, meta);
    if (version->first_meta_time == 0) {
        version->first_meta_time = store->time;
    }
    version_touch(store, version);
    version_save(store, version);
    return !store_failed(store);
}

void meta_collect(struct store *store, const struct chore *chore)
{
    version_collect_row(store, chore->id, key_meta(chore->id, chore->period.until));
}

void meta_erase(struct store *store, struct version *version)
{
    version_delete_row(store, version, key_meta(version->id, NEVER));
}
