#include "store/admin/backup.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/text.h"
#include "store/admin/import.h"
#include "store/engine/folder.h"

struct chain {
    struct segment *segments; /* oldest first */
    size_t count;
    struct buffer value;
};

enum status backup_check(const struct segment *segment, struct error *error)
{
    uint64_t format = 0;
    if (!slice_equal(segment_meta(segment, META_KIND), slice_of(KIND_BACKUP))) {
        return error_set(error, STATUS_INVALID,
                         "%s is not a backup; an archive goes back with blockq load",
                         segment->path.text);
    }
    if (!text_to_number(segment_meta(segment, META_DATA_FORMAT), &format) || format == 0 ||
        format > DATA_FORMAT) {
        return error_set(error, STATUS_INVALID,
                         "%s has data format %" PRIu64
                         ", and this blockq reads formats 1 to %d; use a newer release",
                         segment->path.text, format, DATA_FORMAT);
    }
    return STATUS_OK;
}

static bool follows(const struct segment *segment, const struct segment *parent)
{
    if (parent == NULL) {
        return segment->head.incremental == 0;
    }
    return segment->head.incremental != 0 &&
           slice_equal(segment_meta(segment, META_PARENT),
                       slice_of(segment_uuid_text(&parent->head).text));
}

static enum status refuse_chain(const struct segment *segment, struct error *error)
{
    if (segment->head.incremental == 0) {
        return error_set(error, STATUS_INVALID,
                         "%s is a second full backup; give one, and the incremental ones after it",
                         segment->path.text);
    }
    return error_set(error, STATUS_INVALID,
                     "the chain is broken: %s builds on the backup with the UUID %s, which is "
                     "missing or has another successor here; give a full backup and each "
                     "incremental one after it",
                     segment->path.text, text_excerpt(segment_meta(segment, META_PARENT)).text);
}

static enum status put_in_order(struct chain *chain, struct error *error)
{
    struct segment *segments = chain->segments;
    for (size_t place = 0; place < chain->count; place++) {
        const struct segment *parent = place == 0 ? NULL : &segments[place - 1];
        size_t found = place;
        while (found < chain->count && !follows(&segments[found], parent)) {
            found++;
        }
        if (found == chain->count) {
            return refuse_chain(&segments[place], error);
        }

        struct segment displaced = segments[place];
        segments[place] = segments[found];
        segments[found] = displaced;
    }
    return STATUS_OK;
}

static enum status open_chain(struct chain *chain, const char *const *paths, size_t count,
                              struct error *error)
{
    while (chain->count < count) {
        struct segment *segment = &chain->segments[chain->count];
        if (segment_open(segment, paths[chain->count++], error) != STATUS_OK ||
            backup_check(segment, error) != STATUS_OK) {
            return error->status;
        }
    }
    return put_in_order(chain, error);
}

/* The last backup has all the rows. They come first, under the empty name. */
static enum status copy_rows(struct chain *chain, struct store *store, struct error *error)
{
    struct segment *last = &chain->segments[chain->count - 1];
    struct segment_entry entry;
    enum status status = segment_next(last, &entry, error);

    for (; status == STATUS_OK && entry.key.name.size == 0;
         status = segment_next(last, &entry, error)) {
        if (segment_read(last, &entry, &chain->value, error) != STATUS_OK ||
            import_rows(store, buffer_slice(&chain->value), error) != STATUS_OK) {
            return error->status;
        }
    }
    return status == STATUS_NOTFOUND ? STATUS_OK : status;
}

static enum status fetch_body(void *context, struct export_entry *wanted, struct error *error)
{
    struct chain *chain = context;
    struct segment_key key = {wanted->name, wanted->version, wanted->block, wanted->time};

    for (size_t i = chain->count; i > 0; i--) {
        struct segment_entry entry;
        enum status status = segment_find(&chain->segments[i - 1], &key, &entry, error);
        if (status == STATUS_OK) {
            status = segment_read(&chain->segments[i - 1], &entry, &chain->value, error);
            wanted->value = buffer_slice(&chain->value);
        }
        if (status != STATUS_NOTFOUND) {
            return status;
        }
    }
    return error_set(error, STATUS_CORRUPT,
                     "no backup of the chain has block %" PRIu64 " of '%.*s' version %" PRIu64,
                     key.block, SLICE_ARGS(key.name), key.version);
}

static enum status build(struct chain *chain, const char *folder, struct error *error)
{
    struct store *store = NULL;
    if (import_open(folder, &store, error) != STATUS_OK) {
        return error->status;
    }
    if (copy_rows(chain, store, error) != STATUS_OK) {
        store_abandon(store);
        return error->status;
    }
    return import_finish(store, &(struct body_source){chain, fetch_body}, NULL, error);
}

enum status restore(const char *const *paths, size_t count, const char *folder, uint64_t *time,
                    struct error *error)
{
    if (count == 0 || count > CHAIN_LENGTH_MAX) {
        return error_set(error, STATUS_INVALID, "a chain has 1 to %d backups", CHAIN_LENGTH_MAX);
    }
    struct chain chain = {.segments = calloc(count, sizeof *chain.segments)};
    if (chain.segments == NULL) {
        return error_no_memory(error);
    }

    enum status status = open_chain(&chain, paths, count, error);
    if (status == STATUS_OK) {
        *time = chain.segments[count - 1].head.time;
        status = build(&chain, folder, error);
    }

    for (size_t i = 0; i < chain.count; i++) {
        segment_close(&chain.segments[i]);
    }
    free(chain.segments);
    buffer_free(&chain.value);
    return status;
}
