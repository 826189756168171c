/*
 * Reads the bytes of a compressed body. What was expanded last, a frame or a whole body, is cached,
 * so a run of small reads expands each frame once. These fail and pause as body.h's readers do.
 */
#ifndef STORE_MODEL_BODIES_EXPAND_H
#define STORE_MODEL_BODIES_EXPAND_H

#include "store/model/bodies/body_format.h"

/* A zeroed one is empty. */
struct expansion {
    uint64_t body_id;
    uint64_t body_time; /* as a replica that copies a peer can get another body with that id */
    uint64_t start;     /* of `bytes` among the body's */
    struct buffer bytes;
    uint64_t kept_us; /* on the steady clock: until then even a large one outlasts a change */
};

/* All the bytes, which last until the next read, or NULL. */
const char *expand_whole(struct body_reader *reader);

/* Copies a range. It expands only the frames that this touches. */
bool expand_range(struct body_reader *reader, uint64_t offset, char *out, size_t size);

#endif
