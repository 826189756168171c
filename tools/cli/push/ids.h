/*
 * Prints the ids for --ids. The producer's thread adds them, and a slow reader holds it up. They do
 * not go through stdio, in which that thread could neither notice a stop nor keep a failure's
 * cause.
 */
#ifndef TOOLS_CLI_PUSH_IDS_H
#define TOOLS_CLI_PUSH_IDS_H

#include <limits.h>
#include <pthread.h>
#include <stdbool.h>

#include "tools/cli/terminal/exit_code.h"

/* Set `lock` and `as_json`. */
struct id_printer {
    pthread_mutex_t lock;
    bool as_json;
    char lines[PIPE_BUF]; /* a pipe that has any room takes this much without a wait */
    size_t size;
    int error; /* an errno, which is EINTR if a stop ended a wait; nothing is printed after it */
};

/* These two are safe from any thread. */
void ids_add(struct id_printer *printer, const char *id);
void ids_flush(struct id_printer *printer);

/* After the last flush. Reports if any were not printed. */
enum exit_code ids_check(const struct id_printer *printer);

#endif
