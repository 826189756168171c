/* Finds the members of a JSON object, in text that is known to be valid JSON. */
#ifndef COMMON_JSON_OBJECT_H
#define COMMON_JSON_OBJECT_H

#include "common/slice.h"

/* Takes the opening brace off the value. False if it is no object. */
bool json_enter_object(struct slice *value);

/* Takes the next member off an object that was entered. The key still has its quotes. */
bool json_take_member(struct slice *members, struct slice *key, struct slice *value);

struct json_member {
    const char *name;
    size_t count;       /* of the members with that name */
    struct slice value; /* of the last */
};

/* Set only the names. A value that is no object has no members. */
void json_find_members(struct slice object, struct json_member *wanted, size_t count);

#endif
