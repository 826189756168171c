#include "common/records/reader.h"

#include "common/bounds.h"
#include "common/records/sniff.h"

void reader_free(struct reader *reader)
{
    decoder_free(&reader->decoder);
    buffer_free(&reader->text);
    buffer_free(&reader->scratch);
}

void reader_feed(struct reader *reader, struct slice chunk)
{
    buffer_consume(&reader->text, reader->start);
    reader->searched -= reader->start;
    reader->start = 0;
    reader->ended = chunk.size == 0;

    /* A failure waits in `flaw` until the records before it are out. */
    if (reader->format->is_text) {
        decoder_feed(&reader->decoder, chunk, &reader->text, &reader->flaw);
        return;
    }
    buffer_append(&reader->text, chunk.data, chunk.size);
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
    bool valid = format_decode(reader->format, piece, &reader->scratch, &reader->flaw) == STATUS_OK;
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

enum read_outcome reader_next(struct reader *reader, struct slice *record)
{
    for (;;) {
        size_t start = reader->start;
        enum read_outcome outcome = next_piece(reader, record);
        if (outcome != READ_RECORD) {
            return outcome;
        }
        if (!format_trim(reader->format, record)) {
            continue;
        }
        if (reader->skip > 0) {
            reader->skip--;
            continue;
        }
        if (decode_piece(reader, record)) {
            return READ_RECORD;
        }
        reader->start = start;
        return READ_FAILED;
    }
}

struct slice reader_rest(const struct reader *reader)
{
    if (reader->format->is_text && reader->decoder.encoding == NULL) {
        return buffer_slice(&reader->decoder.start);
    }
    return slice_after(buffer_slice(&reader->text), reader->start);
}
