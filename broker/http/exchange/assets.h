/* The files built into the broker: the console's, and the base of the OpenAPI document. */
#ifndef BROKER_HTTP_EXCHANGE_ASSETS_H
#define BROKER_HTTP_EXCHANGE_ASSETS_H

#include "common/slice.h"

struct asset {
    const char *name; /* without its folder; NULL ends the list */
    const unsigned char *bytes;
    size_t size;
};

/* cmake/embed.cmake writes it. */
extern const struct asset ASSETS[];

static inline bool asset_find(struct slice name, struct slice *content)
{
    for (const struct asset *asset = ASSETS; asset->name != NULL; asset++) {
        if (slice_equal(name, slice_of(asset->name))) {
            *content = slice_at(asset->bytes, asset->size);
            return true;
        }
    }
    return false;
}

#endif
