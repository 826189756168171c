/*
 * An address in a segment: the offset in the high bits and the length in the low. So addresses sort
 * by offset, and since the head takes offset 0, the address 0 is none. Each file chooses its split.
 */
#ifndef STORE_SEGMENT_ADDRESS_H
#define STORE_SEGMENT_ADDRESS_H

#include <stdint.h>

#include "common/status.h"

#define OFFSET_BITS_MIN     31
#define OFFSET_BITS_MAX     60
#define OFFSET_BITS_DEFAULT 42

struct extent_in_file {
    uint64_t offset;
    uint64_t length;
};

/* The largest offset and the largest length that a split can express. */
uint64_t address_offset_max(unsigned offset_bits);
uint64_t address_length_max(unsigned offset_bits);

/* Refuses a split that is out of range, or whose records are too short to hold the index. */
enum status address_check_split(unsigned offset_bits, struct error *error);

/* TOOBIG if the offset or the length does not fit. */
enum status address_pack(unsigned offset_bits, struct extent_in_file extent, uint64_t *address,
                         struct error *error);
struct extent_in_file address_unpack(unsigned offset_bits, uint64_t address);

#endif
