#include "common/records/decoder.h"

#include <errno.h>

#include "common/charset.h"
#include "common/records/sniff.h"

void decoder_free(struct decoder *decoder)
{
    if (decoder->converts) {
        charset_close(decoder->converter);
    }
    buffer_free(&decoder->pending);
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

static enum status settle_encoding(struct decoder *decoder, struct flaw *flaw)
{
    struct slice start = buffer_slice(&decoder->pending);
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

    decoder->converts = charset_open(decoder->encoding, CHARSET_UTF8, &decoder->converter);
    if (!decoder->converts) {
        return error_system(&flaw->error, "cannot read %s", decoder->encoding);
    }
    decoder->mixture.width = width_of(decoder->encoding);
    return STATUS_OK;
}

/* The first `scanned` of the pending bytes were there at the last call. */
static enum status convert_pending(struct decoder *decoder, size_t scanned, bool at_end,
                                   struct buffer *out, struct flaw *flaw)
{
    struct slice all = buffer_slice(&decoder->pending);
    size_t size = scanned + mixture_scan(&decoder->mixture, slice_after(all, scanned));
    struct slice rest = slice_at(all.data, size);
    int cause = charset_convert(decoder->converter, &rest, out);
    if (cause == 0 && at_end) {
        cause = charset_convert(decoder->converter, NULL, out);
    }

    if (cause == EILSEQ) {
        flaw->kind = FLAW_ENCODING;
        return error_set(&flaw->error, STATUS_INVALID, "byte 0x%02x is not valid %s here",
                         (unsigned char)rest.data[0], decoder->encoding);
    }
    if (size < all.size || (at_end && mixture_shows_at_end(&decoder->mixture))) {
        return error_set(&flaw->error, STATUS_INVALID,
                         "the text changes from %s to another encoding, " MIXED_ENCODINGS_CURE,
                         decoder->encoding);
    }
    if (cause == EINVAL && at_end) {
        return error_set(&flaw->error, STATUS_INVALID,
                         "the input ends inside a character of %s; is it cut short?",
                         decoder->encoding);
    }
    buffer_consume(&decoder->pending, all.size - rest.size);
    return STATUS_OK;
}

static enum status transcode(struct decoder *decoder, struct slice chunk, struct buffer *out,
                             struct flaw *flaw)
{
    if (decoder->encoding != NULL && !decoder->converts) {
        buffer_append(out, chunk.data, chunk.size);
        return STATUS_OK;
    }

    bool at_end = chunk.size == 0;
    size_t scanned = decoder->converts ? decoder->pending.size : 0;
    buffer_append(&decoder->pending, chunk.data, chunk.size);
    if (decoder->pending.failed) {
        return error_no_memory(&flaw->error);
    }
    if (decoder->encoding == NULL) {
        if (!at_end && !sniff_has_enough(buffer_slice(&decoder->pending), decoder->named != NULL)) {
            return STATUS_OK;
        }
        if (settle_encoding(decoder, flaw) != STATUS_OK) {
            return flaw->error.status;
        }
    }

    if (decoder->converts) {
        return convert_pending(decoder, scanned, at_end, out, flaw);
    }
    buffer_append(out, decoder->pending.data, decoder->pending.size);
    buffer_free(&decoder->pending);
    return STATUS_OK;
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
    enum status status = transcode(decoder, chunk, out, flaw);
    if (!decoder->keeps_line_ends) {
        unify_line_ends(decoder, out, start);
    }
    return out->failed ? error_no_memory(&flaw->error) : status;
}
