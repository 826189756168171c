/* cmocka, with the headers that it needs first, and assertions on blockq's own types. */
#ifndef TESTS_HELPERS_CHECK_H
#define TESTS_HELPERS_CHECK_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "common/slice.h"
#include "common/status.h"

/* The bytes of a string literal, with any NULs inside it. */
#define BYTES(literal) slice_at(literal, sizeof(literal) - 1)

/* These are macros only so that a failure names the caller's line. */
#define assert_ok(status, error) check_status(status, error, STATUS_OK, "", __FILE__, __LINE__)
#define assert_fails(status, error, expected, words)                                               \
    check_status(status, error, expected, words, __FILE__, __LINE__)
#define assert_slice_equal(actual, expected) check_slice(actual, expected, __FILE__, __LINE__)
#define assert_contains(text, words)         check_contains(text, words, __FILE__, __LINE__)

void check_status(enum status status, const struct error *error, enum status expected,
                  const char *words, const char *file, int line);
void check_slice(struct slice actual, struct slice expected, const char *file, int line);
void check_contains(const char *text, const char *words, const char *file, int line);

#endif
