#include "store/admin/import.h"

#include "store/admin/rebuild.h"
#include "store/admin/scan.h"
#include "store/state.h"

enum status import_open(const char *folder, struct store **store, struct error *error)
{
    struct store_options options = {
        .folder = folder,
        .now = store_moment_now(),
        .boot_id = store_boot_id(),
        .to_build = true,
    };
    return store_open(&options, store, error);
}

static void apply(struct store *store, const struct effect *effect)
{
    struct key key = key_from(effect->table, effect->key);
    bool is_timeline = effect->table == TABLE_STATE && key_equals(key_timeline(), effect->key);
    if (table_info(effect->table)->is_derived || (effect->table == TABLE_STATE && !is_timeline)) {
        return;
    }

    switch (effect->kind) {
    case EFFECT_PUT:
        engine_put(&store->engine, key, effect->value);
        break;
    case EFFECT_DELETE:
        engine_delete(&store->engine, key);
        break;
    case EFFECT_DELETE_PREFIX:
        key.scope = key.size;
        engine_discard(&store->engine, key);
        break;
    }
    if (is_timeline) {
        timeline_load(store, store_moment_now(), store->timeline.boot_id);
    }
}

enum status import_effect(struct store *store, const struct effect *effect, struct error *error)
{
    change_classify(store_begin(store, store->timeline.moment), WRITE_CLEANUP);
    apply(store, effect);
    return store_end(store, error);
}

enum status import_rows(struct store *store, struct slice effects, struct error *error)
{
    struct effect effect;
    enum status status = STATUS_OK;
    while (status == STATUS_OK && effect_take(&effects, &effect)) {
        status = import_effect(store, &effect, error);
    }
    if (status == STATUS_OK && effects.size > 0) {
        effect_fail_unknown(error);
        return error_wrap(error, "a list of rows");
    }
    return status;
}

static void fail_change(void *context, const char *message)
{
    change_fail(context, STATUS_CORRUPT, "the rows do not fit together: %s", message);
}

enum status import_finish(struct store *store, const struct body_source *bodies,
                          struct findings *findings, struct error *error)
{
    struct findings strict = {.context = &store->change, .add = fail_change};
    enum status status = rebuild(store, bodies, findings == NULL ? &strict : findings, error);
    if (status == STATUS_OK) {
        status = store_checkpoint(store, error);
    }
    if (status == STATUS_OK) {
        status = folder_mark_finished(&store->pipeline.storage.folder, error);
    }
    store_abandon(store);
    return status;
}
