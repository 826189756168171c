/* What a person sees: results, notes and failures, and a progress line. */
#ifndef TOOLS_CLI_TERMINAL_REPORT_H
#define TOOLS_CLI_TERMINAL_REPORT_H

#include <stdbool.h>
#include <stdint.h>

#include "common/slice.h"
#include "common/status.h"
#include "tools/cli/terminal/exit_code.h"

/*
 * Each line is escaped as a whole, so a name or a reason can be put in as it is and cannot drive
 * the terminal. The format has no newline.
 */

/* A result, on standard output. */
void report_line(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* The same for text followed by bytes of any size, which may hold a NUL. */
enum exit_code report_bytes(const char *text, struct slice bytes);

/* A note, on standard error after "blockq: ". It takes the place of a progress line. */
void report_note(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* The same for a failure. Returns the code, for `return report_failure(...)`. */
enum exit_code report_failure(enum exit_code code, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

enum exit_code report_no_memory(void);

/* For work on this machine's files: EXIT_OK for STATUS_OK, else it reports the error. */
enum exit_code local_check(enum status status, const struct error *error);

/* One line on standard error that long work keeps up to date, if that is a terminal. */
struct progress {
    bool enabled;
    uint64_t due_ms;
};

/* Nothing is due at first, so that short work shows no line. */
struct progress progress_start(void);

/* True a few times a second, and never without a terminal. Ask before gathering figures. */
bool progress_due(struct progress *progress);

/* Replaces the line. The text is cut to the terminal's width, and must not be a user's. */
void progress_show(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Removes the line, if there is one. Call it before printing a result. */
void progress_erase(void);

#endif
