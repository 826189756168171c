#include "store/segment/writer.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/disk.h"
#include "common/paths.h"
#include "store/segment/index.h"

#define SPOOL_SUFFIX ".index-XXXXXX"

struct segment_writer {
    struct path path;
    char partial[PATH_MAX + sizeof SEGMENT_PARTIAL_SUFFIX];
    bool owns_partial;
    bool with_bloom;

    struct appender appender;
    struct index_builder index;

    struct segment_key last_key;
    char last_name[DEAD_NAME_BYTES_MAX];
};

static enum status refuse_existing(const struct segment_writer *writer, struct error *error)
{
    return error_set(error, STATUS_CONFLICT, "%s exists; name another file", writer->path.text);
}

static enum status open_partial(struct segment_writer *writer, struct error *error)
{
    int fd = open(writer->partial, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, S_IRUSR | S_IWUSR);
    writer->appender.fd = fd;
    if (fd < 0) {
        return error_system(error, "cannot create %s", writer->partial);
    }
    if (flock(fd, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
        return error_set(error, STATUS_CONFLICT, "another process is writing %s", writer->partial);
    }

    /* Looked at under the lock: the file that was just opened may have been sealed meanwhile. */
    struct stat opened;
    struct stat existing;
    if (lstat(writer->path.text, &existing) == 0) {
        writer->owns_partial = fstat(fd, &opened) == 0 && opened.st_size == 0;
        return refuse_existing(writer, error);
    }
    writer->owns_partial = true;
    return ftruncate(fd, 0) == 0 ? STATUS_OK
                                 : error_system(error, "cannot empty %s", writer->partial);
}

static enum status open_spool(struct segment_writer *writer, struct error *error)
{
    char name[PATH_MAX + sizeof SPOOL_SUFFIX];
    snprintf(name, sizeof name, "%s" SPOOL_SUFFIX, writer->path.text);
    writer->index.spool_fd = mkostemp(name, O_CLOEXEC);
    if (writer->index.spool_fd < 0) {
        return error_system(error, "cannot create %s", name);
    }
    unlink(name);
    return STATUS_OK;
}

/* A version 4 UUID. */
static enum status draw_uuid(struct segment_head *head, struct error *error)
{
    if (getrandom(head->uuid, sizeof head->uuid, 0) != sizeof head->uuid) {
        return error_system(error, "cannot draw a UUID");
    }
    head->uuid[6] = (unsigned char)(0x40 | (head->uuid[6] & 0x0F));
    head->uuid[8] = (unsigned char)(0x80 | (head->uuid[8] & 0x3F));
    return STATUS_OK;
}

static enum status start(struct segment_writer *writer, struct slice metadata, struct error *error)
{
    struct appender *appender = &writer->appender;
    struct segment_head *head = &appender->head;
    char bytes[SEGMENT_HEAD_BYTES];
    if (metadata.size > SEGMENT_METADATA_BYTES_MAX) {
        return error_set(error, STATUS_TOOBIG, "a segment's metadata has at most 64 KiB");
    }
    if (draw_uuid(head, error) != STATUS_OK || open_partial(writer, error) != STATUS_OK ||
        open_spool(writer, error) != STATUS_OK) {
        return error->status;
    }

    head_encode(head, false, bytes);
    buffer_append(&appender->pending, bytes, sizeof bytes);
    if (appender_add(appender, metadata, &head->metadata, error) != STATUS_OK ||
        appender_flush(appender, error) != STATUS_OK) {
        return error_wrap(error, "%s", writer->partial);
    }
    head->bodies.offset = head->length;
    return STATUS_OK;
}

enum status segment_create(const char *path, const struct segment_options *options,
                           struct segment_writer **created, struct error *error)
{
    if (address_check_split(options->offset_bits, error) != STATUS_OK) {
        return error->status;
    }
    struct segment_writer *writer = calloc(1, sizeof *writer);
    if (writer == NULL) {
        return error_no_memory(error);
    }

    snprintf(writer->path.text, sizeof writer->path.text, "%s", path);
    snprintf(writer->partial, sizeof writer->partial, "%s" SEGMENT_PARTIAL_SUFFIX,
             writer->path.text);
    writer->with_bloom = options->with_bloom;
    writer->index.spool_fd = -1;
    writer->index.node_bytes = smaller(NODE_BYTES_MAX, address_length_max(options->offset_bits));
    writer->appender.fd = -1;
    writer->appender.head = (struct segment_head){
        .format = SEGMENT_FORMAT,
        .time = larger(options->time, 1),
        .length = SEGMENT_HEAD_BYTES,
        .incremental = options->incremental,
        .offset_bits = options->offset_bits,
    };

