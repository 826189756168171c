/* Writes a local file atomically: as a temporary file, the draft, which is synced and renamed. */
#ifndef TOOLS_CLI_IO_DRAFT_H
#define TOOLS_CLI_IO_DRAFT_H

#include "common/paths.h"
#include "tools/cli/terminal/exit_code.h"

enum draft_kind {
    DRAFT_DOWNLOAD, /* an overwritten file keeps its permissions, and links to it work */
    DRAFT_SECRET,   /* for its owner alone, and never written through a link */
};

struct draft {
    const char *name; /* as the user gave it */
    enum draft_kind kind;
    bool may_overwrite;
    struct path target;
    struct path partial; /* empty unless it exists */
    int fd;
};

/* All of these report their failures. */

/* Close the draft even if this fails. */
enum exit_code draft_open(struct draft *draft, const char *name, enum draft_kind kind,
                          bool may_overwrite);

enum exit_code draft_write(struct draft *draft, struct slice bytes);
enum exit_code draft_commit(struct draft *draft);

/* Leaves nothing behind, unless it was committed. */
void draft_close(struct draft *draft);

#endif
