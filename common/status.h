/* Status codes, and the message that travels with a failure. */
#ifndef COMMON_STATUS_H
#define COMMON_STATUS_H

#include <stdbool.h>

#include "common/slice.h"

/* Each failure is also the first word of an error on the wire. */
enum status {
    STATUS_OK,
    STATUS_ERR,
    STATUS_INVALID,
    STATUS_NOTFOUND,
    STATUS_STALE,
    STATUS_CONFLICT,
    STATUS_TOOBIG,
    STATUS_FULL,
    STATUS_CORRUPT,
    STATUS_IOERR,
    STATUS_NOAUTH,
    STATUS_WRONGPASS,
    STATUS_NOPERM,
    STATUS_EXECABORT,
    STATUS_NOTLEADER,
    STATUS_NOPROTO,
};

#define ERROR_MESSAGE_SIZE 1536

/* Filled in by a function that fails, and meaningless after one that succeeds. */
struct error {
    enum status status;
    char message[ERROR_MESSAGE_SIZE];
};

const char *status_word(enum status status);

/* An unknown word is STATUS_ERR. */
enum status status_from_word(struct slice word);

/* Records a failure and returns its status, for `return error_set(...)`. */
enum status error_set(struct error *error, enum status status, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Records the failure in errno as "message: cause". No space is FULL, all else is IOERR. */
enum status error_system(struct error *error, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Records a failed allocation, as FULL: the same call may work later. */
enum status error_no_memory(struct error *error);

/* Puts "context: " before the message, and returns the status. */
enum status error_wrap(struct error *error, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Puts ": cause" after the message. */
void error_add_cause(struct error *error, const char *cause);

#endif
