/* drain --out: to a file that is synced before each ack, or to standard output. */

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "common/bounds.h"
#include "common/clock.h"
#include "common/disk.h"
#include "common/paths.h"
#include "common/records/envelope.h"
#include "common/text.h"
#include "common/units.h"
#include "tools/cli/calls/broker.h"
#include "tools/cli/calls/result.h"
#include "tools/cli/drain/drain.h"
#include "tools/cli/queue/taken.h"
#include "tools/cli/terminal/report.h"
#include "tools/cli/terminal/stop.h"

#define STANDARD_OUTPUT "-"

/* Less the umask, as for a shell's redirection. */
#define FILE_MODE 0666

/* The other half of the grace period is for releasing the leases. */
#define STALLED_GRACE_MS (STOP_GRACE_MS / 2)

#define LABEL_ATTRIBUTE "user.blockq.format"
#define LABEL_SIZE      32
#define WINDOW_BYTES    (64 * KIB)
#define TORN_SUFFIX     ".torn-XXXXXX"

/* After a batch of this size, the next one is prefetched. */
#define BULK_BYTES (4 * MIB)

/* After a write this slow, the idle connection is replaced, since a NAT may have forgotten it. */
#define IDLE_CONNECTION_MS 1000

/* ---- Appending to an earlier drain's file --------------------------------------------------- */

/* Notes the format on a new file, where the file system has extended attributes. */
static void write_label(const struct out_file *file, const struct format *format)
{
    const char *name = FORMATS_TO_WRITE[format->id];
    fsetxattr(file->fd, LABEL_ATTRIBUTE, name, strlen(name), 0);
}

/* Content alone cannot tell all formats apart: "abcd" is a line of text and of base64. */
static enum exit_code check_label(const struct out_file *file, const struct format *format)
{
    char label[LABEL_SIZE] = {0};
    if (fgetxattr(file->fd, LABEL_ATTRIBUTE, label, sizeof label - 1) > 0 &&
        strcmp(label, FORMATS_TO_WRITE[format->id]) != 0) {
        return report_failure(EXIT_CONFLICT,
                              "%s was drained with --format %s, and a mix could not be read back; "
                              "use that format, or name another file",
                              file->name, label);
    }
    return EXIT_OK;
}

/* Fills the window from `start`, up to `end` at most. */
static enum exit_code read_window(const struct out_file *file, off_t start, off_t end,
                                  char space[WINDOW_BYTES], struct slice *window)
{
    *window = slice_at(space, smaller((uint64_t)(end - start), WINDOW_BYTES));
    ssize_t size = pread(file->fd, space, window->size, start);
    if (size != (ssize_t)window->size) {
        return report_failure(EXIT_LOCAL_IO, "cannot read %s: %s", file->name,
                              size < 0 ? strerror(errno) : "it has shrunk");
    }
    return EXIT_OK;
}

/* Whether a drain in this format could have written each whole piece of the window. */
static bool fits_format(struct slice window, const struct format *format)
{
    struct buffer decoded = {0};
    struct buffer encoded = {0};
    struct flaw flaw;
    bool fits = true;

    const char *end = memchr(window.data, format->separator, window.size);
    while (fits && end != NULL) {
        struct slice piece = slice_at(window.data, (size_t)(end - window.data));
        window = slice_after(window, piece.size + 1);
        struct envelope envelope;
        fits = format_decode(format, &piece, &envelope, &decoded, &flaw) == STATUS_OK &&
               format_encode(format, &(struct envelope){.record = piece}, &encoded, &flaw.error) ==
                   STATUS_OK;
        end = memchr(window.data, format->separator, window.size);
    }
    buffer_free(&decoded);
    buffer_free(&encoded);
    return fits;
}

static enum exit_code report_wrong_format(const struct out_file *file, const struct format *format)
{
    return report_failure(EXIT_CONFLICT,
                          "%s does not look like a drain with --format %s; use the format that it "
                          "has, or name another file",
                          file->name, FORMATS_TO_WRITE[format->id]);
}

