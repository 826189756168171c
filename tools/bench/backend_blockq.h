/* blockq under load, through libblockq. The target's `server` is a blockq_client to copy. */
#ifndef TOOLS_BENCH_BACKEND_BLOCKQ_H
#define TOOLS_BENCH_BACKEND_BLOCKQ_H

#include "tools/bench/backend.h"

extern const struct backend BLOCKQ_BACKEND;

#endif
