/* Takes a record's group from one of its fields. */
#ifndef COMMON_RECORDS_GROUP_BY_H
#define COMMON_RECORDS_GROUP_BY_H

#include "common/buffer.h"
#include "common/status.h"

/*
 * The record must be a JSON object with that key once, at its top level. The group, which replaces
 * the buffer's contents, is a string's text or a number as it is written: 42 and "42" are one
 * group, and 42.0 is another. Any other value is INVALID.
 */
enum status group_by_field(struct slice record, const char *field, struct buffer *group,
                           struct error *error);

#endif
