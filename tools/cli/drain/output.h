/* Where a drain's records go: a file that is synced, or standard output. */
#ifndef TOOLS_CLI_DRAIN_OUTPUT_H
#define TOOLS_CLI_DRAIN_OUTPUT_H

#include <sys/types.h>

#include "common/records/format.h"
#include "common/slice.h"
#include "tools/cli/frame/exit_code.h"

#define STANDARD_OUTPUT "-"

struct output {
    const char *name; /* for messages */
    int fd;
    bool is_standard;
    bool is_file;    /* standard output can be one too */
    off_t safe_size; /* of a named file: the bytes that are synced */
};

/* All of these report their failures. */

/* Refuses a file that has content, unless `append`. Close the output even if this fails. */
enum exit_code output_open(struct output *output, const char *path, const struct format *format,
                           bool append);
void output_close(struct output *output);

/* Writes the bytes, and syncs a file. After a failure, a named file is as it was before. */
enum exit_code output_commit(struct output *output, struct slice bytes);

#endif
