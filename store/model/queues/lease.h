/* Handing out the next block of a queue, and finding the leases that are running. */
#ifndef STORE_MODEL_QUEUES_LEASE_H
#define STORE_MODEL_QUEUES_LEASE_H

#include "store/model/blocks/block.h"

/* A lease token: a block, and the commit time at which it was leased, which no other lease has. */
struct token {
    uint64_t version_id;
    uint64_t block_id;
    uint64_t time;
};

struct token_text {
    size_t size;
    char bytes[LEASE_TOKEN_BYTES_MAX];
};

struct token_text token_format(struct token token);
bool token_parse(struct slice text, struct token *token);

struct lease_request {
    struct slice name;
    uint64_t version;   /* or ANY_VERSION */
    uint64_t ttl_ms;    /* 0 for the queue's */
    uint64_t until;     /* a commit time, or NEVER */
    uint64_t bytes_max; /* a larger block is not leased; see `oversized` */
    bool drain;

    /* Who asks. The lease keeps the start of each; see struct holder. */
    struct slice login;
    struct slice client;
    struct slice peer;
};

struct delivery {
    struct token_text token;
    uint64_t version;
    uint64_t block;
    uint64_t time;
    uint64_t deliveries;
    uint64_t ttl_ms;
    struct records records; /* they last until the next read of records */
    bool oversized;         /* there is no delivery, because the next block is past `bytes_max` */
};

/* Leases one block. False if there is none to give. Damaged blocks on the way are parked. */
bool queue_lease(struct change *change, const struct lease_request *request,
                 struct delivery *delivery);

/* A place in the due index, which has all leases in the order of their ends. Zero is its start. */
struct due_place {
    uint64_t due_us;
    uint64_t version_id;
    uint64_t block_id;
};

struct held_block {
    struct version version;
    struct block block;
    struct token_text token;
    uint64_t left_ms;
};

/* Moves to the first entry at or after the place, and says whether it is a lease's. */
bool holders_seek(struct change *change, struct due_place *place, bool *is_lease);

/* False if the lease at this place has ended with its version, or its row is damaged. */
bool holders_load(struct change *change, struct due_place place, struct held_block *held);

#endif
