#include "store/engine/checkpoint.h"

#include "store/engine/fixed.h"
#include "store/engine/seal.h"

#define KEY slice_of("checkpoint")

enum {
    AT_STORE_ID = 0,
    AT_GROUP = 8,
    ROW_SIZE = 16,
};

enum status checkpoint_read(struct database *database, struct checkpoint *checkpoint,
                            struct error *error)
{
    struct stored_row entry;
    enum status status = database_find(database, TABLE_STATE, SEARCH_EXACT, KEY, &entry, error);
    if (status != STATUS_OK && status != STATUS_NOTFOUND) {
        return status;
    }

    struct effect put = {.table = TABLE_STATE, .key = KEY};
    if (status == STATUS_NOTFOUND || !seal_open(TABLE_STATE, KEY, entry.value, &put.value) ||
        !checkpoint_decode(&put, checkpoint)) {
        return error_set(error, STATUS_CORRUPT, "its checkpoint record is missing or damaged");
    }
    return STATUS_OK;
}

bool checkpoint_decode(const struct effect *put, struct checkpoint *checkpoint)
{
    if (put->table != TABLE_STATE || !slice_equal(put->key, KEY) || put->value.size < ROW_SIZE) {
        return false;
    }
    checkpoint->store_id = get_u64(put->value.data + AT_STORE_ID);
    checkpoint->group = get_u64(put->value.data + AT_GROUP);
    return true;
}

enum status checkpoint_commit(struct database *database, const struct checkpoint *checkpoint,
                              struct error *error)
{
    char row[ROW_SIZE + SEAL_SIZE];
    put_u64(row + AT_STORE_ID, checkpoint->store_id);
    put_u64(row + AT_GROUP, checkpoint->group);
    seal_write(TABLE_STATE, KEY, row, ROW_SIZE);

    struct effect put = {
        .kind = EFFECT_PUT,
        .table = TABLE_STATE,
        .key = KEY,
        .value = slice_at(row, sizeof row),
    };
    enum status status = database_apply(database, &put, error);
    return status == STATUS_OK ? database_commit(database, error) : status;
}
