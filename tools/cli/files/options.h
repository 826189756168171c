/* Options that many of the commands on files take, so that they are spelled and bounded alike. */
#ifndef TOOLS_CLI_FILES_OPTIONS_H
#define TOOLS_CLI_FILES_OPTIONS_H

#include "common/bounds.h"
#include "tools/cli/frame/command.h"

/* Each is the inside of an option_spec's initialiser. Those without a help text need one. */
#define SPEC_YES .name = "yes", .letter = 'y', .help = "do not ask"

#define SPEC_AT .name = "at", .kind = OPTION_TIME, .help = "as it stood at this time"

#define SPEC_KEY .name = "key", .kind = OPTION_TEXT, .placeholder = "NAME"

#define SPEC_ID .kind = OPTION_NUMBER, .placeholder = "ID"

#define SPEC_SOME_VERSION .kind = OPTION_NUMBER, .max = VERSION_MAX

#define SPEC_VERSION                                                                               \
    .name = "version", SPEC_SOME_VERSION, .help = "this version, in place of the current one"

#define SPEC_QUEUE_VERSION                                                                         \
    .name = "version", SPEC_SOME_VERSION, .help = "only this version of the queue"

#define SPEC_FROM_NAME                                                                             \
    .name = "from", .kind = OPTION_TEXT, .placeholder = "NAME",                                    \
    .help = "only names from this one on"

#define SPEC_TO_NAME                                                                               \
    .name = "to", .kind = OPTION_TEXT, .placeholder = "NAME", .help = "only names before this one"

#define SPEC_FROM_ID .name = "from", SPEC_ID, .help = "only blocks from this id on"

#define SPEC_TO_ID .name = "to", SPEC_ID, .help = "only blocks before this id"

#define SPEC_IF_VERSION .name = "if-version", .kind = OPTION_TEXT, .placeholder = "N"

#define SPEC_PURGE .name = "purge", .help = "erase it from history and from the disk, too"

#endif
