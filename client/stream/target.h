/* The version that a writer fills: finding or staging it, and publishing or abandoning it. */
#ifndef CLIENT_STREAM_TARGET_H
#define CLIENT_STREAM_TARGET_H

#include "client/handle/settings.h"
#include "client/stream/encoding.h"

#define WRITER_SETTINGS (BLOCKQ_WRITER_TEXT + 1)
#define PROPERTIES_MAX  256

struct property {
    char *key;
    char *value;
};

/* Failures are left in the client. */
struct target {
    blockq_client *client;
    char *name;
    struct number settings[WRITER_SETTINGS];
    struct property properties[PROPERTIES_MAX];
    size_t property_count;

    /* From target_open on. */
    uint64_t version;
    size_t block_bytes;
    uint64_t dedup_window_ms;
    struct encoding encoding; /* only with LINES or TEXT */
    bool is_staged;           /* and certainly not published */
};

/* Deletes a version that is still staged, and frees the name and the properties. */
void target_free(struct target *target);

bool target_is_appended_to(const struct target *target);

blockq_status target_set_property(struct target *target, const char *key, const char *value);
blockq_status target_open(struct target *target);

/* Does nothing for a version that is appended to. */
blockq_status target_publish(struct target *target);

#endif
