/* A private folder for one test, and files in it. Any failure here fails the test. */
#ifndef TESTS_HELPERS_SCRATCH_H
#define TESTS_HELPERS_SCRATCH_H

#include "common/buffer.h"
#include "common/paths.h"
#include "tests/helpers/check.h"

/* A test whose state is the `struct path` of a folder that lasts as long as it does. */
#define scratch_test(test) cmocka_unit_test_setup_teardown(test, scratch_set_up, scratch_tear_down)

int scratch_set_up(void **state);
int scratch_tear_down(void **state);

/* A new, empty folder under $TMPDIR. */
struct path scratch_create(void);

/* Removes the folder and all that is in it. */
void scratch_remove(const struct path *folder);

struct path scratch_path(const struct path *folder, const char *name);

/* Creates or overwrites a file, and returns its path. */
struct path scratch_write(const struct path *folder, const char *name, struct slice content);

/* A file's content, followed by a NUL outside the size. The caller frees it. */
struct buffer scratch_read(const struct path *folder, const char *name);

#endif
