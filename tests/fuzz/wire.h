/* Where a reply ends, worked out in the plainest way. */
#ifndef TESTS_FUZZ_WIRE_H
#define TESTS_FUZZ_WIRE_H

#include "common/slice.h"

struct wire_reply {
    size_t size;   /* 0 unless the bytes start with a whole reply */
    size_t groups; /* its arrays and maps */
};

struct wire_reply wire_measure(struct slice bytes);

#endif
