#include "store/model/queues/lease_key.h"

#include "store/model/blocks/note.h"
#include "store/model/queues/dedup.h"
#include "store/model/queues/token.h"

static bool is_unchanged(struct change *change, struct lease_ref lease, uint64_t ttl_ms)
{
    struct version version;
    struct block block;
    struct part part;
    return token_find(change, lease, (struct block_ref){&version, &block}, &part) ==
               LEASE_CURRENT &&
           part.progress.state == BLOCK_LEASED && part.progress.lease.ttl_ms == ttl_ms;
}

bool lease_key_find(struct change *change, const struct queue *queue, struct slice key,
                    struct buffer *tokens)
{
    struct derived_key derived = derived_key_of(KEY_OF_LEASES, slice_of(""), key);
    struct dedup_entry entry = {0};
    if (!dedup_find(change, queue->file.key_set_id, derived_key_slice(&derived), &entry)) {
        return false;
    }

    struct lease_ref lease = {.name = name_slice(&queue->file.name)};
    for (struct slice rest = entry.tokens; rest.size > 0;) {
        lease.token = text_take_until(&rest, TOKEN_LIST_SEPARATOR);
        if (!is_unchanged(change, lease, entry.ttl_ms)) {
            return false;
        }
    }
    buffer_append(tokens, entry.tokens.data, entry.tokens.size);
    return entry.tokens.size > 0;
}

void lease_key_keep(struct change *change, const struct queue *queue, struct slice key,
                    struct slice tokens, uint64_t ttl_ms)
{
    struct derived_key derived = derived_key_of(KEY_OF_LEASES, slice_of(""), key);
    struct dedup_entry entry = {.ttl_ms = ttl_ms, .tokens = tokens};
    if (note_has_room(change, name_slice(&queue->file.name), sizeof derived + tokens.size)) {
        dedup_keep(change, queue, derived_key_slice(&derived), &entry);
    }
}
