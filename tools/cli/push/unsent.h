/* Saves what a failed push has read from a pipe and not stored, as that cannot be read again. */
#ifndef TOOLS_CLI_PUSH_UNSENT_H
#define TOOLS_CLI_PUSH_UNSENT_H

#include "common/paths.h"
#include "tools/cli/push/feed.h"

/* A zeroed one says that there was nothing to save. */
struct unsent {
    uint64_t records;
    const char *format_name;
    struct path path;      /* of the file with the records; empty unless they are saved */
    uint64_t rest_bytes;   /* that follow them: a record that is unfinished, or cannot be read */
    struct path rest_path; /* likewise */
    struct error error;
};

/* Takes the records from the feed's failed producer and its reader. */
void unsent_save(struct unsent *unsent, struct feed *feed);

/* Says where they are, or that they are lost. */
void unsent_report(const struct unsent *unsent);

#endif
