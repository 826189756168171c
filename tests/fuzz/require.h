/* The checks of a fuzz target. A failure aborts, which is what makes libFuzzer keep the input. */
#ifndef TESTS_FUZZ_REQUIRE_H
#define TESTS_FUZZ_REQUIRE_H

#include "common/status.h"

#define require(condition)        ((condition) ? (void)0 : fail_at(__FILE__, __LINE__, #condition))
#define require_ok(status, error) require_ok_at(__FILE__, __LINE__, status, error)
#define fail_with(message)        fail_at(__FILE__, __LINE__, message)

_Noreturn void fail_at(const char *file, int line, const char *message);
void require_ok_at(const char *file, int line, enum status status, const struct error *error);

#endif
