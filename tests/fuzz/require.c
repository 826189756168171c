#include "tests/fuzz/require.h"

#include <stdio.h>
#include <stdlib.h>

void fail_at(const char *file, int line, const char *message)
{
    fprintf(stderr, "%s:%d: failed: %s\n", file, line, message);
    abort();
}

void require_ok_at(const char *file, int line, enum status status, const struct error *error)
{
    if (status != STATUS_OK) {
        fail_at(file, line, error->message);
    }
}
