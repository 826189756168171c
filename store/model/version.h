/* A version of a file: one queue, with exact counts of all that is in it. */
#ifndef STORE_MODEL_VERSION_H
#define STORE_MODEL_VERSION_H

#include "store/model/name.h"

/* In place of a version's number, where a command names none. */
#define ANY_VERSION UINT64_MAX

/* The numbers of both enums are stored. */
enum block_state {
    BLOCK_READY,
    BLOCK_LEASED,
    BLOCK_DELAYED,
    BLOCK_PARKED,
    BLOCK_STATE_COUNT,
};

enum total {
    TOTAL_PUSHED,
    TOTAL_ACKED,
    TOTAL_DEAD,
    TOTAL_DELIVERIES,
    TOTAL_REDELIVERIES,
    TOTAL_NACKED,
    TOTAL_EXPIRED,
    TOTAL_COUNT,
};

struct counts {
    uint64_t blocks[BLOCK_STATE_COUNT];
    uint64_t records; /* unfinished */
    uint64_t bytes;   /* of those records */
    uint64_t totals[TOTAL_COUNT];
};

struct version {
    uint64_t id;
    struct name name;
    uint64_t number;
    uint64_t next_block;
    struct counts counts;
    uint64_t created_time;
    uint64_t deleted_time; /* 0 while it lives */
};

const char *block_state_name(enum block_state state);
const char *total_name(enum total total);

void counts_add(struct counts *sum, const struct counts *counts);
uint64_t counts_blocks(const struct counts *counts);

/* False if it has been collected. */
bool version_load(struct store *store, uint64_t id, struct version *version);

void version_save(struct store *store, struct version *version);

#endif
