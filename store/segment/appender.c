#include "store/segment/appender.h"

#include <fcntl.h>

#include "common/disk.h"
#include "store/engine/fixed.h"

#define PENDING_BYTES    MIB
#define DIRECT_BYTES     (64 * KIB)
#define WRITE_BACK_BYTES (8 * MIB)

/*
 * Has the disk write one stretch while the next is made, and drops the one before from the cache.
 * This only paces the work: durability comes from the syncs at the end.
 */
static void pace(struct appender *appender)
{
    off_t done = (off_t)appender->written_back;
    if (appender->head.length - appender->written_back >= WRITE_BACK_BYTES) {
        sync_file_range(appender->fd, done, 0, SYNC_FILE_RANGE_WRITE);
        posix_fadvise(appender->fd, 0, (off_t)larger(appender->written_back, 1),
                      POSIX_FADV_DONTNEED);
        appender->written_back = appender->head.length;
    }
}

enum status appender_flush(struct appender *appender, struct error *error)
{
    if (appender->pending.failed) {
        return error_no_memory(error);
    }
    if (!disk_write(appender->fd, buffer_slice(&appender->pending))) {
        return error_system(error, "cannot write");
    }
    buffer_truncate(&appender->pending, 0);
    pace(appender);
    return STATUS_OK;
}

static enum status put(struct appender *appender, struct slice bytes, struct error *error)
{
    if (bytes.size < DIRECT_BYTES) {
        buffer_append(&appender->pending, bytes.data, bytes.size);
        return appender->pending.size < PENDING_BYTES ? STATUS_OK : appender_flush(appender, error);
    }
    if (appender_flush(appender, error) != STATUS_OK) {
        return error->status;
    }
    return disk_write(appender->fd, bytes) ? STATUS_OK : error_system(error, "cannot write");
}

enum status appender_add(struct appender *appender, struct slice content, uint64_t *address,
                         struct error *error)
{
    struct segment_head *head = &appender->head;
    struct extent_in_file extent = {.offset = head->length,
                                    .length = content.size + CHECKSUM_BYTES};
    char checksum[CHECKSUM_BYTES];
    put_u64(checksum, record_checksum(head, extent.offset, content));

    if (address_pack((unsigned)head->offset_bits, extent, address, error) != STATUS_OK ||
        put(appender, content, error) != STATUS_OK ||
        put(appender, slice_at(checksum, sizeof checksum), error) != STATUS_OK) {
        return error->status;
    }
    head->length += extent.length;
    return STATUS_OK;
}
