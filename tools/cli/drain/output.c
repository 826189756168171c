#include "tools/cli/drain/output.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/disk.h"
#include "tools/cli/drain/append.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/stop.h"

/* Less the umask, as for a shell's redirection. */
#define FILE_MODE 0666

/* Half of the grace is kept for giving the leases back. */
#define STALLED_GRACE_MS (STOP_GRACE_MS / 2)

static enum exit_code report_unwritable(const struct output *output)
{
    return report_failure(EXIT_LOCAL_IO, "cannot write to %s: %s", output->name, strerror(errno));
}

static enum exit_code open_standard(struct output *output)
{
    *output = (struct output){.name = "standard output", .fd = STDOUT_FILENO, .is_standard = true};
    struct stat file;
    if (fstat(output->fd, &file) != 0) {
        return report_unwritable(output);
    }
    output->is_file = S_ISREG(file.st_mode);
    return EXIT_OK;
}

static enum exit_code open_locked(struct output *output, const char *path)
{
    *output = (struct output){.name = path, .fd = -1, .is_file = true};
    struct stat file;
    if (stat(path, &file) == 0 && !S_ISREG(file.st_mode)) {
        return report_failure(EXIT_USAGE,
                              "%s is not a regular file, so it cannot be synced; name a file, or "
                              "use --out - and redirect standard output",
                              path);
    }

    output->fd = open(path, O_RDWR | O_CREAT | O_APPEND | O_CLOEXEC, FILE_MODE);
    if (output->fd < 0) {
        return report_unwritable(output);
    }
    if (flock(output->fd, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
        return report_failure(EXIT_CONFLICT, "another drain is writing to %s; name another file",
                              path);
    }
    output->safe_size = lseek(output->fd, 0, SEEK_END);
    return output->safe_size >= 0 ? EXIT_OK : report_unwritable(output);
}

/* Through a symbolic link, the new name is in the folder of its target. */
static enum exit_code sync_folder(const struct output *output)
{
    char target[PATH_MAX];
    if (realpath(output->name, target) == NULL) {
        return report_unwritable(output);
    }
    struct error error;
    if (disk_sync_parent(target, &error) != STATUS_OK) {
        return report_failure(EXIT_LOCAL_IO, "%s", error.message);
    }
    return EXIT_OK;
}

enum exit_code output_open(struct output *output, const char *path, const struct format *format,
                           bool append)
{
    if (strcmp(path, STANDARD_OUTPUT) == 0) {
        return open_standard(output);
    }
    enum exit_code code = open_locked(output, path);
    if (code != EXIT_OK) {
        return code;
    }

    if (output->safe_size == 0) {
        append_label(output, format);
    } else if (append) {
        code = append_prepare(output, format);
    } else {
        code = report_failure(EXIT_CONFLICT,
                              "%s exists, and may be the only copy of an earlier drain; add "
                              "--append to go on in it, or name another file",
                              path);
    }
    return code != EXIT_OK ? code : sync_folder(output);
}

void output_close(struct output *output)
{
    if (!output->is_standard && output->fd >= 0) {
        close(output->fd);
    }
}

/* Writes only as much as a pipe takes without blocking, so a stalled reader cannot defy a stop. */
static enum exit_code write_stream(const struct output *output, struct slice bytes)
{
    struct pollfd watch = {.fd = output->fd, .events = POLLOUT};
    while (bytes.size > 0) {
        if (stop_is_overdue(STALLED_GRACE_MS)) {
            return report_failure(stop_exit_code(),
                                  "stopped by a signal; the output may end inside a record");
        }
        if (poll(&watch, 1, STOP_CHECK_MS) <= 0) {
            continue;
        }
        ssize_t written = write(output->fd, bytes.data, smaller(bytes.size, PIPE_BUF));
        if (written < 0 && errno != EINTR && errno != EAGAIN) {
            return report_unwritable(output);
        }
        bytes = slice_after(bytes, written < 0 ? 0 : (size_t)written);
    }
    return EXIT_OK;
}

enum exit_code output_commit(struct output *output, struct slice bytes)
{
    if (!output->is_file) {
        return write_stream(output, bytes);
    }
    if (disk_write(output->fd, bytes) && fdatasync(output->fd) == 0) {
        /* A drain has no use for what it has synced, and the cache has: its pages serve again. */
        posix_fadvise(output->fd, 0, 0, POSIX_FADV_DONTNEED);
        output->safe_size += (off_t)bytes.size;
        return EXIT_OK;
    }

    /* These records stay in the queue, so a part of them here would only come twice. */
    enum exit_code code = report_unwritable(output);
    if (!output->is_standard && ftruncate(output->fd, output->safe_size) != 0) {
        report_note("%s may end inside a record; --append mends that", output->name);
    }
    return code;
}
