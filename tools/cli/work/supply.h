/*
 * How many blocks a pool should hold: enough that no slot waits for the broker, and none that
 * another pool could be working on.
 */
#ifndef TOOLS_CLI_WORK_SUPPLY_H
#define TOOLS_CLI_WORK_SUPPLY_H

#include "tools/cli/work/intake.h"
#include "tools/cli/work/pool.h"

/* Halts the blocks that should go back, and corrects the estimates that led to leasing them. */
void supply_trim(struct holdings *holdings, struct pool *pool, struct intake *intake,
                 uint64_t now_ms);

/* How many blocks to lease now. */
size_t supply_shortfall(const struct holdings *holdings, const struct pool *pool,
                        const struct intake *intake);

#endif
