#include "common/records/reader.h"

#include <errno.h>
#include <inttypes.h>

#include "common/bounds.h"
#include "common/records/guess.h"
#include "common/records/sniff.h"
#include "common/text.h"

/* A name does not tell, as each has many aliases. So it asks how the encoding writes LF. */
static enum text_width width_of(const char *encoding)
{
    static const struct slice LINE_ENDS[] = {
        [WIDTH_8_BITS] = {"\n", 1},
        [WIDTH_16_BITS_LITTLE] = {"\n\0", 2},
        [WIDTH_16_BITS_BIG] = {"\0\n", 2},
    };
    struct charset_form form = {0};
    charset_describe(encoding, &form);
    struct slice line_end = slice_at(form.line_end, form.line_end_size);

    enum text_width width = WIDTH_8_BITS;
    while (width < WIDTH_OTHER && !slice_equal(line_end, LINE_ENDS[width])) {
        width++;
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

/*
 * Appends what can be decoded so far. After a failure, `out` holds all that came before the bad
 * bytes. Text that is taken for UTF-8 is passed on unchecked.
 */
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

void reader_free(struct reader *reader)
{
    transcoder_close(&reader->decoder.transcoder);
    buffer_free(&reader->decoder.start);
    buffer_free(&reader->text);
    buffer_free(&reader->scratch);
    buffer_free(&reader->opening);
    csv_free(&reader->csv);
}

void reader_feed(struct reader *reader, struct slice chunk)
{
    buffer_consume(&reader->text, reader->start);
    reader->searched -= reader->start;
    reader->start = 0;
    reader->ended = chunk.size == 0;

    /* A failure waits in `flaw` until the records before it are out. */
    size_t start = reader->text.size;
    if (reader->format->is_text) {
        decode(&reader->decoder, chunk, &reader->text, &reader->flaw);
    } else {
        buffer_append(&reader->text, chunk.data, chunk.size);
    }
    if (reader->format->is_text && !reader->decoder.keeps_line_ends &&
        reader->format->id != FORMAT_CSV) {
        unify_line_ends(&reader->decoder, &reader->text, start);
    }
    if (reader->format->id == FORMAT_LINES) {
        struct slice added = slice_after(buffer_slice(&reader->text), start);
        buffer_append(&reader->opening, added.data,
                      smaller(added.size, GUESS_BYTES - reader->opening.size));
    }
    if (reader->text.failed) {
        error_no_memory(&reader->flaw.error);
    }
}

/* Moves `searched` to the next separator, or else to the end of the text. */
static bool find_separator(struct reader *reader)
{
    struct slice rest = slice_after(buffer_slice(&reader->text), reader->searched);
    const char *found = NULL;
    if (reader->format->id != FORMAT_WHOLE && rest.size > 0) {
        found = memchr(rest.data, reader->format->separator, rest.size);
    }
    reader->searched += found != NULL ? (size_t)(found - rest.data) : rest.size;
    return found != NULL;
}

/* Whether the bytes after the last separator are a piece. Even an empty file is a whole one. */
static bool is_last_piece(const struct reader *reader, struct slice rest)
{
    if (reader->format->id == FORMAT_WHOLE) {
        return reader->pieces == 0;
    }
    return format_trim(reader->format, &rest) && rest.size > 0;
}

static enum read_outcome next_piece(struct reader *reader, struct slice *piece)
{
    bool separated = find_separator(reader);
    *piece = slice_after(slice_at(reader->text.data, reader->searched), reader->start);

    if (piece->size > reader->format->piece_bytes_max) {
        reader->pieces++;
        reader->flaw.kind = FLAW_SIZE;
        error_set(&reader->flaw.error, STATUS_INVALID, "the record is above the limit of %zuMiB",
                  BLOCK_BYTES_MAX / MIB);
        return READ_FAILED;
    }
    if (separated) {
        reader->searched++;
    } else if (reader->flaw.error.status != STATUS_OK) {
        reader->pieces++;
        return READ_FAILED;
    } else if (!reader->ended) {
        return READ_NEEDS_INPUT;
    } else if (!is_last_piece(reader, *piece)) {
        return READ_END;
    }

    reader->pieces++;
    reader->start = reader->searched;
    return READ_RECORD;
}

/* A line of UTF-16 may well be valid UTF-8, so a NUL after a line also calls for a closer look. */
static bool decode_piece(struct reader *reader, struct slice *piece)
{
    struct slice line = *piece;
    struct slice rest = slice_after(buffer_slice(&reader->text), reader->start);
    bool valid = format_decode(reader->format, piece, &reader->envelope, &reader->scratch,
                               &reader->flaw) == STATUS_OK;
    bool is_suspect = !valid || (rest.size > 0 && rest.data[0] == '\0');

    if (is_suspect && reader->format->is_text && reader->pieces > 1 &&
        sniff_line_is_wide(line, rest)) {
        reader->flaw.kind = FLAW_OTHER;
        error_set(&reader->flaw.error, STATUS_INVALID,
                  "the text changes from %s to UTF-16, which has NUL bytes, " MIXED_ENCODINGS_HINT,
                  reader->decoder.encoding);
        return false;
    }
    return valid;
}

/* Counts a record that is to be passed over. */
static bool skips(struct reader *reader)
{
    bool is_skipped = reader->skip > 0;
    reader->skip -= is_skipped;
    return is_skipped;
}

static enum read_outcome next_delimited(struct reader *reader, struct slice *record)
{
    for (;;) {
        size_t start = reader->start;
        enum read_outcome outcome = next_piece(reader, record);
        if (outcome != READ_RECORD) {
            return outcome;
        }
        if (!format_trim(reader->format, record) || skips(reader)) {
            continue;
        }
        if (decode_piece(reader, record)) {
            return READ_RECORD;
        }
        reader->start = start;
        return READ_FAILED;
    }
}

static struct slice unread_text(const struct reader *reader)
{
    return slice_after(buffer_slice(&reader->text), reader->start);
}

static void leave_unread(struct reader *reader, size_t size)
{
    reader->start = reader->text.size - size;
    reader->searched = reader->start;
}

static bool has_flaw(const struct reader *reader)
{
    return reader->flaw.error.status != STATUS_OK;
}

static enum read_outcome next_row(struct reader *reader, struct slice *record)
{
    struct csv *csv = &reader->csv;
    struct slice text = unread_text(reader);
    struct slice row;
    bool at_end = reader->ended && !has_flaw(reader);
    enum read_outcome outcome;
    do {
        outcome = csv_next(csv, &text, at_end, &row, &reader->flaw);
    } while (outcome == READ_RECORD && skips(reader));

    reader->pieces = csv->line;
    leave_unread(reader, text.size);
    if (outcome == READ_NEEDS_INPUT && has_flaw(reader)) {
        reader->pieces = csv_last_line(csv, text);
        return READ_FAILED;
    }
    if (outcome == READ_RECORD && !csv_to_json(csv, &reader->scratch, &reader->flaw)) {
        leave_unread(reader, row.size + text.size);
        return READ_FAILED;
    }
    *record = buffer_slice(&reader->scratch);
    return outcome;
}

/* The position so many bytes into the unread text. */
static struct text_position position_after(const struct reader *reader, size_t size)
{
    struct text_position position = reader->position;
    struct slice text = slice_at(unread_text(reader).data, size);
    while (text.size > 0) {
        size_t before = text.size;
        size_t length = text_take_until(&text, '\n').size;
        position.line += length < before;
        position.byte = length < before ? 0 : position.byte + length;
    }
    return position;
}

static enum read_outcome take_element(struct reader *reader, struct slice *element)
{
    const struct json_array *array = &reader->array;
    struct slice before = unread_text(reader);
    struct slice text = before;
    bool at_end = reader->ended && !has_flaw(reader);
    enum read_outcome outcome = json_array_next(&reader->array, &text, at_end, element);
    if (outcome == READ_RECORD) {
        reader->pieces = position_after(reader, (size_t)(element->data - before.data)).line + 1;
    }
    reader->position = position_after(reader, before.size - text.size);
    leave_unread(reader, text.size);

    if (outcome == READ_FAILED) {
        struct text_position fault = position_after(reader, array->fault_offset);
        reader->pieces = fault.line + 1;
        flaw_set(&reader->flaw, array->kind, "cannot read the JSON array (byte %" PRIu64 ": %s)",
                 fault.byte + 1, array->fault);
    } else if (outcome == READ_NEEDS_INPUT && has_flaw(reader)) {
        reader->pieces = position_after(reader, text.size).line + 1;
        return READ_FAILED;
    }
    return outcome;
}

static enum read_outcome next_element(struct reader *reader, struct slice *record)
{
    enum read_outcome outcome;
    do {
        outcome = take_element(reader, record);
    } while (outcome == READ_RECORD && skips(reader));
    if (outcome != READ_RECORD) {
        return outcome;
    }

    buffer_truncate(&reader->scratch, 0);
    json_join_lines(*record, &reader->scratch);
    *record = buffer_slice(&reader->scratch);
    if (reader->scratch.failed) {
        error_no_memory(&reader->flaw.error);
        return READ_FAILED;
    }
    return READ_RECORD;
}

enum read_outcome reader_next(struct reader *reader, struct slice *record)
{
    switch (reader->format->id) {
    case FORMAT_CSV:
        return next_row(reader, record);
    case FORMAT_JSON:
        return next_element(reader, record);
    default:
        return next_delimited(reader, record);
    }
}

struct slice reader_rest(const struct reader *reader)
{
    if (reader->format->is_text && reader->decoder.encoding == NULL) {
        return buffer_slice(&reader->decoder.start);
    }
    return unread_text(reader);
}

enum format_id reader_guess_format(const struct reader *reader, const char *name)
{
    bool is_all = reader->ended && reader->opening.size < GUESS_BYTES;
    return guess_format(buffer_slice(&reader->opening), is_all, slice_of(name));
}