static enum exit_code check_start(const struct out_file *file, const struct format *format)
{
    char space[WINDOW_BYTES];
    struct slice window;
    enum exit_code code = read_window(file, 0, file->synced_size, space, &window);
    return code == EXIT_OK && !fits_format(window, format) ? report_wrong_format(file, format)
                                                           : code;
}

static enum exit_code find_last_record_end(const struct out_file *file, const struct format *format,
                                           off_t *end)
{
    char space[WINDOW_BYTES];
    *end = file->synced_size;
    while (*end > 0) {
        if ((uint64_t)(file->synced_size - *end) > format->piece_bytes_max) {
            return report_wrong_format(file, format);
        }
        off_t start = *end - (off_t)smaller((uint64_t)*end, WINDOW_BYTES);
        struct slice window;
        enum exit_code code = read_window(file, start, *end, space, &window);
        if (code != EXIT_OK) {
            return code;
        }

        const char *last = memrchr(window.data, format->separator, window.size);
        if (last != NULL) {
            *end = start + (last - window.data) + 1;
            break;
        }
        *end = start;
    }
    return EXIT_OK;
}

static bool copy_tail(const struct out_file *file, off_t start, int to)
{
    char space[WINDOW_BYTES];
    ssize_t size = pread(file->fd, space, sizeof space, start);
    while (size > 0 && disk_write(to, slice_at(space, (size_t)size))) {
        start += size;
        size = pread(file->fd, space, sizeof space, start);
    }
    return size == 0 && fsync(to) == 0;
}

/*
 * If a drain tore this record, its block was not acked. But an editor can also leave a last line
 * without a newline, and that line may exist nowhere else. So the bytes are kept.
 */
static enum exit_code move_torn_tail(struct out_file *file, off_t end)
{
    char path[PATH_MAX + sizeof TORN_SUFFIX];
    snprintf(path, sizeof path, "%s" TORN_SUFFIX, file->name);

    struct error error = {0};
    int fd = mkstemp(path);
    if (fd < 0 || !copy_tail(file, end, fd)) {
        error_system(&error, "cannot set the torn end of %s aside", file->name);
    } else if (disk_sync_parent(path, &error) == STATUS_OK && ftruncate(file->fd, end) != 0) {
        error_system(&error, "cannot cut the torn end off %s", file->name);
    }
    if (fd >= 0) {
        close(fd);
    }
    if (error.status != STATUS_OK) {
        return report_failure(EXIT_LOCAL_IO, "%s", error.message);
    }

    report_note("%s ended inside a record; moved those %s to %s. If a drain was cut short there, "
                "the whole record is still in the queue",
                file->name, units_count((uint64_t)(file->synced_size - end), "byte").text, path);
    file->synced_size = end;
    return EXIT_OK;
}

/* Refuses a file in another format, and moves a torn last record to a file of its own. */
static enum exit_code prepare_append(struct out_file *file, const struct format *format)
{
    off_t end = 0;
    enum exit_code code = check_label(file, format);
    if (code == EXIT_OK) {
        code = check_start(file, format);
    }
    if (code == EXIT_OK) {
        code = find_last_record_end(file, format, &end);
    }
    return code == EXIT_OK && end < file->synced_size ? move_torn_tail(file, end) : code;
}

/* ---- Opening and writing -------------------------------------------------------------------- */

static enum exit_code report_unwritable(const struct out_file *file)
{
    return report_failure(EXIT_LOCAL_IO, "cannot write to %s: %s", file->name, strerror(errno));
}

static enum exit_code open_stdout(struct out_file *file)
{
    *file = (struct out_file){.name = "standard output", .fd = STDOUT_FILENO, .is_stdout = true};
    struct stat info;
    if (fstat(file->fd, &info) != 0) {
        return report_unwritable(file);
    }
    file->is_regular = S_ISREG(info.st_mode);
    return EXIT_OK;
}

static enum exit_code open_locked(struct out_file *file, const char *path)
{
    *file = (struct out_file){.name = path, .fd = -1, .is_regular = true};
    if (path_is_irregular(path)) {
        return report_failure(EXIT_USAGE,
                              "%s is not a regular file, so it cannot be synced; name a file, or "
                              "use --out - and redirect standard output",
                              path);
    }

