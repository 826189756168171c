/* Why input cannot be read. The message names the cause; each caller words the cure in its terms.
 */
#ifndef COMMON_RECORDS_FLAW_H
#define COMMON_RECORDS_FLAW_H

#include "common/status.h"

enum flaw_kind {
    FLAW_OTHER, /* the message says all */
    FLAW_ENCODING,
    FLAW_NUL,
    FLAW_BINARY,
    FLAW_JSON,
    FLAW_SIZE,
    FLAW_KIND_COUNT,
};

struct flaw {
    enum flaw_kind kind;
    struct error error; /* STATUS_OK while there is none */
};

#define MIXED_ENCODINGS_CURE                                                                       \
    "as when files are joined, or PowerShell's >> adds to one; convert each part with iconv"

#endif
