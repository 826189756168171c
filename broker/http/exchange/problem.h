/* HTTP's status codes, and why a request failed (a "problem", as in RFC 9457). */
#ifndef BROKER_HTTP_EXCHANGE_PROBLEM_H
#define BROKER_HTTP_EXCHANGE_PROBLEM_H

#include "common/status.h"

enum http_code {
    HTTP_OK = 200,
    HTTP_CREATED = 201,
    HTTP_NO_CONTENT = 204,
    HTTP_PARTIAL_CONTENT = 206,
    HTTP_NOT_MODIFIED = 304,
    HTTP_BAD_REQUEST = 400,
    HTTP_UNAUTHORIZED = 401,
    HTTP_FORBIDDEN = 403,
    HTTP_NOT_FOUND = 404,
    HTTP_METHOD_NOT_ALLOWED = 405,
    HTTP_CONFLICT = 409,
    HTTP_PRECONDITION_FAILED = 412,
    HTTP_PAYLOAD_TOO_LARGE = 413,
    HTTP_UNSUPPORTED_MEDIA_TYPE = 415,
    HTTP_RANGE_NOT_SATISFIABLE = 416,
    HTTP_HEADERS_TOO_LARGE = 431,
    HTTP_INTERNAL_SERVER_ERROR = 500,
    HTTP_NOT_IMPLEMENTED = 501,
    HTTP_BAD_GATEWAY = 502,
    HTTP_SERVICE_UNAVAILABLE = 503,
    HTTP_VERSION_NOT_SUPPORTED = 505,
    HTTP_INSUFFICIENT_STORAGE = 507,
};

/* A zeroed one says that all is well. The first failure sticks. */
struct problem {
    enum http_code code;
    struct error error;
};

/* These return false, for `return problem_set(...)`. */
bool problem_set(struct problem *problem, enum http_code code, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
bool problem_from_error(struct problem *problem, const struct error *error);
bool problem_no_memory(struct problem *problem);

static inline bool problem_is_set(const struct problem *problem)
{
    return problem->code != 0;
}

#endif
