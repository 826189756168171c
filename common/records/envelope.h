/*
 * An envelope: a record as one line of JSON, with what its queue knew about it.
 *
 *     {"id":"0-4-0","origin-id":"0-17-3","deliveries":0,"reason":"timeout","record":"cat.png"}
 *
 * `priority`, `group` and `attributes`, an object, come before `record` if they are set. Bytes are
 * a string if they are UTF-8 with no control character but tab, CR and LF, and else
 * {"base64":"..."}. A reader needs only `record`, takes those three too, and passes over all other
 * keys.
 */
#ifndef COMMON_RECORDS_ENVELOPE_H
#define COMMON_RECORDS_ENVELOPE_H

#include "common/buffer.h"
#include "common/status.h"

struct envelope {
    struct slice record;
    uint8_t priority;
    struct slice group;      /* empty if there is none */
    struct slice attributes; /* as attributes.h encodes them */

    const char *id;        /* if it is NULL, neither it nor the rest is written */
    const char *origin_id; /* may be NULL */
    uint64_t deliveries;
    struct slice reason; /* with NULL data if there is none */
};

static inline bool envelope_is_plain(const struct envelope *envelope)
{
    return envelope->priority == 0 && envelope->group.size == 0 && envelope->attributes.size == 0;
}

/* Appends it, without a newline. Check `out->failed` afterwards. */
void envelope_write(struct buffer *out, const struct envelope *envelope);

/* Takes a line that is one valid JSON value. Sets the first four fields, which live in `scratch`.
 */
enum status envelope_read(struct slice line, struct envelope *envelope, struct buffer *scratch,
                          struct error *error);

#endif
