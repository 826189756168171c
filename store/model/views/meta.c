#include "store/model/views/meta.h"

#include "common/records/attributes.h"
#include "common/text.h"
#include "store/model/rows/codec.h"
#include "store/model/rows/layout.h"
#include "store/model/zones/zone.h"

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
static bool load(struct change *change, const struct version *version, uint64_t at,
                 struct meta *meta)
{
    struct row row;
    meta->since = 0;
    meta->count = 0;
    if (version->first_meta_time == 0 || at < version->first_meta_time) {
        return true;
    }
    if (!engine_seek(change->engine, key_meta(version->id, at == NOW ? NEVER : at + 1), &row)) {
        return false;
    }

    buffer_truncate(&change->meta_bytes, 0);
    buffer_append(&change->meta_bytes, row.value.data, row.value.size);
    row.value = buffer_slice(&change->meta_bytes);
    return (!change->meta_bytes.failed || change_fail_no_memory(change)) &&
           row_decode(change, TABLE_META, &row, code_meta, meta) && meta->since <= at;
}

bool meta_load(struct change *change, const struct view *view, struct meta *meta)
{
    return load(change, &view->version, view->at, meta) ||
           view_fail_collected(change, view->name, "the metadata");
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

static bool check_property(struct change *change, struct slice key, struct slice value)
{
    struct error error;
    if (key_check(key, &error) != STATUS_OK) {
        return change_fail_with(change, &error);
    }
    return text_is_utf8(value) ||
           change_fail(change, STATUS_INVALID, "the value of '%.*s' is not UTF-8", SLICE_ARGS(key));
}

static bool set_property(struct change *change, struct meta *meta, struct slice key,
                         struct slice value)
{
    bool found = false;
    size_t position = position_of(meta, key, &found);
    if (!found && meta->count == META_PROPERTIES_MAX) {
        return change_fail(change, STATUS_TOOBIG, "a version has at most %d properties",
                           META_PROPERTIES_MAX);
    }

    if (!found) {
        memmove(&meta->properties[position + 1], &meta->properties[position],
                (meta->count - position) * sizeof *meta->properties);
        meta->count++;
    }
    meta->properties[position] =
        (struct property){.key = key, .value = value, .time = change->time};
    return true;
}

static bool apply(struct change *change, struct meta *meta, struct meta_update update)
{
    remove_property(meta, update.remove);
    for (size_t i = 0; i < update.pair_count; i++) {
        struct slice key = update.pairs[2 * i];
        struct slice value = update.pairs[2 * i + 1];
        if (!check_property(change, key, value) || !set_property(change, meta, key, value)) {
            return false;
        }
    }

    size_t bytes = 0;
    for (size_t i = 0; i < meta->count; i++) {
        bytes += meta->properties[i].key.size + meta->properties[i].value.size;
    }
    if (bytes > META_BYTES_MAX) {
        return change_fail(change, STATUS_TOOBIG,
                           "the metadata would have %zu bytes; the limit is %zu", bytes,
                           META_BYTES_MAX);
    }
    return true;
}

static void keep_as_history(struct change *change, struct version *version, struct meta *meta)
{
    struct cleanup cleanup = {
        .kind = CLEANUP_COLLECT_META,
        .id = version->id,
        .period = {.from = meta->since, .until = change->time},
    };
    if (meta->since != 0 && meta->since != change->time) {
        version_save_row(change, version, key_meta(version->id, change->time), code_meta, meta);
        cleanup_schedule(change, cleanup,
                         zone_setting(change, name_slice(&version->name), SETTING_KEEP_VERSIONS));
    }
}

bool meta_update(struct change *change, struct version *version, struct meta_update update,
                 struct meta *meta)
{
    if (!load(change, version, NOW, meta)) {
        return change_fail(change, STATUS_CORRUPT,
                           "the metadata of '%.*s' is missing from the store",
                           NAME_ARGS(version->name));
    }
    keep_as_history(change, version, meta);
    if (!apply(change, meta, update)) {
        return false;
    }

    meta->since = change->time;
    version_save_row(change, version, key_meta(version->id, NEVER), code_meta, meta);
    if (version->first_meta_time == 0) {
        version->first_meta_time = change->time;
    }
    version_touch(change, version);
    version_save(change, version);
    return !change_failed(change);
}

bool meta_scan(struct change *change, uint64_t *cursor, struct slice text, struct name *name)
{
    struct row row;
    struct version version;
    if (!engine_seek(change->engine, key_unscoped(key_meta(*cursor, NEVER)), &row) ||
        !row_check(change, TABLE_META, &row)) {
        return false;
    }

    /* A version's current properties come after those that it used to have. */
    uint64_t id = key_take_u64(&row.key);
    bool is_current = key_take_u64(&row.key) == NEVER;
    *cursor = is_current ? id + 1 : id;

    name->size = 0;
    if (is_current && memmem(row.value.data, row.value.size, text.data, text.size) != NULL &&
        version_load(change, id, &version)) {
        *name = version.name;
    }
    return true;
}
