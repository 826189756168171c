/* Makes it safe to go on in the file of an earlier drain. */
#ifndef TOOLS_CLI_DRAIN_APPEND_H
#define TOOLS_CLI_DRAIN_APPEND_H

#include "tools/cli/drain/output.h"

/* Notes the format on a new file, where the file system has extended attributes. */
void append_label(const struct output *output, const struct format *format);

/*
 * Refuses a file in another format. Moves a torn last record to a file of its own, and lowers
 * `safe_size` to match. A failure is reported.
 */
enum exit_code append_prepare(struct output *output, const struct format *format);

#endif
