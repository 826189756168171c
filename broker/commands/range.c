#include "broker/commands/range.h"

#include "broker/access/gate.h"
#include "broker/call/arguments.h"
#include "broker/service/rights.h"

bool range_has(const void *context, struct slice name)
{
    const struct call *call = context;
    return slice_compare(name, call_text(call, ARG_FROM_NAME)) >= 0 &&
           slice_starts_with(name, call_text(call, ARG_PREFIX)) &&
           (!call_has(call, ARG_TO_NAME) || slice_compare(name, call_text(call, ARG_TO_NAME)) < 0);
}

/* Jumps over hidden names, so that neither a page's length nor its `next` tells of them. */
static bool settle(struct call *call, enum names names, struct name *name)
{
    while (range_has(call, name_slice(name))) {
        struct slice prefix;
        if (grants_allow(call_grants(call), name_slice(name), RIGHT_ANY)) {
            return true;
        }
        if (!grants_next_prefix(call_grants(call), name_slice(name), RIGHT_ANY, &prefix) ||
            !file_seek_name(call->change, names, prefix, name)) {
            break;
        }
    }
    return false;
}

bool range_first(struct call *call, enum names names, struct name *name)
{
    struct slice prefix = call_text(call, ARG_PREFIX);
    struct slice from = call_text(call, ARG_FROM_NAME);
    return file_seek_name(call->change, names, slice_compare(from, prefix) > 0 ? from : prefix,
                          name) &&
           settle(call, names, name);
}

bool range_next(struct call *call, enum names names, struct name *name)
{
    return file_name_after(call->change, names, name) && settle(call, names, name);
}
