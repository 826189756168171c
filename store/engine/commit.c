#include "store/engine/commit.h"

#include "store/engine/checksum.h"

uint64_t commit_link(uint64_t earlier_link, struct slice effects)
{
    return XXH3_64bits_withSeed(effects.data, effects.size, earlier_link);
}
