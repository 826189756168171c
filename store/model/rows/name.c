#include "store/model/rows/name.h"

#include "common/text.h"

bool name_check(struct change *change, struct slice text)
{
    bool is_dead_letter = slice_ends_with(text, slice_of(DEAD_LETTER_SUFFIX));
    if (text.size == 0) {
        return change_fail(change, STATUS_INVALID, "a name must not be empty");
    }
    if (text.size > (is_dead_letter ? DEAD_NAME_BYTES_MAX : NAME_BYTES_MAX)) {
        return change_fail(change, STATUS_TOOBIG, "the name '%s' has %zu bytes; the limit is %d",
                           text_excerpt(text).text, text.size, NAME_BYTES_MAX);
    }
    if (!text_is_printable(text)) {
        return change_fail(change, STATUS_INVALID,
                           "the name '%s' must be UTF-8 without control characters",
                           text_excerpt(text).text);
    }
    return true;
}

bool prefix_check(struct change *change, struct slice text)
{
    return text.size == 0 || name_check(change, text);
}

struct successor name_successor(struct slice name)
{
    /* The byte 1 sorts before all that names hold, and after the NUL that ends them in keys. */
    struct successor successor = {.size = name.size + 1};
    memcpy(successor.bytes, name.data, name.size);
    successor.bytes[name.size] = 1;
    return successor;
}

void name_set(struct name *name, struct slice text)
{
    name->size = smaller(text.size, sizeof name->bytes);
    if (name->size > 0) {
        memmove(name->bytes, text.data, name->size);
    }
}

void group_name_set(struct group_name *name, struct slice bytes)
{
    name->size = smaller(bytes.size, sizeof name->bytes);
    if (name->size > 0) {
        memmove(name->bytes, bytes.data, name->size);
    }
}
