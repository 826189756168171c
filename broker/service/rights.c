#include "broker/service/rights.h"

void grants_add(struct buffer *grants, struct grant grant)
{
    buffer_append(grants, &(char){(char)grant.rights}, 1);
    buffer_append(grants, grant.prefix.data, grant.prefix.size);
    buffer_append(grants, "", 1);
}

bool grants_take(struct slice *grants, struct grant *grant)
{
    if (grants->size == 0) {
        return false;
    }
    grant->rights = (unsigned char)grants->data[0];
    grant->prefix = slice_at(grants->data + 1, strnlen(grants->data + 1, grants->size - 1));
    *grants = slice_after(*grants, smaller(grant->prefix.size + 2, grants->size));
    return true;
}

static bool take_grant_of(struct slice *grants, unsigned any_of, struct grant *grant)
{
    while (grants_take(grants, grant)) {
        if ((grant->rights & (any_of | RIGHT_ADMIN)) != 0) {
            return true;
        }
    }
    return false;
}

bool grants_allow(struct slice grants, struct slice name, unsigned any_of)
{
    struct grant grant;
    while (take_grant_of(&grants, any_of, &grant)) {
        if (slice_starts_with(name, grant.prefix)) {
            return true;
        }
    }
    return false;
}

/* Whether `to` is the first text after all that start with the prefix, as "a0" is for "a/". */
static bool ends_prefix(struct slice to, struct slice prefix)
{
    size_t last = prefix.size - 1;
    return to.size == prefix.size && memcmp(to.data, prefix.data, last) == 0 &&
           (unsigned char)to.data[last] == (unsigned char)prefix.data[last] + 1;
}

bool grants_allow_range(struct slice grants, struct slice from, struct slice to, unsigned any_of)
{
    struct grant grant;
    while (take_grant_of(&grants, any_of, &grant)) {
        if (slice_starts_with(from, grant.prefix) &&
            (slice_starts_with(to, grant.prefix) || ends_prefix(to, grant.prefix))) {
            return true;
        }
    }
    return false;
}

bool grants_next_prefix(struct slice grants, struct slice name, unsigned any_of,
                        struct slice *prefix)
{
    bool found = false;
    struct grant grant;
    while (take_grant_of(&grants, any_of, &grant)) {
        if (slice_compare(grant.prefix, name) > 0 &&
            (!found || slice_compare(grant.prefix, *prefix) < 0)) {
            *prefix = grant.prefix;
            found = true;
        }
    }
    return found;
}