    if (start(writer, options->metadata, error) != STATUS_OK) {
        segment_writer_close(writer);
        return error->status;
    }
    *created = writer;
    return STATUS_OK;
}

static enum status take_key(struct segment_writer *writer, const struct segment_key *key,
                            struct slice value, struct error *error)
{
    if (key->name.size > DEAD_NAME_BYTES_MAX || key->version > VERSION_MAX ||
        value.size > SEGMENT_VALUE_BYTES_MAX) {
        return error_set(error, STATUS_TOOBIG, "an entry's name, version or value is too large");
    }
    if (writer->appender.head.entry_count > 0 && segment_key_compare(key, &writer->last_key) <= 0) {
        return error_set(error, STATUS_INVALID, "a segment's entries must come in rising order");
    }

    writer->last_key = *key;
    writer->last_key.name.data = writer->last_name;
    if (key->name.size > 0) {
        memcpy(writer->last_name, key->name.data, key->name.size);
    }
    return STATUS_OK;
}

enum status segment_add(struct segment_writer *writer, const struct segment_key *key,
                        struct slice value, struct error *error)
{
    struct segment_head *head = &writer->appender.head;
    struct segment_entry entry = {.key = *key, .size = value.size};
    enum status status = take_key(writer, key, value, error);

    /* The pieces follow one another, so the first one's address leads to them all. */
    while (status == STATUS_OK && (entry.address == 0 || value.size > 0)) {
        struct slice piece = slice_at(value.data, smaller(value.size, piece_content_max(head)));
        uint64_t address = 0;
        status = appender_add(&writer->appender, piece, &address, error);
        entry.address = entry.address == 0 ? address : entry.address;
        value = slice_after(value, piece.size);
    }

    if (status != STATUS_OK || index_add(&writer->index, &entry, error) != STATUS_OK) {
        return error_wrap(error, "%s", writer->partial);
    }
    head->entry_count++;
    return STATUS_OK;
}

const struct segment_head *segment_writer_head(const struct segment_writer *writer)
{
    return &writer->appender.head;
}

/* The head goes last, and only after a sync, so a finished head means that all the rest is there.
 */
static enum status write_rest(struct segment_writer *writer, struct error *error)
{
    struct appender *appender = &writer->appender;
    struct segment_head *head = &appender->head;
    char bytes[SEGMENT_HEAD_BYTES];

    head->bodies.length = head->length - head->bodies.offset;
    if (index_finish(&writer->index, appender, writer->with_bloom, error) != STATUS_OK ||
        appender_flush(appender, error) != STATUS_OK) {
        return error->status;
    }
    head_encode(head, true, bytes);
    if (fdatasync(appender->fd) != 0 ||
        !disk_write_at(appender->fd, slice_at(bytes, sizeof bytes), 0) ||
        fdatasync(appender->fd) != 0) {
        return error_system(error, "cannot write");
    }
    return STATUS_OK;
}

/* Not every file system can rename without replacing. */
static bool take_name(const struct segment_writer *writer)
{
    if (renameat2(AT_FDCWD, writer->partial, AT_FDCWD, writer->path.text, RENAME_NOREPLACE) == 0) {
        return true;
    }
    return errno == EINVAL && link(writer->partial, writer->path.text) == 0 &&
           unlink(writer->partial) == 0;
}

enum status segment_seal(struct segment_writer *writer, struct error *error)
{
    if (write_rest(writer, error) != STATUS_OK) {
        return error_wrap(error, "%s", writer->partial);
    }
    if (!take_name(writer)) {
        return errno == EEXIST ? refuse_existing(writer, error)
                               : error_system(error, "cannot create %s", writer->path.text);
    }
    writer->owns_partial = false;
    return disk_sync_parent(writer->path.text, error);
}

void segment_writer_close(struct segment_writer *writer)
{
    if (writer == NULL) {
        return;
    }
    if (writer->owns_partial) {
        unlink(writer->partial);
    }
    if (writer->index.spool_fd >= 0) {
        close(writer->index.spool_fd);
    }
    if (writer->appender.fd >= 0) {
        close(writer->appender.fd);
    }
    index_free(&writer->index);
    buffer_free(&writer->appender.pending);
    free(writer);
}