    file->fd = open(path, O_RDWR | O_CREAT | O_APPEND | O_CLOEXEC, FILE_MODE);
    if (file->fd < 0) {
        return report_unwritable(file);
    }
    if (flock(file->fd, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
        return report_failure(EXIT_CONFLICT, "another drain is writing to %s; name another file",
                              path);
    }
    file->synced_size = lseek(file->fd, 0, SEEK_END);
    return file->synced_size >= 0 ? EXIT_OK : report_unwritable(file);
}

/* Through a symbolic link, the new name is in the folder of its target. */
static enum exit_code sync_folder(const struct out_file *file)
{
    char target[PATH_MAX];
    if (realpath(file->name, target) == NULL) {
        return report_unwritable(file);
    }
    struct error error;
    if (disk_sync_parent(target, &error) != STATUS_OK) {
        return report_failure(EXIT_LOCAL_IO, "%s", error.message);
    }
    return EXIT_OK;
}

enum exit_code out_file_open(struct out_file *file, const char *path, const struct format *format,
                             bool append)
{
    if (strcmp(path, STANDARD_OUTPUT) == 0) {
        return open_stdout(file);
    }
    enum exit_code code = open_locked(file, path);
    if (code != EXIT_OK) {
        return code;
    }

    if (file->synced_size == 0) {
        write_label(file, format);
    } else if (append) {
        code = prepare_append(file, format);
    } else {
        code = report_failure(EXIT_CONFLICT,
                              "%s exists, and may be the only copy of an earlier drain; add "
                              "--append to go on in it, or name another file",
                              path);
    }
    return code != EXIT_OK ? code : sync_folder(file);
}

void out_file_close(struct out_file *file)
{
    if (!file->is_stdout && file->fd >= 0) {
        close(file->fd);
    }
}

/* Writes only as much as a pipe takes without blocking, so a stalled reader cannot delay a stop. */
static enum exit_code write_stream(const struct out_file *file, struct slice bytes)
{
    struct pollfd watch = {.fd = file->fd, .events = POLLOUT};
    while (bytes.size > 0) {
        if (stop_is_overdue(STALLED_GRACE_MS)) {
            return report_failure(stop_exit_code(),
                                  "stopped by a signal; the output may end inside a record");
        }
        if (poll(&watch, 1, STOP_CHECK_MS) <= 0) {
            continue;
        }
        ssize_t written = write(file->fd, bytes.data, smaller(bytes.size, PIPE_BUF));
        if (written < 0 && errno != EINTR && errno != EAGAIN) {
            return report_unwritable(file);
        }
        bytes = slice_after(bytes, written < 0 ? 0 : (size_t)written);
    }
    return EXIT_OK;
}

/* After a failure, a named file is as it was before. */
static enum exit_code write_and_sync(struct out_file *file, struct slice bytes)
{
    if (!file->is_regular) {
        return write_stream(file, bytes);
    }
    if (disk_write(file->fd, bytes) && fdatasync(file->fd) == 0) {
        /* We will not read these bytes again, so free their pages in the cache. */
        posix_fadvise(file->fd, 0, 0, POSIX_FADV_DONTNEED);
        file->synced_size += (off_t)bytes.size;
        return EXIT_OK;
    }

    /* These records stay in the queue, so any part of them left here would be a duplicate. */
    enum exit_code code = report_unwritable(file);
    if (!file->is_stdout && ftruncate(file->fd, file->synced_size) != 0) {
        report_note("%s may end inside a record; --append repairs that", file->name);
    }
    return code;
}

/* ---- Batches of leases ---------------------------------------------------------------------- */

static enum exit_code report_unencodable(const struct drain *drain, const blockq_reply *lease,
                                         size_t position, struct slice record,
                                         const struct error *error)
{
    if (error->status != STATUS_INVALID) {
        return report_failure(EXIT_FAILED, "%s", error->message);
    }
    return report_failure(EXIT_BAD_RECORD,
                          "record %zu of block %" PRIu64 ", '%s', would not read back from "
                          "--format %s: %s; drain the rest to a new file with --format base64, "
                          "which holds any record",
                          block_record_index(lease, position), field_number(lease, "block"),
                          text_excerpt(record).text, FORMATS_TO_WRITE[drain->format->id],
                          error->message);
}

static enum status encode_envelope(struct drain *drain, const blockq_reply *lease, size_t position,
                                   struct slice record, struct error *error)
{
    /* Going on would delete the reasons that the user asked to keep. */
    const blockq_reply *reason = blockq_reply_find(lease, "reason");
    if (reason == NULL) {
        return error_set(error, STATUS_NOTFOUND,
                         "a 1.0 broker does not give a drain the reasons for --format envelope; "
                         "'blockq peek --json' shows them, and --format base64 holds any record");
    }

