/*
 * Lines for people. Each is escaped as a whole, so a name or a reason can be put in as it is and
 * cannot drive the terminal. The format has no newline.
 */
#ifndef TOOLS_CLI_FRAME_REPORT_H
#define TOOLS_CLI_FRAME_REPORT_H

#include "tools/cli/frame/exit_code.h"

/* A result, on standard output. */
void report_line(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* A remark, on standard error after "blockq: ". It takes the place of a progress line. */
void report_note(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* The same for a failure. Returns the code, for `return report_failure(...)`. */
enum exit_code report_failure(enum exit_code code, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

enum exit_code report_no_memory(void);

#endif
