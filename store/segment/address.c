#include "store/segment/address.h"

#include <inttypes.h>

#include "store/segment/format.h"

#define ADDRESS_BITS 64

uint64_t address_offset_max(unsigned offset_bits)
{
    return ((uint64_t)1 << offset_bits) - 1;
}

uint64_t address_length_max(unsigned offset_bits)
{
    return ((uint64_t)1 << (ADDRESS_BITS - offset_bits)) - 1;
}

enum status address_check_split(unsigned offset_bits, struct error *error)
{
    if (offset_bits < OFFSET_BITS_MIN || offset_bits > OFFSET_BITS_MAX) {
        return error_set(error, STATUS_INVALID, "the offset bits must be from %d to %d, not %u",
                         OFFSET_BITS_MIN, OFFSET_BITS_MAX, offset_bits);
    }
    if (address_length_max(offset_bits) < NODE_BYTES_MIN) {
        return error_set(error, STATUS_INVALID,
                         "%u offset bits leave records of at most %" PRIu64 " bytes, and a node of "
                         "the index can need %zu; choose fewer bits",
                         offset_bits, address_length_max(offset_bits), NODE_BYTES_MIN);
    }
    return STATUS_OK;
}

enum status address_pack(unsigned offset_bits, struct extent_in_file extent, uint64_t *address,
                         struct error *error)
{
    if (extent.offset > address_offset_max(offset_bits)) {
        return error_set(error, STATUS_TOOBIG,
                         "with %u offset bits a segment ends at %" PRIu64
                         " bytes; choose more bits",
                         offset_bits, address_offset_max(offset_bits) + 1);
    }
    if (extent.length > address_length_max(offset_bits)) {
        return error_set(error, STATUS_TOOBIG,
                         "with %u offset bits a record has at most %" PRIu64 " bytes, not %" PRIu64
                         "; choose fewer bits",
                         offset_bits, address_length_max(offset_bits), extent.length);
    }
    *address = extent.offset << (ADDRESS_BITS - offset_bits) | extent.length;
    return STATUS_OK;
}

struct extent_in_file address_unpack(unsigned offset_bits, uint64_t address)
{
    return (struct extent_in_file){
        .offset = address >> (ADDRESS_BITS - offset_bits),
        .length = address & address_length_max(offset_bits),
    };
}
