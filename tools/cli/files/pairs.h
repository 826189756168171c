/* Operands of the form KEY=VALUE, which may also be written as two words. */
#ifndef TOOLS_CLI_FILES_PAIRS_H
#define TOOLS_CLI_FILES_PAIRS_H

#include "common/slice.h"
#include "tools/cli/frame/command.h"

struct pair {
    struct slice key;
    const char *value;
};

/* Takes the next pair off the words, of which there must be one. A missing value is reported. */
enum exit_code pair_take(char *const **words, struct pair *pair);

/* Adds the keyword and all the pairs, if there are any. A failure frees the request. */
enum exit_code pairs_add(blockq_request *request, const char *keyword, char *const *words);

#endif
