#include "tools/cli/drain/append.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "common/bounds.h"
#include "common/disk.h"
#include "common/units.h"
#include "tools/cli/frame/report.h"

#define LABEL_ATTRIBUTE "user.blockq.format"
#define LABEL_SIZE      32
#define WINDOW_BYTES    (64 * KIB)
#define TORN_SUFFIX     ".torn-XXXXXX"

void append_label(const struct output *output, const struct format *format)
{
    const char *name = FORMATS_TO_WRITE[format->id];
    fsetxattr(output->fd, LABEL_ATTRIBUTE, name, strlen(name), 0);
}

/* Content alone cannot tell all formats apart: "abcd" is a line of text and of base64. */
static enum exit_code check_label(const struct output *output, const struct format *format)
{
    char label[LABEL_SIZE] = {0};
    if (fgetxattr(output->fd, LABEL_ATTRIBUTE, label, sizeof label - 1) > 0 &&
        strcmp(label, FORMATS_TO_WRITE[format->id]) != 0) {
        return report_failure(EXIT_CONFLICT,
                              "%s was drained with --format %s, and a mix could not be read back; "
                              "use that format, or name another file",
                              output->name, label);
    }
    return EXIT_OK;
}

/* Fills the window from `start`, up to `end` at most. */
static enum exit_code read_window(const struct output *output, off_t start, off_t end,
                                  char room[WINDOW_BYTES], struct slice *window)
{
    *window = slice_at(room, smaller((uint64_t)(end - start), WINDOW_BYTES));
    ssize_t size = pread(output->fd, room, window->size, start);
    if (size != (ssize_t)window->size) {
        return report_failure(EXIT_LOCAL_IO, "cannot read %s: %s", output->name,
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
        fits = format_decode(format, &piece, &decoded, &flaw) == STATUS_OK &&
               format_encode(format, piece, &encoded, &flaw.error) == STATUS_OK;
        end = memchr(window.data, format->separator, window.size);
    }
    buffer_free(&decoded);
    buffer_free(&encoded);
    return fits;
}

static enum exit_code report_foreign(const struct output *output, const struct format *format)
{
    return report_failure(EXIT_CONFLICT,
                          "%s does not look like a drain with --format %s; use the format that it "
                          "has, or name another file",
                          output->name, FORMATS_TO_WRITE[format->id]);
}

static enum exit_code check_start(const struct output *output, const struct format *format)
{
    char room[WINDOW_BYTES];
    struct slice window;
    enum exit_code code = read_window(output, 0, output->safe_size, room, &window);
    return code == EXIT_OK && !fits_format(window, format) ? report_foreign(output, format) : code;
}

/* Finds where the last whole record ends. */
static enum exit_code find_tear(const struct output *output, const struct format *format,
                                off_t *tear)
{
    char room[WINDOW_BYTES];
    *tear = output->safe_size;
    while (*tear > 0) {
        if ((uint64_t)(output->safe_size - *tear) > format->piece_bytes_max) {
            return report_foreign(output, format);
        }
        off_t start = *tear - (off_t)smaller((uint64_t)*tear, WINDOW_BYTES);
        struct slice window;
        enum exit_code code = read_window(output, start, *tear, room, &window);
        if (code != EXIT_OK) {
            return code;
        }

        const char *last = memrchr(window.data, format->separator, window.size);
        if (last != NULL) {
            *tear = start + (last - window.data) + 1;
            break;
        }
        *tear = start;
    }
    return EXIT_OK;
}

static bool copy_tail(const struct output *output, off_t start, int to)
{
    char room[WINDOW_BYTES];
    ssize_t size = pread(output->fd, room, sizeof room, start);
    while (size > 0 && disk_write(to, slice_at(room, (size_t)size))) {
        start += size;
        size = pread(output->fd, room, sizeof room, start);
    }
    return size == 0 && fsync(to) == 0;
}

/*
 * A drain never acked the block of a torn record. Yet an editor also leaves a last line without its
 * end, and that one may exist nowhere else, so the bytes are kept.
 */
static enum exit_code set_tail_aside(struct output *output, off_t tear)
{
    char path[PATH_MAX + sizeof TORN_SUFFIX];
    snprintf(path, sizeof path, "%s" TORN_SUFFIX, output->name);

    struct error error = {0};
    int fd = mkstemp(path);
    if (fd < 0 || !copy_tail(output, tear, fd)) {
        error_system(&error, "cannot set the torn end of %s aside", output->name);
    } else if (disk_sync_parent(path, &error) == STATUS_OK && ftruncate(output->fd, tear) != 0) {
        error_system(&error, "cannot cut the torn end off %s", output->name);
    }
    if (fd >= 0) {
        close(fd);
    }
    if (error.status != STATUS_OK) {
        return report_failure(EXIT_LOCAL_IO, "%s", error.message);
    }

    report_note("%s ended inside a record; moved those %s to %s. If a drain was cut short there, "
                "the whole record is still in the queue",
                output->name, units_count((uint64_t)(output->safe_size - tear), "byte").text, path);
    output->safe_size = tear;
    return EXIT_OK;
}

enum exit_code append_prepare(struct output *output, const struct format *format)
{
    off_t tear = 0;
    enum exit_code code = check_label(output, format);
    if (code == EXIT_OK) {
        code = check_start(output, format);
    }
    if (code == EXIT_OK) {
        code = find_tear(output, format, &tear);
    }
    return code == EXIT_OK && tear < output->safe_size ? set_tail_aside(output, tear) : code;
}
