/* Keeps the user informed while the pool runs: why it is waiting, and how far it has come. */
#ifndef TOOLS_CLI_WORK_COMMENTARY_H
#define TOOLS_CLI_WORK_COMMENTARY_H

#include "tools/cli/frame/progress.h"
#include "tools/cli/work/intake.h"
#include "tools/cli/work/pool.h"
#include "tools/cli/work/settler.h"

enum holdup {
    HOLDUP_NONE,
    HOLDUP_BROKER,
    HOLDUP_PAUSE,
    HOLDUP_HEAD,
    HOLDUP_OTHERS,
};

struct commentary {
    struct progress progress;
    uint64_t started_at_ms;
    enum holdup holdup;
    uint64_t holdup_since_ms;
    bool holdup_told;
};

struct commentary commentary_start(uint64_t now_ms);

void commentary_update(struct commentary *commentary, const struct pool *pool,
                       const struct intake *intake, const struct settler *settler, uint64_t now_ms);

#endif