    const blockq_reply *map =
        blockq_reply_element(blockq_reply_find(lease, "attributes"), position);
    buffer_truncate(&drain->attributes, 0);
    if (attributes_from_reply(&drain->attributes, map, error) != STATUS_OK) {
        return error->status;
    }

    struct record_id_text id = block_record_id(lease, position);
    struct envelope envelope = {
        .record = record,
        .priority = (uint8_t)field_number(lease, "priority"),
        .group = reply_bytes(blockq_reply_find(lease, "group")),
        .attributes = buffer_slice(&drain->attributes),
        .id = id.text,
        .origin_id = block_record_origin(lease, position),
        .deliveries = larger(field_number(lease, "deliveries"), 1) - 1, /* without the drain's */
        .reason = reply_bytes(reason),
    };
    return format_encode(drain->format, &envelope, &drain->encoded, error);
}

static enum status encode_record(struct drain *drain, const blockq_reply *lease, size_t position,
                                 struct slice record, struct error *error)
{
    return drain->format->id == FORMAT_ENVELOPE
               ? encode_envelope(drain, lease, position, record, error)
               : format_encode(drain->format, &(struct envelope){.record = record}, &drain->encoded,
                               error);
}

/* Whether the lease is on another block than the one before it. */
static bool begins_block(struct drain *drain, const blockq_reply *lease, bool is_first)
{
    uint64_t version = field_number(lease, "version");
    uint64_t block = field_number(lease, "block");
    bool is_new = is_first || version != drain->last_version || block != drain->last_block;
    drain->last_version = version;
    drain->last_block = block;
    return is_new;
}

static enum exit_code report_properties(const struct drain *drain, const blockq_reply *lease)
{
    const char *property = has_field(lease, "attributes") ? "attributes" : "a priority";
    return report_failure(EXIT_BAD_RECORD,
                          "block %" PRIu64 " has %s, which --format %s cannot hold; drain the rest "
                          "to a new file with --format envelope, or add --records-only to drop "
                          "priorities, groups and attributes",
                          field_number(lease, "block"),
                          has_field(lease, "group") ? "a group" : property,
                          FORMATS_TO_WRITE[drain->format->id]);
}

/* Adds a lease's records to `encoded` and to the totals, all or none. */
static enum exit_code encode_lease(struct drain *drain, const blockq_reply *lease,
                                   struct block_totals *totals)
{
    if (drain->format->id != FORMAT_ENVELOPE && !drain->drops_properties &&
        block_has_properties(lease)) {
        return report_properties(drain, lease);
    }

    const blockq_reply *records = blockq_reply_find(lease, "records");
    size_t count = blockq_reply_count(records);
    size_t start = drain->encoded.size;
    struct block_totals with_lease = *totals;
    struct error error;

    for (size_t i = 0; i < count; i++) {
        const blockq_reply *element = blockq_reply_element(records, i);
        if (blockq_reply_type(element) == BLOCKQ_TYPE_NULL) {
            continue;
        }
        struct slice record = reply_bytes(element);
        if (encode_record(drain, lease, i, record, &error) != STATUS_OK) {
            buffer_truncate(&drain->encoded, start);
            return report_unencodable(drain, lease, i, record, &error);
        }
        with_lease.records++;
        with_lease.bytes += record.size;
    }
    with_lease.blocks += begins_block(drain, lease, totals->blocks == 0) ? 1 : 0;
    *totals = with_lease;
    return EXIT_OK;
}

/* Writes the leases before the first that does not fit the format. Those synced are `unacked`. */
static enum exit_code write_blocks(struct drain *drain, const blockq_reply *reply)
{
    struct block_totals totals = drain->written;
    enum exit_code code = EXIT_OK;
    size_t encoded = 0;
    buffer_truncate(&drain->encoded, 0);
    while (code == EXIT_OK && encoded < blockq_reply_count(reply)) {
        code = encode_lease(drain, blockq_reply_element(reply, encoded), &totals);
        encoded += code == EXIT_OK ? 1 : 0;
    }

