/* The writing side of put and cp: their shared options, and a writer that is set from them. */
#ifndef TOOLS_CLI_STREAMS_DESTINATION_H
#define TOOLS_CLI_STREAMS_DESTINATION_H

#include "tools/cli/files/options.h"
#include "tools/cli/frame/ticker.h"
#include "tools/cli/queue/backlog.h"

#define SPEC_APPEND .name = "append", .letter = 'a', .help = "add to the current version"

#define SPEC_BESIDE .name = "beside", .help = "keep the earlier versions too"

#define SPEC_YES_REPLACE .name = "yes", .letter = 'y', .help = "do not ask before replacing a queue"

struct destination {
    const char *name;
    const struct option_value *append;
    const struct option_value *beside;
    const struct option_value *if_version;
    const struct option_value *version; /* to append to */
    const struct option_value *yes;
    const char *alternative; /* the command that adds to a queue */
};

/* All of these report their failures. */

/* Free the writer even if this fails. */
enum exit_code destination_prepare(const struct invocation *call, struct destination destination,
                                   blockq_writer **writer);

/* Finds the records of a queue that would be replaced, and at a terminal asks whether to go on. */
enum exit_code destination_confirm(const struct invocation *call, struct destination destination,
                                   struct backlog *backlog);

enum exit_code destination_check(const blockq_writer *writer, blockq_status status);

/* Sets a property for each KEY=VALUE. */
enum exit_code destination_set_pairs(blockq_writer *writer, char *const *pairs);

/* As watchdog_start, with one that gives up on the broker a while after one. */
enum exit_code destination_watch(blockq_writer *writer, struct ticker *watchdog);

#endif
