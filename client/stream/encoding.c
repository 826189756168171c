#include "client/stream/encoding.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "common/text.h"

blockq_status encoding_find(struct encoding *encoding, const char *name, struct failure *failure)
{
    name = name != NULL ? name : CHARSET_UTF8;
    int cause =
        strlen(name) < ENCODING_NAME_SIZE ? charset_describe(name, &encoding->form) : ENOENT;
    if (cause == ENOENT) {
        return failure_set(failure, BLOCKQ_INVALID,
                           "unknown encoding '%s'; 'iconv -l' lists the names",
                           text_excerpt(slice_of(name)).text);
    }
    snprintf(encoding->name, sizeof encoding->name, "%s", name);
    return cause == 0 ? BLOCKQ_OK : failure_no_memory(failure);
}

const char *encoding_property(const blockq_reply *meta)
{
    const blockq_reply *property = blockq_reply_find(meta, PROPERTY_CHARSET);
    return blockq_reply_bytes(blockq_reply_find(property, "value"), NULL);
}

blockq_status conversion_open(struct conversion *conversion, const char *from, const char *to,
                              struct failure *failure)
{
    *conversion = (struct conversion){.from = from, .to = to};
    if (!transcoder_open(&conversion->transcoder, from, to)) {
        return failure_set(failure, BLOCKQ_INVALID, "cannot convert %s to %s", from, to);
    }
    conversion->transcoder.drops_mark = strcasecmp(from, CHARSET_UTF8) == 0;
    return BLOCKQ_OK;
}

void conversion_close(struct conversion *conversion)
{
    transcoder_close(&conversion->transcoder);
    buffer_free(&conversion->output);
}

static blockq_status refuse_text(const struct conversion *conversion, int cause,
                                 struct failure *failure)
{
    uint64_t offset = conversion->transcoder.offset;
    struct slice rest = buffer_slice(&conversion->transcoder.pending);
    uint32_t character = 0;
    if (cause == ENOMEM) {
        return failure_no_memory(failure);
    }
    if (cause == EINVAL) {
        return failure_set(failure, BLOCKQ_BAD_TEXT,
                           "the text ends inside a character of %s, at offset %" PRIu64,
                           conversion->from, offset);
    }
    if (strcasecmp(conversion->from, CHARSET_UTF8) == 0 && text_decode(rest, &character) > 0) {
        return failure_set(failure, BLOCKQ_BAD_TEXT,
                           "%s has no character U+%04" PRIX32 ", which is at offset %" PRIu64,
                           conversion->to, character, offset);
    }
    return failure_set(failure, BLOCKQ_BAD_TEXT,
                       "byte 0x%02x at offset %" PRIu64 " is not valid %s; is that the text's "
                       "real encoding?",
                       (unsigned char)rest.data[0], offset, conversion->from);
}

blockq_status conversion_feed(struct conversion *conversion, const struct slice *piece,
                              struct slice *converted, struct failure *failure)
{
    struct transcoder *transcoder = &conversion->transcoder;
    struct buffer *output = &conversion->output;
    if (!transcoder->is_open) {
        *converted = piece != NULL ? *piece : slice_at(NULL, 0);
        return BLOCKQ_OK;
    }

    /* A byte-order mark belongs to a text's encoding, and is not one of its characters. */
    bool may_give_mark = transcoder->offset == 0 && strcasecmp(conversion->to, CHARSET_UTF8) == 0;
    buffer_truncate(output, 0);
    int cause = piece != NULL ? transcoder_feed(transcoder, *piece, output)
                              : transcoder_end(transcoder, output);
    *converted = may_give_mark ? text_without_mark(buffer_slice(output)) : buffer_slice(output);
    return cause == 0 ? BLOCKQ_OK : refuse_text(conversion, cause, failure);
}