    enum exit_code synced = write_and_sync(&drain->file, buffer_slice(&drain->encoded));
    if (synced != EXIT_OK) {
        return synced;
    }
    drain->written = totals;
    drain->unacked += encoded;
    return code;
}

struct background_write {
    struct drain *drain;
    const blockq_reply *reply;
    enum exit_code code;
};

static void *write_in_background(void *context)
{
    struct background_write *background = context;
    background->code = write_blocks(background->drain, background->reply);
    return NULL;
}

/*
 * In a bulk drain the next batch is leased during the write, so that the disk and the broker work
 * at the same time. The size of the last batch tells whether this is one.
 */
static enum exit_code write_and_prefetch(struct drain *drain, const blockq_reply *reply,
                                         blockq_reply **prefetched)
{
    struct background_write background = {.drain = drain, .reply = reply};
    pthread_t thread;
    if (!drain->file.is_regular || drain->encoded.size < BULK_BYTES ||
        pthread_create(&thread, NULL, write_in_background, &background) != 0) {
        return write_blocks(drain, reply);
    }

    enum exit_code fetched = drain_lease(drain, false, prefetched);
    pthread_join(thread, NULL);
    return background.code != EXIT_OK ? background.code : fetched;
}

/* The reply's leases are the oldest jobs, and there is at least one. It acks those written. */
static enum exit_code drain_batch(struct drain *drain, const blockq_reply *reply,
                                  blockq_reply **prefetched)
{
    uint64_t unacked_before = drain->unacked;
    uint64_t start_ms = clock_uptime_ms();
    enum exit_code code = write_and_prefetch(drain, reply, prefetched);
    if (clock_uptime_ms() - start_ms >= IDLE_CONNECTION_MS) {
        blockq_client_reset(drain->client);
    } else if (code == EXIT_OK && *prefetched == NULL &&
               blockq_reply_count(reply) == REPLY_COUNT_MAX && !stop_requested()) {
        /* With many small blocks, the next batch is leased while these acks are under way. */
        jobs_begin_ack(&drain->jobs, drain->unacked - unacked_before);
        code = drain_lease(drain, false, prefetched);
    }

    struct ack_counts acks;
    enum exit_code acked = jobs_ack(&drain->jobs, drain->unacked - unacked_before, &acks);
    drain->unacked -= acks.confirmed;
    return code != EXIT_OK ? code : acked;
}

enum exit_code drain_to_file(struct drain *drain)
{
    /* Records on standard output may reach the same terminal, even through a pipe. */
    struct progress progress = progress_start();
    progress.enabled = progress.enabled && drain->file.is_regular;

    blockq_reply *prefetched = NULL;
    enum exit_code code = EXIT_OK;
    bool found = true;
    while (code == EXIT_OK && (found || drain->follows) && !stop_requested()) {
        blockq_reply *batch = prefetched;
        prefetched = NULL;
        if (blockq_reply_count(batch) == 0) {
            blockq_reply_free(batch);
            code = drain_lease(drain, true, &batch);
        }
        found = blockq_reply_count(batch) > 0;
        if (code == EXIT_OK && found) {
            code = drain_batch(drain, batch, &prefetched);
        }
        blockq_reply_free(batch);

        if (progress_due(&progress)) {
            progress_show("drained %s (%s)", units_count(drain->written.records, "record").text,
                          units_rough_size(drain->written.bytes).text);
        }
    }
    blockq_reply_free(prefetched);
    return code == EXIT_OK && found && !drain->follows ? stop_report() : code;
}
