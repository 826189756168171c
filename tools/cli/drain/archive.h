/*
 * An archive: a folder of sealed segments, which `drain` writes and `load` reads. Their names sort
 * in the order in which they were drained.
 */
#ifndef TOOLS_CLI_DRAIN_ARCHIVE_H
#define TOOLS_CLI_DRAIN_ARCHIVE_H

#include <dirent.h>

#include "store/segment/reader.h"
#include "tools/cli/terminal/exit_code.h"

#define KIND_ARCHIVE "archive"
#define META_QUEUE   "queue"

#define ARCHIVE_SEGMENTS_MAX 1000000

struct block_totals {
    uint64_t blocks;
    uint64_t records;
    uint64_t bytes;
};

static inline void block_totals_add(struct block_totals *totals, struct block_totals more)
{
    totals->blocks += more.blocks;
    totals->records += more.records;
    totals->bytes += more.bytes;
}

struct archive {
    const char *path;
    DIR *folder;
    struct buffer names; /* of char *: the segments that were there when it was opened, in order */
    size_t count;
    uint64_t last_number; /* of the newest segment, if it was opened to write */
};

/* All of these report their failures. Close the folder or the segment even after one. */

/* Changes nothing. It leaves out each segment that is not sealed, and says so. */
enum exit_code archive_open_to_read(struct archive *archive, const char *path);

/* Creates it if need be, locks out other writers, and deletes the segments that are not sealed. */
enum exit_code archive_open_to_write(struct archive *archive, const char *path);

void archive_close(struct archive *archive);

/* Opens one of `names`, and refuses a segment of any other kind, such as a backup. */
enum exit_code archive_open_segment(const struct archive *archive, size_t index,
                                    struct segment *segment);

/* Names a new segment after a commit time, or a later one if the order needs that. */
enum exit_code archive_name_next(struct archive *archive, uint64_t time_us, struct path *path);

#endif
