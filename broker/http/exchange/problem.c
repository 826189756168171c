#include "broker/http/exchange/problem.h"

#include <stdarg.h>
#include <stdio.h>

/* Each side is looked up from the other, and the first match counts. */
static const struct {
    enum status status;
    enum http_code code;
} PAIRS[] = {
    {STATUS_INVALID, HTTP_BAD_REQUEST},
    {STATUS_NOAUTH, HTTP_UNAUTHORIZED},
    {STATUS_WRONGPASS, HTTP_UNAUTHORIZED},
    {STATUS_NOPERM, HTTP_FORBIDDEN},
    {STATUS_NOTFOUND, HTTP_NOT_FOUND},
    {STATUS_CONFLICT, HTTP_CONFLICT},
    {STATUS_CONFLICT, HTTP_PRECONDITION_FAILED},
    {STATUS_STALE, HTTP_CONFLICT},
    {STATUS_TOOBIG, HTTP_PAYLOAD_TOO_LARGE},
    {STATUS_TOOBIG, HTTP_HEADERS_TOO_LARGE},
    {STATUS_IOERR, HTTP_INTERNAL_SERVER_ERROR},
    {STATUS_NOTLEADER, HTTP_SERVICE_UNAVAILABLE},
    {STATUS_IOERR, HTTP_BAD_GATEWAY},
    {STATUS_FULL, HTTP_INSUFFICIENT_STORAGE},
};

static enum status status_of(enum http_code code)
{
    for (size_t i = 0; i < COUNT_OF(PAIRS); i++) {
        if (PAIRS[i].code == code) {
            return PAIRS[i].status;
        }
    }
    return STATUS_INVALID;
}

static enum http_code code_of(enum status status)
{
    for (size_t i = 0; i < COUNT_OF(PAIRS); i++) {
        if (PAIRS[i].status == status) {
            return PAIRS[i].code;
        }
    }
    return HTTP_INTERNAL_SERVER_ERROR;
}

bool problem_set(struct problem *problem, enum http_code code, const char *format, ...)
{
    if (problem_is_set(problem)) {
        return false;
    }

    va_list arguments;
    va_start(arguments, format);
    vsnprintf(problem->error.message, sizeof problem->error.message, format, arguments);
    va_end(arguments);
    problem->error.status = status_of(code);
    problem->code = code;
    return false;
}

bool problem_from_error(struct problem *problem, const struct error *error)
{
    if (!problem_is_set(problem)) {
        problem->error = *error;
        problem->code = code_of(error->status);
    }
    return false;
}

bool problem_no_memory(struct problem *problem)
{
    struct error error;
    error_no_memory(&error);
    return problem_from_error(problem, &error);
}
