#include "tools/cli/work/supply.h"

#include "common/clock.h"

/* Blocks are leased ahead for this much work, which hides the trip to the broker. */
#define LOOKAHEAD_US (50 * US_PER_MS)

/* Nothing is leased ahead while the held blocks are larger than this. */
#define LOOKAHEAD_BYTES_MAX (64 * MIB)

/* A block that has waited this long for its first slot was leased too early. */
#define UNTOUCHED_MS_MAX 1000

/* A suspect's last chance must not be shared: if it kills the pool, the rest would die with it. */
static bool clear_way_for_suspect(struct holdings *holdings)
{
    for (size_t i = 0; i < holdings->count; i++) {
        struct holding *suspect = holdings->items[i];
        if (suspect->alone && !suspect->halted && !suspect->over) {
            holdings_halt(holdings);
            suspect->halted = false;
            return true;
        }
    }
    return false;
}

void supply_trim(struct holdings *holdings, struct pool *pool, struct intake *intake,
                 uint64_t now_ms)
{
    if (clear_way_for_suspect(holdings)) {
        intake->runs_per_block = 0;
        return;
    }

    for (size_t i = 0; i < holdings->count; i++) {
        struct holding *holding = holdings->items[i];
        bool untouched = holding_has_work(holding) && holding->next_index == 0;
        if (untouched && now_ms >= holding->leased_at_ms + UNTOUCHED_MS_MAX) {
            holding->halted = true;
            pool->usual_run_us = 0;
        }
    }
}

struct stock {
    size_t runs; /* that have yet to start */
    size_t size;
    bool has_suspect;
    bool has_redelivery;
};

static struct stock take_stock(const struct holdings *holdings, bool per_block)
{
    struct stock stock = {0};
    for (size_t i = 0; i < holdings->count; i++) {
        const struct holding *holding = holdings->items[i];
        stock.size += holding->size;
        stock.has_suspect |= holding->alone;
        stock.has_redelivery |= blockq_lease_deliveries(holding->lease) > 1;
        if (holding_has_work(holding)) {
            stock.runs += per_block ? 1 : holding->unstarted;
        }
    }
    return stock;
}

size_t supply_shortfall(const struct holdings *holdings, const struct pool *pool,
                        const struct intake *intake)
{
    struct stock stock = take_stock(holdings, pool->plan->per_block);
    size_t runs_wanted = pool->plan->jobs - pool->busy_count;

    /* If a redelivered block kills the pool again, a block that only waited is charged too. */
    if (pool->usual_run_us != 0 && stock.size < LOOKAHEAD_BYTES_MAX && !stock.has_redelivery) {
        runs_wanted += pool->plan->jobs * (LOOKAHEAD_US / pool->usual_run_us);
    }
    if (stock.runs >= runs_wanted || stock.has_suspect || console_is_congested(pool->console)) {
        return 0;
    }

    size_t runs_per_block = intake->runs_per_block;
    size_t blocks = runs_per_block == 0 ? 1 : (runs_wanted - stock.runs - 1) / runs_per_block + 1;
    return smaller(blocks, smaller(REPLY_COUNT_MAX, HOLDINGS_MAX - holdings->count));
}
