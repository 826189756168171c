#include "client/stream/encoding.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "common/text.h"

static blockq_status refuse_name(const char *name, struct failure *failure)
{
    return failure_set(failure, BLOCKQ_INVALID, "unknown encoding '%s'; 'iconv -l' lists the names",
                       text_excerpt(slice_of(name)).text);
}

/* Returns how many bytes it added. */
static size_t convert_line_feed(struct converter converter, struct buffer *out)
{
    size_t start = out->size;
    struct slice line_feed = slice_of("\n");
    charset_convert(converter, &line_feed, out);
    return out->size - start;
}

blockq_status encoding_find(struct encoding *encoding, const char *name, struct failure *failure)
{
    name = name != NULL ? name : CHARSET_UTF8;
    struct converter converter;
    if (strlen(name) >= ENCODING_NAME_SIZE || !charset_open(CHARSET_UTF8, name, &converter)) {
        return refuse_name(name, failure);
    }

    /* If there is a mark, it comes out with the first of two line feeds. */
    struct buffer sample = {0};
    size_t first_size = convert_line_feed(converter, &sample);
    size_t second_size = convert_line_feed(converter, &sample);
    charset_close(converter);

    *encoding = (struct encoding){.has_mark = first_size > second_size};
    snprintf(encoding->name, sizeof encoding->name, "%s", name);
    if (second_size > 0 && second_size <= LINE_END_BYTES_MAX) {
        memcpy(encoding->line_end, sample.data + first_size, second_size);
        encoding->line_end_size = second_size;
    }
    blockq_status status = sample.failed ? failure_no_memory(failure) : BLOCKQ_OK;
    buffer_free(&sample);
    return status;
}

const char *encoding_property(const blockq_reply *meta)
{
    const blockq_reply *property = blockq_reply_find(meta, PROPERTY_CHARSET);
    return blockq_reply_bytes(blockq_reply_find(property, "value"), NULL);
}

blockq_status transcoder_open(struct transcoder *transcoder, const char *from, const char *to,
                              struct failure *failure)
{
    *transcoder = (struct transcoder){.from = from, .to = to};
    transcoder->is_open = charset_open(from, to, &transcoder->converter);
    if (!transcoder->is_open) {
        return failure_set(failure, BLOCKQ_INVALID, "cannot convert %s to %s", from, to);
    }
    return BLOCKQ_OK;
}

void transcoder_close(struct transcoder *transcoder)
{
    if (transcoder->is_open) {
        charset_close(transcoder->converter);
    }
    buffer_free(&transcoder->pending);
    buffer_free(&transcoder->output);
    *transcoder = (struct transcoder){0};
}

static blockq_status refuse_character(const struct transcoder *transcoder, struct slice rest,
                                      struct failure *failure)
{
    uint32_t character = 0;
    if (strcasecmp(transcoder->from, CHARSET_UTF8) == 0 && text_decode(rest, &character) > 0) {
        return failure_set(failure, BLOCKQ_BAD_TEXT,
                           "%s has no character U+%04" PRIX32 ", which is at offset %" PRIu64,
                           transcoder->to, character, transcoder->offset);
    }
    return failure_set(failure, BLOCKQ_BAD_TEXT,
                       "byte 0x%02x at offset %" PRIu64 " is not valid %s; is that the text's "
                       "real encoding?",
                       (unsigned char)rest.data[0], transcoder->offset, transcoder->from);
}

/* A byte-order mark belongs to a text's encoding, and is not one of its characters. */
static struct slice without_mark(const struct transcoder *transcoder, const char *encoding,
                                 struct slice text)
{
    bool has_mark = transcoder->offset == 0 && strcasecmp(encoding, CHARSET_UTF8) == 0 &&
                    slice_starts_with(text, slice_of(UTF8_MARK));
    return has_mark ? slice_after(text, strlen(UTF8_MARK)) : text;
}

blockq_status transcoder_feed(struct transcoder *transcoder, struct slice piece,
                              struct slice *converted, struct failure *failure)
{
    if (!transcoder->is_open) {
        *converted = piece;
        return BLOCKQ_OK;
    }
    struct buffer *pending = &transcoder->pending;
    buffer_append(pending, piece.data, piece.size);
    buffer_truncate(&transcoder->output, 0);

    struct slice rest = without_mark(transcoder, transcoder->from, buffer_slice(pending));
    int cause = charset_convert(transcoder->converter, &rest, &transcoder->output);
    *converted = without_mark(transcoder, transcoder->to, buffer_slice(&transcoder->output));
    transcoder->offset += pending->size - rest.size;

    if (cause == ENOMEM || pending->failed) {
        return failure_no_memory(failure);
    }
    if (cause == EILSEQ) {
        return refuse_character(transcoder, rest, failure);
    }
    buffer_consume(pending, pending->size - rest.size);
    return BLOCKQ_OK;
}

blockq_status transcoder_end(struct transcoder *transcoder, struct slice *converted,
                             struct failure *failure)
{
    *converted = slice_at(NULL, 0);
    if (!transcoder->is_open) {
        return BLOCKQ_OK;
    }
    if (transcoder->pending.size > 0) {
        return failure_set(failure, BLOCKQ_BAD_TEXT,
                           "the text ends inside a character of %s, at offset %" PRIu64,
                           transcoder->from, transcoder->offset);
    }
    buffer_truncate(&transcoder->output, 0);
    if (charset_convert(transcoder->converter, NULL, &transcoder->output) != 0) {
        return failure_no_memory(failure);
    }
    *converted = buffer_slice(&transcoder->output);
    return BLOCKQ_OK;
}
