/* What operators want to know of a block that failed: why, and where it came from. */
#ifndef STORE_MODEL_BLOCKS_NOTE_H
#define STORE_MODEL_BLOCKS_NOTE_H

#include "store/model/blocks/part.h"

/*
 * The name is empty unless the block is a dead letter. Where a note has no room for it, the origin
 * is brief: the block's own row names the version by its id, and the name is that version's, for as
 * long as it is kept.
 */
struct origin {
    struct name name;
    uint64_t version;
    struct source source; /* of which a note stores all but the id */
    bool is_brief;
};

struct note {
    struct origin origin;
    size_t reason_size;
    char reason[REASON_BYTES_MAX];
};

/* A block without one gives an empty note. So does a damaged one: it is not worth a failure. */
void note_load(struct change *change, const struct version *version, const struct block *block,
               struct note *note);

/* The block's note, with this part's reason. */
void note_load_part(struct change *change, struct block_ref ref, const struct part *part,
                    struct note *note);

static inline struct slice note_reason(const struct note *note)
{
    return slice_at(note->reason, note->reason_size);
}

static inline bool note_has_origin(const struct note *note)
{
    return note->origin.name.size > 0 || note->origin.is_brief;
}

/* Keeps as much of the reason as fits. */
void note_set_reason(struct note *note, struct slice reason);

/* Whether the disk and this name's quota have room for new data. */
bool note_has_room(struct change *change, struct slice name, size_t bytes);

/* If they have none, cuts the note to the size of the one that it replaces. */
void note_fit(struct change *change, struct slice name, struct note *note,
              const struct note *earlier);

/* The caller saves the block and the version. */
void note_save(struct change *change, struct version *version, struct block *block,
               struct note *note);

/* Replaces a part's reason. The caller saves the part, the block and the version. */
void part_set_reason(struct change *change, struct block_ref ref, struct part *part,
                     struct slice reason);

/* Parks a part with this reason, saves it, and warns of it. The caller saves the other two. */
void part_park(struct change *change, struct block_ref ref, struct part *part, const char *reason);

#endif
