#include "store/model/files/label.h"

#include "store/model/rows/layout.h"

struct slice label_get(struct change *change, const struct file *file, const char *key)
{
    struct row row;
    bool is_there =
        file->label_bytes > 0 &&
        engine_get(change->engine, key_label(name_slice(&file->name), slice_of(key)), &row) &&
        row_check(change, TABLE_LABELS, &row);
    return is_there ? row.value : slice_of("");
}

static void store(struct change *change, struct file *file, struct slice label, struct slice value)
{
    struct key key = key_label(name_slice(&file->name), label);
    struct row row;
    if (engine_get(change->engine, key, &row)) {
        file->label_bytes -= smaller(key.size + row.value.size, file->label_bytes);
        engine_delete(change->engine, key);
    }
    if (value.size > 0 && change_require_format_2(change, "a label")) {
        file->label_bytes += key.size + value.size;
        engine_put(change->engine, key, value);
    }
}

void label_set(struct change *change, struct file *file, const char *key, struct slice value)
{
    store(change, file, slice_of(key), value);
}

void labels_move(struct change *change, struct file *file, struct file *target)
{
    struct key first = key_label(name_slice(&file->name), slice_of(""));
    struct key next = key_unscoped(first);
    struct buffer value = {0};
    struct row row;
    while (file->label_bytes > 0 && row_next(change, &next, &row) &&
           slice_starts_with(row.key, slice_at(first.bytes, first.size))) {
        struct key found = key_from(TABLE_LABELS, row.key);
        buffer_truncate(&value, 0);
        buffer_append(&value, row.value.data, row.value.size);
        if (value.failed) {
            change_fail_no_memory(change);
        }

        engine_delete(change->engine, found);
        if (target != NULL) {
            store(change, target, slice_at(found.bytes + first.size, found.size - first.size),
                  buffer_slice(&value));
        }
    }
    file->label_bytes = 0;
    buffer_free(&value);
}
