#include "tools/cli/io/input.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/bounds.h"
#include "common/charset.h"
#include "tools/cli/terminal/report.h"
#include "tools/cli/terminal/stop.h"

#define CHUNK_BYTES  (256 * KIB)
#define READ_WAIT_MS 250

static enum exit_code report_unreadable(const char *name, int cause)
{
    return report_failure(EXIT_LOCAL_IO, "cannot read %s: %s", name, strerror(cause));
}

enum exit_code input_check(const char *path)
{
    if (strcmp(path, STANDARD_INPUT) == 0) {
        return EXIT_OK;
    }

    struct stat file;
    if (stat(path, &file) != 0) {
        return report_unreadable(path, errno);
    }
    if (S_ISDIR(file.st_mode)) {
        return report_unreadable(path, EISDIR);
    }
    if (S_ISFIFO(file.st_mode)) {
        return access(path, R_OK) == 0 ? EXIT_OK : report_unreadable(path, errno);
    }

    struct input input;
    enum exit_code code = input_open(&input, path);
    input_close(&input);
    return code;
}

enum exit_code input_check_encoding(const char *encoding)
{
    if (encoding != NULL && !charset_is_known(encoding)) {
        return report_failure(EXIT_USAGE, "unknown encoding '%s'; 'iconv -l' lists the names",
                              encoding);
    }
    return EXIT_OK;
}

enum exit_code input_open(struct input *input, const char *path)
{
    if (strcmp(path, STANDARD_INPUT) == 0) {
        *input = (struct input){.name = "standard input", .fd = STDIN_FILENO};
        return EXIT_OK;
    }

    /* Without O_NONBLOCK, a named pipe would hold up the open until it has a writer. */
    *input = (struct input){.name = path, .fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC)};
    return input->fd >= 0 ? EXIT_OK : report_unreadable(path, errno);
}

void input_close(struct input *input)
{
    if (input->fd > STDIN_FILENO) {
        close(input->fd);
    }
    buffer_free(&input->chunk);
}

enum exit_code input_read(struct input *input)
{
    buffer_truncate(&input->chunk, 0);
    char *space = buffer_reserve(&input->chunk, CHUNK_BYTES);
    if (space == NULL) {
        return report_no_memory();
    }

    struct pollfd watch = {.fd = input->fd, .events = POLLIN};
    int ready = stop_poll(&watch, 1, READ_WAIT_MS);

    /* Ctrl-C ends a pipe's writer too, and the EOF that follows may truncate a record. */
    if (ready == 0 || stop_requested()) {
        return EXIT_OK;
    }
    ssize_t size = ready < 0 ? -1 : read(input->fd, space, CHUNK_BYTES);
    if (size < 0) {
        return errno == EINTR || errno == EAGAIN ? EXIT_OK : report_unreadable(input->name, errno);
    }
    input->chunk.size = (size_t)size;
    input->ended = size == 0;
    return EXIT_OK;
}
