/* Fixed-width numbers on disk. They are big-endian, so that they sort as bytes. */
#ifndef STORE_ENGINE_FIXED_H
#define STORE_ENGINE_FIXED_H

#include <endian.h>
#include <stdint.h>
#include <string.h>

static inline void put_u16(char *bytes, uint16_t number)
{
    number = htobe16(number);
    memcpy(bytes, &number, sizeof number);
}

static inline void put_u32(char *bytes, uint32_t number)
{
    number = htobe32(number);
    memcpy(bytes, &number, sizeof number);
}

static inline void put_u64(char *bytes, uint64_t number)
{
    number = htobe64(number);
    memcpy(bytes, &number, sizeof number);
}

static inline uint16_t get_u16(const char *bytes)
{
    uint16_t number = 0;
    memcpy(&number, bytes, sizeof number);
    return be16toh(number);
}

static inline uint32_t get_u32(const char *bytes)
{
    uint32_t number = 0;
    memcpy(&number, bytes, sizeof number);
    return be32toh(number);
}

static inline uint64_t get_u64(const char *bytes)
{
    uint64_t number = 0;
    memcpy(&number, bytes, sizeof number);
    return be64toh(number);
}

#endif
