#include "store/engine/overlay.h"

#include <limits.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#define FD_PATH "/proc/self/fd/"

struct key_copy {
    size_t size;
    char bytes[TABLE_KEY_BYTES_MAX + 1];
};

/* LMDB opens only paths, so the file in memory is named by its descriptor. */
enum status overlay_open(struct overlay *overlay, struct database *base, struct error *error)
{
    int fd = memfd_create("overlay", MFD_CLOEXEC);
    if (fd < 0) {
        return error_system(error, "cannot make a file in memory");
    }
    char path[sizeof FD_PATH "-2147483648"];
    snprintf(path, sizeof path, FD_PATH "%d", fd);
    overlay->base = base;
    enum status status = database_open(path, true, &overlay->changes, error);
    close(fd);
    return status;
}

static struct slice keep(struct key_copy *copy, struct slice key)
{
    copy->size = smaller(key.size, TABLE_KEY_BYTES_MAX);
    memcpy(copy->bytes, key.data, copy->size);
    return slice_at(copy->bytes, copy->size);
}

/* The nearest key that could come next in the search's direction. It is empty if none could. */
static struct slice step_past(struct key_copy *copy, struct slice key, enum search search)
{
    keep(copy, key);
    char *last = &copy->bytes[copy->size - 1];
    if (search == SEARCH_FORWARD) {
        copy->bytes[copy->size++] = '\0';
    } else if (*last == '\0') {
        copy->size--;
    } else {
        *last = (char)(*last - 1);
        memset(last + 1, UCHAR_MAX, TABLE_KEY_BYTES_MAX - copy->size);
        copy->size = TABLE_KEY_BYTES_MAX;
    }
    return slice_at(copy->bytes, copy->size);
}

static bool comes_first(struct slice key, struct slice other, enum search search)
{
    int order = slice_compare(key, other);
    return search == SEARCH_BACKWARD ? order > 0 : order < 0;
}

/* The nearer of the two databases' rows, even if it stands for a deleted one. */
static enum status find_nearest(struct overlay *overlay, enum table table, enum search search,
                                struct slice key, struct stored_row *entry, bool *is_deleted,
                                struct error *error)
{
    struct stored_row change;
    enum status changed = database_find(overlay->changes, table, search, key, &change, error);
    if (changed != STATUS_OK && changed != STATUS_NOTFOUND) {
        return changed;
    }

    enum status status = database_find(overlay->base, table, search, key, entry, error);
    bool is_hidden = changed == STATUS_OK &&
                     (status == STATUS_NOTFOUND ||
                      (status == STATUS_OK && !comes_first(entry->key, change.key, search)));
    *is_deleted = is_hidden && change.value.size == 0;
    if (is_hidden) {
        *entry = change;
        return STATUS_OK;
    }
    return status;
}

enum status overlay_find(struct overlay *overlay, enum table table, enum search search,
                         struct slice key, struct stored_row *entry, struct error *error)
{
    struct key_copy next;
    while (key.size > 0) {
        bool is_deleted = false;
        enum status status = find_nearest(overlay, table, search, key, entry, &is_deleted, error);
        if (!is_deleted) {
            return status;
        }
        key = search == SEARCH_EXACT ? slice_of("") : step_past(&next, entry->key, search);
    }
    return STATUS_NOTFOUND;
}

/* Only the base's rows need a mark, which keeps short the runs of them that searches cross. */
static enum status delete_row(struct overlay *overlay, enum table table, struct slice key,
                              struct error *error)
{
    struct stored_row row;
    enum status status = database_find(overlay->base, table, SEARCH_EXACT, key, &row, error);
    if (status != STATUS_OK && status != STATUS_NOTFOUND) {
        return status;
    }
    struct effect effect = {
        .kind = status == STATUS_OK ? EFFECT_PUT : EFFECT_DELETE,
        .table = table,
        .key = key,
        .value = slice_of(""),
    };
    return database_apply(overlay->changes, &effect, error);
}

static enum status delete_prefix(struct overlay *overlay, enum table table, struct slice prefix,
                                 struct error *error)
{
    struct key_copy copy;
    struct stored_row row;
    enum status status = overlay_find(overlay, table, SEARCH_FORWARD, prefix, &row, error);
    while (status == STATUS_OK && slice_starts_with(row.key, prefix)) {
        struct slice key = keep(&copy, row.key);
        status = delete_row(overlay, table, key, error);
        if (status == STATUS_OK) {
            status = overlay_find(overlay, table, SEARCH_FORWARD, key, &row, error);
        }
    }
    return status == STATUS_NOTFOUND ? STATUS_OK : status;
}

enum status overlay_apply(struct overlay *overlay, const struct effect *effect, struct error *error)
{
    switch (effect->kind) {
    case EFFECT_DELETE:
        return delete_row(overlay, effect->table, effect->key, error);
    case EFFECT_DELETE_PREFIX:
        return delete_prefix(overlay, effect->table, effect->key, error);
    case EFFECT_PUT:
        break;
    }
    return database_apply(overlay->changes, effect, error);
}
