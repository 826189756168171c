#include "common/status.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

static const char *const WORDS[] = {
    [STATUS_OK] = "OK",
    [STATUS_ERR] = "ERR",
    [STATUS_INVALID] = "INVALID",
    [STATUS_NOTFOUND] = "NOTFOUND",
    [STATUS_STALE] = "STALE",
    [STATUS_CONFLICT] = "CONFLICT",
    [STATUS_TOOBIG] = "TOOBIG",
    [STATUS_FULL] = "FULL",
    [STATUS_CORRUPT] = "CORRUPT",
    [STATUS_IOERR] = "IOERR",
    [STATUS_NOAUTH] = "NOAUTH",
    [STATUS_WRONGPASS] = "WRONGPASS",
    [STATUS_NOPERM] = "NOPERM",
    [STATUS_EXECABORT] = "EXECABORT",
    [STATUS_NOTLEADER] = "NOTLEADER",
    [STATUS_NOPROTO] = "NOPROTO",
};

const char *status_word(enum status status)
{
    return WORDS[status];
}

enum status status_from_word(struct slice word)
{
    for (size_t i = STATUS_ERR; i < COUNT_OF(WORDS); i++) {
        if (slice_equal(word, slice_of(WORDS[i]))) {
            return (enum status)i;
        }
    }
    return STATUS_ERR;
}

void error_add_cause(struct error *error, const char *cause)
{
    size_t used = strlen(error->message);
    snprintf(error->message + used, sizeof error->message - used, ": %s", cause);
}

enum status error_set(struct error *error, enum status status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(error->message, sizeof error->message, format, arguments);
    va_end(arguments);

    error->status = status;
    return status;
}

static const char *describe_errno(int cause)
{
    switch (cause) {
    case EADDRINUSE:
        /* Scripts wait for "ready" in the broker's log, and would find it in "already in use". */
        return "Address in use";
    case ENOSPC:
        return "No space left on device (the disk is full)";
    case EDQUOT:
        return "Disk quota exceeded (the disk is full for this user)";
    default:
        return strerror(cause);
    }
}

enum status error_system(struct error *error, const char *format, ...)
{
    int cause = errno;

    va_list arguments;
    va_start(arguments, format);
    vsnprintf(error->message, sizeof error->message, format, arguments);
    va_end(arguments);

    error_add_cause(error, describe_errno(cause));
    error->status = cause == ENOSPC || cause == EDQUOT ? STATUS_FULL : STATUS_IOERR;
    return error->status;
}

enum status error_no_memory(struct error *error)
{
    return error_set(error, STATUS_FULL, "out of memory; try again later");
}

enum status error_wrap(struct error *error, const char *format, ...)
{
    struct error cause = *error;

    va_list arguments;
    va_start(arguments, format);
    vsnprintf(error->message, sizeof error->message, format, arguments);
    va_end(arguments);

    error_add_cause(error, cause.message);
    return error->status;
}
