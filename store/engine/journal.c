#include "store/engine/journal.h"

#include <assert.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/disk.h"
#include "common/paths.h"
#include "store/engine/checksum.h"
#include "store/engine/fixed.h"

#define JOURNAL_BYTES (32 * MIB)

/* Each group starts on a page of its own, so a torn write cannot reach the group before it. */
#define PAGE_BYTES (4 * KIB)

#define FRAME_BYTES_MAX (JOURNAL_GROUP_BYTES_MAX + PAGE_BYTES)

/*
 * A stamp stands at both ends of a group's frame, so a group is noticed even with one end damaged.
 * Its checksum is seeded with the store's random id: no record can pose as a stamp. The file's
 * first page holds a stamp with number 0 and the file's size.
 */
struct stamp {
    uint64_t number;
    uint64_t size;
    uint64_t effects_checksum;
};

enum {
    AT_NUMBER = 0,
    AT_SIZE = 8,
    AT_EFFECTS_CHECKSUM = 16,
    AT_STAMP_CHECKSUM = 24,
    STAMP_BYTES = 32,
};

struct journal {
    struct path path;
    int fd;
    bool read_only;
    uint64_t store_id;
    size_t size;
    size_t offset;
    char *frame;
};

static void stamp_write(char *bytes, uint64_t store_id, const struct stamp *stamp)
{
    put_u64(bytes + AT_NUMBER, stamp->number);
    put_u64(bytes + AT_SIZE, stamp->size);
    put_u64(bytes + AT_EFFECTS_CHECKSUM, stamp->effects_checksum);
    put_u64(bytes + AT_STAMP_CHECKSUM, XXH3_64bits_withSeed(bytes, AT_STAMP_CHECKSUM, store_id));
}

static bool stamp_read(const char *bytes, uint64_t store_id, struct stamp *stamp)
{
    *stamp = (struct stamp){
        .number = get_u64(bytes + AT_NUMBER),
        .size = get_u64(bytes + AT_SIZE),
        .effects_checksum = get_u64(bytes + AT_EFFECTS_CHECKSUM),
    };
    return get_u64(bytes + AT_STAMP_CHECKSUM) ==
           XXH3_64bits_withSeed(bytes, AT_STAMP_CHECKSUM, store_id);
}

static size_t frame_size(size_t effects_size)
{
    size_t size = STAMP_BYTES + effects_size + STAMP_BYTES;
    return (size + PAGE_BYTES - 1) / PAGE_BYTES * PAGE_BYTES;
}

enum status journal_create(const char *path, uint64_t store_id, struct error *error)
{
    char *content = calloc(1, JOURNAL_BYTES);
    if (content == NULL) {
        return error_no_memory(error);
    }

    stamp_write(content, store_id, &(struct stamp){.size = JOURNAL_BYTES});
    enum status status = disk_replace_file(path, slice_at(content, JOURNAL_BYTES), error);
    free(content);
    return status;
}

static enum status open_file(struct journal *journal, struct error *error)
{
    const char *path = journal->path.text;
    journal->fd = open(path, (journal->read_only ? O_RDONLY : O_RDWR) | O_CLOEXEC);
    if (journal->fd < 0) {
        return error_system(error, "cannot open the journal %s", path);
    }

    char bytes[STAMP_BYTES] = {0};
    off_t size = lseek(journal->fd, 0, SEEK_END);
    if (size < 0 || pread(journal->fd, bytes, sizeof bytes, 0) < 0) {
        return error_system(error, "cannot read the journal %s", path);
    }

    struct stamp head;
    if (!stamp_read(bytes, journal->store_id, &head)) {
        return error_set(error, STATUS_CORRUPT,
                         "the journal %s is damaged at its start, or is another store's", path);
    }
    if (head.size != (uint64_t)size) {
        return error_set(error, STATUS_CORRUPT, "the journal %s has %jd bytes, not its %" PRIu64,
                         path, (intmax_t)size, head.size);
    }
    journal->size = head.size;

    /* Past the page cache a sync is quicker. Where that is not to be had, all works without it. */
    fcntl(journal->fd, F_SETFL, O_DIRECT);
    return STATUS_OK;
}

enum status journal_open(const char *path, uint64_t store_id, bool read_only,
                         struct journal **opened, struct error *error)
{
    struct journal *journal = malloc(sizeof *journal);
    if (journal == NULL) {
        return error_no_memory(error);
    }
    *journal = (struct journal){
        .fd = -1,
        .read_only = read_only,
        .store_id = store_id,
        .offset = PAGE_BYTES,
        .frame = aligned_alloc(PAGE_BYTES, FRAME_BYTES_MAX),
    };
    snprintf(journal->path.text, sizeof journal->path.text, "%s", path);

    enum status status =
        journal->frame == NULL ? error_no_memory(error) : open_file(journal, error);
    if (status != STATUS_OK) {
        journal_close(journal);
        return status;
    }
    *opened = journal;
    return STATUS_OK;
}

void journal_close(struct journal *journal)
{
    if (journal == NULL) {
        return;
    }
    if (journal->fd >= 0) {
        close(journal->fd);
    }
    free(journal->frame);
    free(journal);
}

