#include "broker/call/request.h"

#include "common/bounds.h"
#include "common/resp.h"
#include "common/text.h"

#define KEEP_BYTES (32 * KIB)

/* A word's place in the input, which stays true when the input moves. */
struct span {
    uint32_t start;
    uint32_t size;
};

static enum request_outcome refuse_malformed(struct slice input, struct error *error)
{
    error_set(error, STATUS_ERR, "protocol error: expected a RESP array of bulk strings at '%s'",
              text_excerpt(input).text);
    return REQUEST_REFUSED;
}

static enum request_outcome refuse_size(size_t limit, const char *unit,
                                        const struct request_limits *limits, struct error *error)
{
    error_set(error, STATUS_TOOBIG, "the request has more than %zu %s; %s", limit, unit,
              limits->advice);
    return REQUEST_REFUSED;
}

static void add_span(struct request_parser *parser, size_t start, size_t size)
{
    struct span span = {.start = (uint32_t)start, .size = (uint32_t)size};
    buffer_append(&parser->spans, &span, sizeof span);
}

static bool is_blank(char byte)
{
    return byte == ' ' || byte == '\t' || byte == '\r' || byte == '\n';
}

static enum request_outcome parse_line(struct request_parser *parser, struct slice input,
                                       struct error *error)
{
    const char *newline = memchr(input.data, '\n', smaller(input.size, RESP_LINE_BYTES_MAX));
    if (newline == NULL) {
        return input.size < RESP_LINE_BYTES_MAX ? REQUEST_PARTIAL : refuse_malformed(input, error);
    }

    size_t start = 0;
    parser->position = (size_t)(newline - input.data) + 1;
    for (size_t i = 0; i < parser->position; i++) {
        if (is_blank(input.data[i])) {
            if (i > start) {
                add_span(parser, start, i - start);
            }
            start = i + 1;
        }
    }
    return REQUEST_COMPLETE;
}

static enum request_outcome parse_start(struct request_parser *parser, struct slice input,
                                        const struct request_limits *limits, struct error *error)
{
    if (input.size == 0) {
        return REQUEST_PARTIAL;
    }
    if (input.data[0] != RESP_ARRAY) {
        return parse_line(parser, input, error);
    }

    struct resp_item array;
    enum resp_outcome outcome = resp_read(input, &array);
    if (outcome == RESP_PARTIAL) {
        return REQUEST_PARTIAL;
    }
    if (outcome == RESP_MALFORMED || array.type != RESP_ARRAY) {
        return refuse_malformed(input, error);
    }
    if ((uint64_t)array.number > limits->words) {
        return refuse_size(limits->words, "arguments", limits, error);
    }

    parser->position = array.size;
    parser->words_left = (size_t)array.number;
    return REQUEST_COMPLETE;
}

static enum request_outcome parse_word(struct request_parser *parser, struct slice input,
                                       const struct request_limits *limits, struct error *error)
{
    struct slice rest = slice_after(input, parser->position);
    struct resp_item bulk;
    enum resp_outcome outcome = resp_read(rest, &bulk);

    /* The length comes first, so that the refusal is the same however much has arrived. */
    if (bulk.type == RESP_BULK && bulk.number >= 0 &&
        ((uint64_t)bulk.number > limits->bytes || parser->position + bulk.size > limits->bytes)) {
        return refuse_size(limits->bytes, "bytes", limits, error);
    }
    if (outcome == RESP_MALFORMED || (bulk.size > 0 && bulk.type != RESP_BULK)) {
        return refuse_malformed(rest, error);
    }
    parser->word_bytes = outcome == RESP_PARTIAL ? bulk.size : 0;
    if (outcome == RESP_PARTIAL) {
        return REQUEST_PARTIAL;
    }

    add_span(parser, (size_t)(bulk.text.data - input.data), bulk.text.size);
    parser->position += bulk.size;
    parser->words_left--;
    return REQUEST_COMPLETE;
}

static enum request_outcome assemble(struct request_parser *parser, struct slice input,
                                     struct request *request, struct error *error)
{
    const struct span *spans = (const void *)parser->spans.data;
    request->count = parser->spans.size / sizeof *spans;
    request->words = (void *)buffer_reserve(&parser->words, request->count * sizeof(struct slice));
    request->raw = slice_at(input.data, parser->position);
    if (request->words == NULL || parser->spans.failed) {
        error_no_memory(error);
        return REQUEST_REFUSED;
    }

    for (size_t i = 0; i < request->count; i++) {
        request->words[i] = slice_at(input.data + spans[i].start, spans[i].size);
    }
    return REQUEST_COMPLETE;
}

enum request_outcome request_parse(struct request_parser *parser, struct slice input,
                                   const struct request_limits *limits, struct request *request,
                                   struct error *error)
{
    enum request_outcome outcome = REQUEST_COMPLETE;
    if (parser->position == 0) {
        outcome = parse_start(parser, input, limits, error);
    }
    while (outcome == REQUEST_COMPLETE && parser->words_left > 0) {
        outcome = parse_word(parser, input, limits, error);
    }
    return outcome == REQUEST_COMPLETE ? assemble(parser, input, request, error) : outcome;
}

size_t request_expected_bytes(const struct request_parser *parser)
{
    if (parser->words_left == 0) {
        return parser->position;
    }
    size_t bytes = parser->position + parser->word_bytes;
    size_t words = parser->spans.size / sizeof(struct span) + 1;
    uint64_t rest = (uint64_t)(bytes / words) * (parser->words_left - 1);
    return smaller(bytes + rest, REQUEST_WIRE_BYTES_MAX);
}

void request_next(struct request_parser *parser)
{
    parser->position = 0;
    parser->words_left = 0;
    buffer_reset(&parser->spans, KEEP_BYTES);
    buffer_reset(&parser->words, KEEP_BYTES);
}

void request_parser_free(struct request_parser *parser)
{
    buffer_free(&parser->words);
    buffer_free(&parser->spans);
}
