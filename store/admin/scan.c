#include "store/admin/scan.h"

#include "store/model/rows/layout.h"

bool scan_next(struct change *change, enum table table, struct buffer *position, struct row *row)
{
    struct slice from = position->size == 0 ? slice_at("", 1) : buffer_slice(position);
    if (!engine_seek(change->engine, key_from(table, from), row)) {
        return false;
    }

    /* A damaged key can be out of order. Going back to it would loop forever. */
    if (slice_compare(row->key, from) < 0) {
        return change_fail(change, STATUS_CORRUPT, "the rows of the %s table are out of order",
                           table_name(table));
    }
    buffer_truncate(position, 0);
    buffer_append(position, row->key.data, row->key.size);
    buffer_append(position, "", 1);
    return !position->failed || change_fail_no_memory(change);
}
