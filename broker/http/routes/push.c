/* The route that pushes. It splits the body into records, a step at a time. */
#include <inttypes.h>

#include "broker/http/exchange/command.h"
#include "broker/http/routes/handlers.h"
#include "common/base64.h"
#include "common/json_syntax.h"
#include "common/media_type.h"
#include "common/records/reader.h"

#define STEP_BYTES (256 * KIB)

#define AS_BYTES "send the body as one record of application/octet-stream"

static const char *const ADVICE[FLAW_KIND_COUNT] = {
    [FLAW_OTHER] = "",
    [FLAW_ENCODING] = "; name the charset, as in text/plain; charset=windows-1252, or " AS_BYTES,
    [FLAW_NUL] = ", which a line of text cannot; send the records as JSON, or " AS_BYTES,
    [FLAW_BINARY] = "; unpack it or export it as text, or " AS_BYTES,
    [FLAW_JSON] = "",
    [FLAW_SIZE] = "",
};

/* How far a push has got in splitting its body into records, a step at a time. */
struct split_body {
    struct excerpt charset;
    struct reader reader;
    size_t fed;    /* bytes of the body */
    size_t parsed; /* bytes of the reader's text, if that is JSON */

    struct buffer records; /* as values of encoder.h */
    uint64_t record_count;
    uint64_t record_bytes;
    bool is_complete;
};

/* Does one step. */
typedef void (*split_step)(struct exchange *exchange, struct split_body *split);

static void free_split(void *state)
{
    struct split_body *split = state;
    reader_free(&split->reader);
    buffer_free(&split->records);
}

static bool keep_record(struct exchange *exchange, struct split_body *split, struct slice record)
{
    value_append(&split->records, record);
    if (split->records.failed) {
        return problem_no_memory(&exchange->problem);
    }
    split->record_count++;
    split->record_bytes += record.size;
    return (split->record_count <= BLOCK_RECORDS_MAX && split->record_bytes <= BLOCK_BYTES_MAX) ||
           problem_set(&exchange->problem, HTTP_PAYLOAD_TOO_LARGE,
                       "a push holds at most %zu records and %zu MiB; send them in several",
                       BLOCK_RECORDS_MAX, BLOCK_BYTES_MAX / MIB);
}

static bool open_reader(struct exchange *exchange, struct split_body *split)
{
    struct slice declared =
        media_type_parse(exchange_header(exchange, HEADER_CONTENT_TYPE)).charset;
    split->reader.format = format_get(FORMAT_LINES);
    if (declared.size == 0) {
        return true;
    }
    split->charset = text_excerpt(declared);
    split->reader.decoder.named = split->charset.text;
    return charset_is_known(split->charset.text) ||
           problem_set(&exchange->problem, HTTP_UNSUPPORTED_MEDIA_TYPE,
                       "the charset '%s' is not known", split->charset.text);
}

/* Gives the reader the next part of the body, and after the last one, the end. */
static void feed_reader(struct exchange *exchange, struct split_body *split)
{
    struct slice part = slice_after(buffer_slice(&exchange->message.body), split->fed);
    part.size = smaller(part.size, STEP_BYTES);
    split->fed += part.size;
    reader_feed(&split->reader, part);
}

static void refuse_text(struct exchange *exchange, const struct split_body *split, uint64_t line)
{
    const struct flaw *flaw = &split->reader.flaw;
    if (flaw->error.status != STATUS_INVALID) {
        problem_from_error(&exchange->problem, &flaw->error);
        return;
    }
    problem_set(&exchange->problem,
                flaw->kind == FLAW_SIZE ? HTTP_PAYLOAD_TOO_LARGE : HTTP_BAD_REQUEST,
                "line %" PRIu64 ": %s%s", line, flaw->error.message, ADVICE[flaw->kind]);
}

static void split_lines(struct exchange *exchange, struct split_body *split)
{
    struct reader *reader = &split->reader;
    struct slice record;
    enum read_outcome outcome;
    feed_reader(exchange, split);
    do {
        outcome = reader_next(reader, &record);
    } while (outcome == READ_RECORD && keep_record(exchange, split, record));

    if (outcome == READ_FAILED) {
        refuse_text(exchange, split, reader->pieces);
    }
    split->is_complete = outcome == READ_END;
}

static struct slice take_valid_value(struct slice text, size_t *position)
{
    size_t start = *position;
    json_syntax_take(text, position);
    return slice_at(text.data + start, *position - start);
}

/* Takes valid JSON. It builds no tree, as Jansson cannot hold every valid object. */
static bool is_base64_object(struct slice value, struct slice *digits)
{
    size_t position = 0;
    if (!json_skip(value, &position, '{') || json_skip(value, &position, '}')) {
        return false;
    }
    struct slice key = take_valid_value(value, &position);
    json_skip(value, &position, ':');
    *digits = take_valid_value(value, &position);
    if (!json_skip(value, &position, '}')) {
        return false;
    }

    struct buffer name = {0};
    bool is_base64 =
        json_syntax_unquote(key, &name) && slice_equal(buffer_slice(&name), slice_of("base64"));
    buffer_free(&name);
    return is_base64;
}

