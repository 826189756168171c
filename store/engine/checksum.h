/* XXH3, with the widest vector instructions that the processor has where the library can choose. */
#ifndef STORE_ENGINE_CHECKSUM_H
#define STORE_ENGINE_CHECKSUM_H

#define XXH_STATIC_LINKING_ONLY
#include <xxhash.h>

#ifdef HAVE_XXH_DISPATCH
#include <xxh_x86dispatch.h>
#endif

#endif