/* Reads the group at the start of `rest`, if it is whole and has the number that `group` has. */
static bool read_group(const struct journal *journal, struct slice rest, struct group *group)
{
    struct stamp stamp;
    if (rest.size < PAGE_BYTES || !stamp_read(rest.data, journal->store_id, &stamp)) {
        return false;
    }
    if (stamp.number != group->number || stamp.size > rest.size ||
        frame_size(stamp.size) > rest.size) {
        return false;
    }

    group->effects = slice_at(rest.data + STAMP_BYTES, stamp.size);
    return XXH3_64bits(group->effects.data, group->effects.size) == stamp.effects_checksum;
}

/* The highest number on any stamp in `rest`. */
static uint64_t newest_number(const struct journal *journal, struct slice rest)
{
    uint64_t newest = 0;
    for (; rest.size >= PAGE_BYTES; rest = slice_after(rest, PAGE_BYTES)) {
        struct stamp stamp;
        if (stamp_read(rest.data, journal->store_id, &stamp)) {
            newest = larger(newest, stamp.number);
        }
        if (stamp_read(rest.data + PAGE_BYTES - STAMP_BYTES, journal->store_id, &stamp)) {
            newest = larger(newest, stamp.number);
        }
    }
    return newest;
}

static void drop_tail(const struct journal *journal, struct slice rest, struct replay *replay)
{
    /* Its number is used up, so that what remains of it is never taken for a later group. */
    replay->last_number++;

    char path[PATH_MAX + sizeof ".dropped-18446744073709551615"];
    snprintf(path, sizeof path, "%s.dropped-%" PRIu64, journal->path.text, replay->last_number);

    struct error error = {.message = "the store is read-only"};
    rest.size = smaller(rest.size, FRAME_BYTES_MAX);
    bool kept = !journal->read_only && disk_replace_file(path, rest, &error) == STATUS_OK;
    snprintf(replay->note, sizeof replay->note,
             "dropped the journal's last group, %" PRIu64 ", which is torn or damaged; after a "
             "crash this is a write that was never confirmed; %s %.1024s",
             replay->last_number, kept ? "its bytes are kept in" : "its bytes are not kept:",
             kept ? path : error.message);
}

static enum status replay_content(const struct journal *journal, struct slice content,
                                  struct replay *replay, struct error *error)
{
    struct slice rest = slice_after(content, smaller(content.size, PAGE_BYTES));
    struct group group = {.number = replay->last_number + 1};

    for (; read_group(journal, rest, &group); group.number++) {
        if (replay->apply(replay->context, &group, error) != STATUS_OK) {
            return error_wrap(error, "cannot replay group %" PRIu64 " of %s", group.number,
                              journal->path.text);
        }
        replay->last_number = group.number;
        rest = slice_after(rest, frame_size(group.effects.size));
    }

    /* A group is written only once the one before it is durable, so only the last can be torn. */
    uint64_t newest = newest_number(journal, rest);
    if (newest > group.number) {
        return error_set(error, STATUS_CORRUPT,
                         "the journal %s is damaged: group %" PRIu64 " at byte %zu is unreadable, "
                         "yet groups up to %" PRIu64 " follow; starting would lose confirmed "
                         "changes, so restore the folder from a copy",
                         journal->path.text, group.number, content.size - rest.size, newest);
    }
    if (newest == group.number) {
        drop_tail(journal, rest, replay);
    }
    return STATUS_OK;
}

enum status journal_replay(struct journal *journal, struct replay *replay, struct error *error)
{
    struct buffer content = {0};
    enum status status = disk_read_file(journal->path.text, journal->size, &content, error);
    if (status == STATUS_OK) {
        status = replay_content(journal, buffer_slice(&content), replay, error);
    }
    buffer_free(&content);
    return status;
}

bool journal_has_room(const struct journal *journal, size_t effects_size)
{
    return effects_size <= JOURNAL_GROUP_BYTES_MAX &&
           frame_size(effects_size) <= journal->size - journal->offset;
}

enum status journal_append(struct journal *journal, const struct group *group, struct error *error)
{
    struct slice effects = group->effects;
    assert(journal_has_room(journal, effects.size));

    size_t size = frame_size(effects.size);
    struct stamp stamp = {
        .number = group->number,
        .size = effects.size,
        .effects_checksum = XXH3_64bits(effects.data, effects.size),
    };
    char *last_stamp = journal->frame + size - STAMP_BYTES;
    char *padding = mempcpy(journal->frame + STAMP_BYTES, effects.data, effects.size);
    memset(padding, 0, (size_t)(last_stamp - padding));
    stamp_write(journal->frame, journal->store_id, &stamp);
    stamp_write(last_stamp, journal->store_id, &stamp);

    if (!disk_write_at(journal->fd, slice_at(journal->frame, size), journal->offset)) {
        return error_system(error, "cannot write the journal %s", journal->path.text);
    }
    if (fdatasync(journal->fd) != 0) {
        return error_system(error, "cannot sync the journal %s", journal->path.text);
    }
    journal->offset += size;
    return STATUS_OK;
}

void journal_rewind(struct journal *journal)
{
    journal->offset = PAGE_BYTES;
}
