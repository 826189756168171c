#include "store/model/blocks/deaths.h"

#include "store/model/blocks/acks.h"
#include "store/model/blocks/origin_id.h"

/* The records that a block of dead letters has from one span. */
struct run {
    struct key key;
    uint64_t first; /* their lowest index where they died */
    uint64_t end;   /* no higher than that of the span; zero it before the first run */
};

static bool next_run(struct change *change, const struct version *version,
                     const struct block *block, struct run *run)
{
    const struct origin_ids *origin = &block->origin_ids;
    uint64_t index = 0;
    run->first = run->end;
    if (!origin_ids_find(change, version, block, &run->first, &index)) {
        return false;
    }

    run->end = (run->first / PART_SPAN + 1) * PART_SPAN;
    if (!origin->map.is_listed) {
        run->end = smaller(run->end, origin->map.first + block->body.records);
    }
    run->key = key_death(origin->died_in, origin->block, run->first, version->id, block->id);
    return true;
}

/* Damage is not worth a failure here: it makes a dead record show as finished. */
static uint64_t number_in(struct change *change, const struct row *row)
{
    uint64_t number = 0;
    if (!row->damaged) {
        row_decode(change, TABLE_DEATHS, row, code_number, &number);
    }
    return number;
}

static struct key count_key(const struct version *version, const struct block *block)
{
    return key_death_count(block->origin_ids.died_in, block->origin_ids.block, version->id);
}

void deaths_update(struct change *change, const struct version *version, const struct block *block,
                   const struct tally *tally)
{
    struct run run = {0};
    while (tally->is_counted != block->saved.is_counted && next_run(change, version, block, &run)) {
        if (tally->is_counted) {
            row_save(change, run.key, code_number, &run.end);
        } else {
            engine_delete(change->engine, run.key);
        }
    }

    uint64_t before = records_in_all_states(block->saved.records);
    uint64_t after = records_in_all_states(tally->records);
    if (after == before) {
        return;
    }
    struct row row;
    struct key key = count_key(version, block);
    uint64_t count = engine_get(change->engine, key, &row) ? number_in(change, &row) : 0;
    count = count + after - smaller(before, count + after);
    if (count == 0) {
        engine_delete(change->engine, key);
    } else {
        row_save(change, key, code_number, &count);
    }
}

static bool load_live(struct change *change, uint64_t id, struct version *version)
{
    return version_load(change, id, version) && version_is_live(version);
}

/* A record is in one dead letter at most, unless that was moved within its queue. */
bool deaths_find(struct change *change, uint64_t version_id, uint64_t block_id, uint64_t *index,
                 struct block_ref dead)
{
    uint64_t wanted = *index;
    struct key key = key_death(version_id, block_id, wanted, UINT64_MAX, UINT64_MAX);
    struct row row;
    for (uint64_t i = 0; i < STEP_WORK_ENOUGH && engine_seek_back(change->engine, key, &row); i++) {
        uint64_t first = key_take_u32(&row.key);
        uint64_t dead_version_id = key_take_u64(&row.key);
        uint64_t dead_block_id = key_take_u64(&row.key);
        uint64_t earlier = wanted;
        if (first / PART_SPAN != wanted / PART_SPAN) {
            break;
        }

        if (wanted < number_in(change, &row) && load_live(change, dead_version_id, dead.version) &&
            block_load(change, dead.version, dead_block_id, dead.block) &&
            dead.block->origin_ids.died_in == version_id &&
            origin_ids_find(change, dead.version, dead.block, &earlier, index) &&
            earlier == wanted &&
            acks_place_of(change, dead.version, dead.block, *index) != PLACE_FINISHED) {
            return true;
        }

        /* The key just below this one. Its block's id wraps around from 0. */
        key = key_death(version_id, block_id, first, dead_version_id - (dead_block_id == 0),
                        dead_block_id - 1);
    }
    return false;
}

uint64_t deaths_count(struct change *change, uint64_t version_id, uint64_t block_id)
{
    uint64_t count = 0;
    uint64_t from = 0;
    struct row row;
    while (from != NEVER &&
           engine_seek(change->engine, key_death_count(version_id, block_id, from), &row)) {
        struct version dead;
        uint64_t records = number_in(change, &row);
        from = larger(from, key_take_u64(&row.key));
        count += load_live(change, from, &dead) ? records : 0;
        from += from != NEVER;
    }
    return count;
}

bool deaths_are_indexed(struct change *change, const struct version *version,
                        const struct block *block)
{
    for (struct run run = {0}; next_run(change, version, block, &run);) {
        if (!engine_has(change->engine, run.key)) {
            return false;
        }
    }
    return engine_has(change->engine, count_key(version, block));
}
