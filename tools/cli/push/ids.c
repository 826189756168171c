#include "tools/cli/push/ids.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "common/disk.h"
#include "tools/cli/terminal/report.h"
#include "tools/cli/terminal/stop.h"

#define JSON_LINE      "{\"id\":\"%s\"}\n"
#define LINE_BYTES_MAX (sizeof JSON_LINE + BLOCKQ_RECORD_ID_SIZE)

/* After a stop. It leaves the producer time to get its answers. */
#define READER_GRACE_MS (STOP_GRACE_MS / 4)

static bool wait_for_reader(void)
{
    struct pollfd watch = {.fd = STDOUT_FILENO, .events = POLLOUT};
    while (poll(&watch, 1, STOP_CHECK_MS) <= 0) {
        if (stop_is_overdue(READER_GRACE_MS)) {
            errno = EINTR;
            return false;
        }
    }
    return true;
}

static void write_lines(struct id_printer *printer)
{
    struct slice lines = slice_at(printer->lines, printer->size);
    if (lines.size > 0 && printer->error == 0 &&
        !(wait_for_reader() && disk_write(STDOUT_FILENO, lines))) {
        printer->error = errno;
    }
    printer->size = 0;
}

void ids_add(struct id_printer *printer, const char *id)
{
    pthread_mutex_lock(&printer->lock);
    if (printer->size + LINE_BYTES_MAX > sizeof printer->lines) {
        write_lines(printer);
    }
    printer->size += (size_t)snprintf(printer->lines + printer->size, LINE_BYTES_MAX,
                                      printer->as_json ? JSON_LINE : "%s\n", id);
    pthread_mutex_unlock(&printer->lock);
}

void ids_flush(struct id_printer *printer)
{
    pthread_mutex_lock(&printer->lock);
    write_lines(printer);
    pthread_mutex_unlock(&printer->lock);
}

enum exit_code ids_check(const struct id_printer *printer)
{
    switch (printer->error) {
    case 0:
        return EXIT_OK;
    case EPIPE: /* the reader, such as `head`, has all that it wanted */
        return EXIT_LOCAL_IO;
    case EINTR:
        return report_failure(stop_exit_code(), "not all ids were printed, as nothing read them");
    default:
        return report_failure(EXIT_LOCAL_IO, "cannot write the ids to standard output: %s",
                              strerror(printer->error));
    }
}
