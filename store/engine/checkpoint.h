/* A checkpoint's row, which says up to which commit the database's file is complete. */
#ifndef STORE_ENGINE_CHECKPOINT_H
#define STORE_ENGINE_CHECKPOINT_H

#include "store/engine/database.h"

struct checkpoint {
    uint64_t store_id; /* random; ties the journal to the database */
    uint64_t commit;   /* the last one included */

    /* Only a shard's replica has these; see struct position. */
    uint64_t origin;
    uint64_t link;
    uint64_t compacted_time; /* of the last order to compact that this file has followed */
};

enum status checkpoint_read(struct database *database, struct checkpoint *checkpoint,
                            struct error *error);

bool checkpoint_is_row(const struct effect *effect);

/* Decodes a put, without its checksum, if it is that row. */
bool checkpoint_decode(const struct effect *put, struct checkpoint *checkpoint);

/* Writes the row and saves the database. */
enum status checkpoint_save(struct database *database, const struct checkpoint *checkpoint,
                            struct error *error);

#endif
