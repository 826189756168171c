#include "broker/http/sqs/names.h"

#include <endian.h>

#include "common/bounds.h"
#include "common/text.h"

#define FIFO_SUFFIX   ".fifo"
#define ARN_BYTES_MAX 256

static struct slice without_suffix(struct slice name, const char *suffix)
{
    return slice_ends_with(name, slice_of(suffix)) ? slice_at(name.data, name.size - strlen(suffix))
                                                   : name;
}

bool is_queue_name(struct slice name)
{
    struct slice stem = without_suffix(name, FIFO_SUFFIX);
    return stem.size > 0 && name.size <= QUEUE_NAME_BYTES_MAX && text_is_made_of(stem, "-_");
}

bool is_reachable_name(struct slice name)
{
    return is_queue_name(without_suffix(name, DEAD_LETTER_SUFFIX));
}

bool is_fifo_name(struct slice name)
{
    return slice_ends_with(name, slice_of(FIFO_SUFFIX));
}

struct slice name_in_url(struct slice url)
{
    struct slice path = without_suffix(url, "/");
    if (memchr(path.data, ':', path.size) != NULL) {
        text_take_until(&path, '/');
        text_take_until(&path, '/');
        text_take_until(&path, '/');
    } else if (slice_starts_with(path, slice_of("/"))) {
        path = slice_after(path, 1);
    }

    /* The account number may be missing. */
    struct slice first = text_take_until(&path, '/');
    return path.size > 0 ? path : first;
}

struct slice name_in_arn(struct slice arn, const char *parameter, struct fault *fault)
{
    struct slice name = arn;
    bool is_valid = slice_equal(text_take_until(&name, ':'), slice_of("arn"));
    text_take_until(&name, ':'); /* the partition */
    is_valid = is_valid && slice_equal(text_take_until(&name, ':'), slice_of("sqs"));
    text_take_until(&name, ':'); /* the region */
    text_take_until(&name, ':'); /* the account */

    if (!is_valid || !is_reachable_name(name) || arn.size > ARN_BYTES_MAX ||
        !text_is_made_of(arn, ":-_.")) {
        fault_set(fault, FAULT_INVALID_VALUE,
                  "%s must be a queue's ARN, as in arn:aws:sqs:REGION:ACCOUNT:NAME, not '%s'",
                  parameter, text_excerpt(arn).text);
        return slice_of("");
    }
    return name;
}

void url_format(struct buffer *out, struct slice origin, struct slice name)
{
    buffer_format(out, "%.*s/" ACCOUNT_NUMBER "/%.*s", SLICE_ARGS(origin), SLICE_ARGS(name));
}

void arn_format(struct buffer *out, struct slice region, struct slice name)
{
    buffer_format(out, "arn:aws:sqs:%.*s:" ACCOUNT_NUMBER ":%.*s", SLICE_ARGS(region),
                  SLICE_ARGS(name));
}

struct uuid uuid_of(struct fingerprint bits)
{
    static const size_t GROUP_BYTES[] = {4, 2, 2, 2, 6};
    const uint64_t version_mask = 0xF000;
    const uint64_t version = 0x4000;
    const uint64_t variant = (uint64_t)1 << 63;
    uint64_t halves[] = {htobe64((bits.high & ~version_mask) | version),
                         htobe64(bits.low >> 2 | variant)};

    struct uuid uuid;
    const char *bytes = (const char *)halves;
    char *next = uuid.text;
    for (size_t i = 0; i < COUNT_OF(GROUP_BYTES); i++) {
        text_to_hex(slice_at(bytes, GROUP_BYTES[i]), next);
        bytes += GROUP_BYTES[i];
        next += 2 * GROUP_BYTES[i];
        *next++ = i + 1 < COUNT_OF(GROUP_BYTES) ? '-' : '\0';
    }
    return uuid;
}
