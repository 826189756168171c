/* One file or pipe to read, without ever blocking for long. */
#ifndef TOOLS_CLI_IO_INPUT_H
#define TOOLS_CLI_IO_INPUT_H

#include "common/buffer.h"
#include "tools/cli/terminal/exit_code.h"

#define STANDARD_INPUT "-"

struct input {
    const char *name; /* for messages */
    int fd;
    struct buffer chunk;
    bool ended;
};

/* All of these report their failures. */

/* Whether the path could be read. A named pipe is not opened, as its writer would notice. */
enum exit_code input_check(const char *path);

/* Whether the value of an --encoding, which may be NULL, is known. */
enum exit_code input_check_encoding(const char *encoding);

/* Close the input even if this fails. */
enum exit_code input_open(struct input *input, const char *path);
void input_close(struct input *input);

/* Replaces `chunk`. It is empty at the end, after a short wait without data, and after a stop. */
enum exit_code input_read(struct input *input);

#endif
