/* What the commands share that work on data folders and segment files themselves. */
#ifndef TOOLS_CLI_ADMIN_LOCAL_H
#define TOOLS_CLI_ADMIN_LOCAL_H

#include "store/findings.h"
#include "store/segment/address.h"
#include "tools/cli/frame/command.h"

#define SPEC_OFFSET_BITS                                                                           \
    .name = "offset-bits", .kind = OPTION_NUMBER, .min = OFFSET_BITS_MIN, .max = OFFSET_BITS_MAX,  \
    .fallback = "42", .help = "how addresses are split; see 'blockq segment bits'"

/* EXIT_OK for STATUS_OK. Otherwise it reports the error, and returns the code for its status. */
enum exit_code local_check(enum status status, const struct error *error);

/* Findings that are printed as they come: as lines, or as {"finding": ...}. */
struct findings local_findings(const struct invocation *call);

/* The option of the commands that make a data folder. */
#define ALLOW_REMOTE_DATA_OPTION                                                                   \
    {                                                                                              \
        .name = "allow-remote-data", .kind = OPTION_FLAG,                                          \
        .help = "make the folder even on NFS or FUSE"                                              \
    }

#endif
