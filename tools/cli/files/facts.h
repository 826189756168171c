/* Shows people the parts of a map that describes a file or a block. */
#ifndef TOOLS_CLI_FILES_FACTS_H
#define TOOLS_CLI_FILES_FACTS_H

#include "client/blockq.h"
#include "tools/cli/frame/exit_code.h"

enum fact_kind {
    FACT_TEXT,
    FACT_NUMBER,
    FACT_SIZE,
    FACT_TIME,
};

struct fact {
    const char *key;
    enum fact_kind kind;
};

/* A line for each fact that the map has. */
void facts_print(const blockq_reply *map, const struct fact *facts, size_t count);

/* A line of KEY=VALUE for each property of a FILE.META reply, after that many spaces. */
enum exit_code facts_print_meta(const blockq_reply *meta, int indent);

#endif
