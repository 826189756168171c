#include "tests/fuzz/wire.h"

#include "common/resp.h"

struct wire_reply wire_measure(struct slice bytes)
{
    struct wire_reply reply = {0};
    for (size_t missing = 1; missing > 0; missing--) {
        struct resp_item item;
        if (resp_read(slice_after(bytes, reply.size), &item) != RESP_COMPLETE) {
            return (struct wire_reply){0};
        }
        reply.size += item.size;
        if (item.type == RESP_ARRAY || item.type == RESP_MAP) {
            /* More parts than bytes are too many already. */
            size_t count = smaller((uint64_t)item.number, bytes.size);
            missing += item.type == RESP_MAP ? 2 * count : count;
            reply.groups++;
        }
    }
    return reply;
}
