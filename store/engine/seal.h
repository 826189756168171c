#ifndef STORE_ENGINE_SEAL_H
#define STORE_ENGINE_SEAL_H

#include "store/engine/checksum.h"

#define SEAL_SIZE ROW_CHECKSUM_SIZE

#endif
