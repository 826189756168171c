#include "client/key.h"

#include <inttypes.h>
#include <openssl/rand.h>
#include <stdio.h>

bool key_choose(char key[RANDOM_KEY_SIZE])
{
    uint64_t random[2];
    if (RAND_bytes((unsigned char *)random, sizeof random) != 1) {
        return false;
    }
    snprintf(key, RANDOM_KEY_SIZE, "%016" PRIx64 "%016" PRIx64, random[0], random[1]);
    return true;
}
