#include "common/records/decoder.h"

#include <errno.h>

void decoder_free(struct decoder *decoder)
{
    transcoder_close(&decoder->transcoder);
    buffer_free(&decoder->start);
}

/* A name does not tell, as each has many aliases. So it asks how the encoding writes LF. */
static enum text_width width_of(const char *encoding)
{
    static const struct slice LINE_ENDS[] = {
        [WIDTH_8_BITS] = {"\n", 1},
        [WIDTH_16_BITS_LITTLE] = {"\n\0", 2},
        [WIDTH_16_BITS_BIG] = {"\0\n", 2},
    };
    enum text_width width = WIDTH_8_BITS;
    for (; width < WIDTH_OTHER; width++) {
        struct buffer text = {0};
        size_t position = 0;
        buffer_append(&text, LINE_ENDS[width].data, LINE_ENDS[width].size);
        bool is_line_end = charset_to_utf8(encoding, &text, &position) == 0 &&
                           slice_equal(buffer_slice(&text), slice_of("\n"));
        buffer_free(&text);
        if (is_line_end) {
            break;
        }
    }
    return width;
}

static enum status choose_encoding(struct decoder *decoder, struct flaw *flaw)
{
    struct slice start = buffer_slice(&decoder->start);
    const char *shown = sniff_encoding(start);
    const char *assumed = decoder->named != NULL ? decoder->named : CHARSET_UTF8;
    decoder->encoding = shown != NULL ? shown : assumed;
    if (sniff_binary(start) != NULL) {
        flaw->kind = FLAW_BINARY;
        return error_set(&flaw->error, STATUS_INVALID, "the input is not text, but %s",
                         sniff_binary(start));
    }
    if (strcasecmp(decoder->encoding, CHARSET_UTF8) == 0 ||
        strcasecmp(decoder->encoding, "UTF8") == 0) {
        return STATUS_OK;
    }

    if (!transcoder_open(&decoder->transcoder, decoder->encoding, CHARSET_UTF8)) {
        return error_system(&flaw->error, "cannot read %s", decoder->encoding);
    }
    decoder->mixture.width = width_of(decoder->encoding);
    return STATUS_OK;
}

static enum status convert(struct decoder *decoder, struct slice bytes, bool at_end,
                           struct buffer *out, struct flaw *flaw)
{
    struct transcoder *transcoder = &decoder->transcoder;
    if (!transcoder->is_open) {
        buffer_append(out, bytes.data, bytes.size);
        return STATUS_OK;
    }
    size_t size = mixture_scan(&decoder->mixture, bytes);
    int cause = transcoder_feed(transcoder, slice_at(bytes.data, size), out);
    if (cause == 0 && at_end) {
        cause = transcoder_end(transcoder, out);
    }

    if (cause == EILSEQ) {
        flaw->kind = FLAW_ENCODING;
        return error_set(&flaw->error, STATUS_INVALID, "byte 0x%02x is not valid %s here",
                         (unsigned char)transcoder->pending.data[0], decoder->encoding);
    }
    if (size < bytes.size || (at_end && mixture_shows_at_end(&decoder->mixture))) {
        return error_set(&flaw->error, STATUS_INVALID,
                         "the text changes from %s to another encoding, " MIXED_ENCODINGS_HINT,
                         decoder->encoding);
    }
    if (cause == EINVAL && at_end) {
        return error_set(&flaw->error, STATUS_INVALID,
                         "the input ends inside a character of %s; is it cut short?",
                         decoder->encoding);
    }
    return cause == ENOMEM ? error_no_memory(&flaw->error) : STATUS_OK;
}

static enum status decode(struct decoder *decoder, struct slice chunk, struct buffer *out,
                          struct flaw *flaw)
{
    bool at_end = chunk.size == 0;
    if (decoder->encoding != NULL) {
        return convert(decoder, chunk, at_end, out, flaw);
    }

    buffer_append(&decoder->start, chunk.data, chunk.size);
    if (decoder->start.failed) {
        return error_no_memory(&flaw->error);
    }
    if (!at_end && !sniff_has_enough(buffer_slice(&decoder->start), decoder->named != NULL)) {
        return STATUS_OK;
    }
    enum status status = choose_encoding(decoder, flaw);
    if (status == STATUS_OK) {
        status = convert(decoder, buffer_slice(&decoder->start), at_end, out, flaw);
    }
    buffer_free(&decoder->start);
    return status;
}

/* Rewrites CR and CRLF as LF, from `start` on. A CR ends its line without waiting for the LF. */
static void unify_line_ends(struct decoder *decoder, struct buffer *text, size_t start)
{
    if (start == text->size) {
        return;
    }
    char *to = text->data + start;
    const char *from = to;
    const char *end = text->data + text->size;

    while (from < end) {
        if (decoder->after_cr && *from == '\n') {
            from++;
        }
        const char *cr = memchr(from, '\r', (size_t)(end - from));
        size_t length = (size_t)((cr != NULL ? cr : end) - from);
        if (to != from) {
            memmove(to, from, length);
        }
        to += length;
        from += length;

        decoder->after_cr = cr != NULL;
        if (cr != NULL) {
            *to++ = '\n';
            from++;
        }
    }
    text->size = (size_t)(to - text->data);
}

enum status decoder_feed(struct decoder *decoder, struct slice chunk, struct buffer *out,
                         struct flaw *flaw)
{
    size_t start = out->size;
    enum status status = decode(decoder, chunk, out, flaw);
    if (!decoder->keeps_line_ends) {
        unify_line_ends(decoder, out, start);
    }
    return out->failed ? error_no_memory(&flaw->error) : status;
}
