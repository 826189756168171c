/* A sample as lines of text, or as JSON. */
#ifndef TOOLS_CLI_TOP_SHEET_H
#define TOOLS_CLI_TOP_SHEET_H

#include "tools/cli/top/sample.h"

/* The width of a sheet that need not fit a window. */
#define SHEET_ANY_WIDTH SIZE_MAX

/* These append one line, with no newline. A narrow sheet leaves out the last columns. */
void sheet_summary(struct buffer *line, const struct sample *sample);
void sheet_heading(struct buffer *line, size_t width);
void sheet_row(struct buffer *line, const struct queue_row *row, size_t width);

/* All of the sample, on standard output. */
enum exit_code sheet_print(const struct sample *sample);
enum exit_code sheet_print_json(const struct sample *sample);

#endif