/* Keeps the text of a string, or else the bytes that it has in base64. */
static bool keep_string(struct exchange *exchange, struct split_body *split, struct slice written,
                        bool is_base64)
{
    struct buffer text = {0};
    struct buffer bytes = {0};
    bool valid = written.data[0] == '"' && json_syntax_unquote(written, &text) &&
                 (!is_base64 || base64_decode(&bytes, buffer_slice(&text)));
    if (text.failed || bytes.failed) {
        valid = problem_no_memory(&exchange->problem);
    } else if (!valid) {
        problem_set(&exchange->problem, HTTP_BAD_REQUEST, "record %" PRIu64 ", counted from 0, %s",
                    split->record_count,
                    is_base64 ? "is not padded base64"
                              : "has half a surrogate pair, which has no form in UTF-8");
    }

    valid = valid && keep_record(exchange, split, buffer_slice(is_base64 ? &bytes : &text));
    buffer_free(&bytes);
    buffer_free(&text);
    return valid;
}

static bool keep_next_value(struct exchange *exchange, struct split_body *split, struct slice text,
                            size_t *position)
{
    size_t start = *position;
    if (!json_take(text, position, &exchange->problem)) {
        return false;
    }
    struct slice written = slice_at(text.data + start, *position - start);
    struct slice digits;
    if (written.data[0] == '"') {
        return keep_string(exchange, split, written, false);
    }
    return is_base64_object(written, &digits) ? keep_string(exchange, split, digits, true)
                                              : keep_record(exchange, split, written);
}

/* Returns whether the array has ended. */
static bool keep_elements(struct exchange *exchange, struct split_body *split, struct slice text,
                          size_t *position)
{
    size_t step_end = *position + STEP_BYTES;
    if (split->record_count == 0 && json_skip(text, position, ']')) {
        return true;
    }
    while (*position < step_end && keep_next_value(exchange, split, text, position)) {
        if (!json_skip(text, position, ',')) {
            return json_skip(text, position, ']') ||
                   problem_set(&exchange->problem, HTTP_BAD_REQUEST,
                               "the body is not valid JSON at byte %zu: ',' or ']' expected",
                               *position);
        }
        if (slice_starts_with(slice_after(text, *position), slice_of("]"))) {
            return problem_set(&exchange->problem, HTTP_BAD_REQUEST,
                               "the body is not valid JSON at byte %zu: " JSON_TRAILING_COMMA,
                               *position);
        }
    }
    return false;
}

/* Returns whether the whole body is in the reader's text. */
static bool decode_json(struct exchange *exchange, struct split_body *split)
{
    struct reader *reader = &split->reader;
    if (reader->ended) {
        return true;
    }
    reader->decoder.keeps_line_ends = true;
    feed_reader(exchange, split);

    struct slice text = text_without_mark(buffer_slice(&reader->text));
    if (reader->flaw.error.status != STATUS_OK) {
        uint64_t line = 1;
        for (size_t i = 0; i < text.size; i++) {
            line += text.data[i] == '\n' ? 1 : 0;
        }
        refuse_text(exchange, split, line);
        return false;
    }
    return (reader->ended || text.size > JSON_BYTES_MAX) &&
           json_check_size(text, &exchange->problem);
}

static void split_json(struct exchange *exchange, struct split_body *split)
{
    if (!decode_json(exchange, split)) {
        return;
    }
    struct slice text = text_without_mark(buffer_slice(&split->reader.text));
    size_t *position = &split->parsed;
    bool is_array = *position > 0 || json_skip(text, position, '[');
    bool has_ended = is_array ? keep_elements(exchange, split, text, position)
                              : keep_next_value(exchange, split, text, position);
    split->is_complete = has_ended && json_check_end(text, *position, &exchange->problem);
}

/* NULL for a body that is one record, and after a failure. */
static split_step choose_step(struct exchange *exchange)
{
    struct media_type type = media_type_parse(exchange_header(exchange, HEADER_CONTENT_TYPE));
    bool is_lines = slice_is_word(type.essence, "text/plain") || media_type_is_json_lines(type);
    struct slice format = slice_of(is_lines ? "lines" : media_type_is_json(type) ? "json" : "raw");
    fields_find(&exchange->parameters, "format", &format);

    if (slice_is_word(format, "lines")) {
        return split_lines;
    }
    if (slice_is_word(format, "json")) {
        return split_json;
    }
    if (!slice_is_word(format, "raw")) {
        problem_set(&exchange->problem, HTTP_BAD_REQUEST,
                    "'format' must be lines, json or raw, not '%s'", text_excerpt(format).text);
    }
    return NULL;
}

/* Returns whether all records are kept. A short body needs no second step for its end. */
static bool split_some(struct exchange *exchange, struct split_body *split, split_step step)
{
    if (split->is_complete) {
        return true;
    }
    if (split->reader.format == NULL && !open_reader(exchange, split)) {
        return false;
    }
    do {
        step(exchange, split);
    } while (exchange_can_continue(exchange) && !split->reader.ended &&
             split->fed == exchange->message.body.size);

    return split->is_complete &&
           (split->record_count > 0 ||
            problem_set(&exchange->problem, HTTP_BAD_REQUEST, "the body holds no record"));
}

void serve_push(struct exchange *exchange)
{
    split_step step = choose_step(exchange);
    struct split_body *split = NULL;
    if (step != NULL) {
        split = exchange_state(exchange, sizeof *split, free_split);
        if (split == NULL) {
            return;
        }
        bool is_complete = split_some(exchange, split, step);
        exchange->task_bytes = split->records.capacity + split->reader.text.capacity;
        if (!is_complete) {
            return;
        }
    }

    command_begin_route(exchange);
    command_add_keyword(exchange, "RECORDS");
    if (split != NULL) {
        for (struct slice rest = buffer_slice(&split->records); rest.size > 0;) {
            command_add(exchange, NULL, value_take(&rest));
        }
    } else {
        command_add(exchange, NULL, buffer_slice(&exchange->message.body));
    }
    command_respond(exchange);
}
