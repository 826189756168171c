/*
 * The broker's request parser. An input is a choice of limits, a choice of pieces, and a stream.
 * The stream must give the same requests whole and in pieces, each must say what its bytes say,
 * and the limits must hold.
 */
#include <stdlib.h>

#include "broker/call/request.h"
#include "common/bounds.h"
#include "common/resp.h"
#include "tests/fuzz/fuzz.h"

static const struct request_limits LIMITS[] = {
    {.bytes = REQUEST_WIRE_BYTES_MAX, .words = REQUEST_ARGUMENTS_MAX, .advice = ""},
    {.bytes = 4 * KIB, .words = 16, .advice = ""},
    {.bytes = 48, .words = 3, .advice = ""},
};

static void encode(struct buffer *out, const struct request *request)
{
    resp_write_array(out, request->count);
    for (size_t i = 0; i < request->count; i++) {
        resp_write_bulk(out, request->words[i]);
    }
    require(!out->failed);
}

/* Only needless zeros in its numbers can make an array differ from its encoding, and longer. */
static void check_array(const struct request *request, struct slice encoded,
                        const struct request_limits *limits)
{
    require(request->count <= limits->words);
    require(request->count == 0 || request->raw.size <= limits->bytes);
    require(request->raw.size > encoded.size || slice_equal(request->raw, encoded));
}

static size_t count_leading(struct slice text, bool blank)
{
    size_t count = 0;
    while (count < text.size &&
           (text.data[count] != '\0' && strchr(" \t\r\n", text.data[count]) != NULL) == blank) {
        count++;
    }
    return count;
}

static void check_line(const struct request *request)
{
    struct slice rest = request->raw;
    require(rest.size <= RESP_LINE_BYTES_MAX);
    require(memchr(rest.data, '\n', rest.size) == rest.data + rest.size - 1);

    for (size_t i = 0; i < request->count; i++) {
        input_take(&rest, count_leading(rest, true));
        require(rest.size > 0);
        require(slice_equal(request->words[i], input_take(&rest, count_leading(rest, false))));
    }
    require(count_leading(rest, true) == rest.size);
}

/* Writes down the requests that have arrived, and takes them off. False after a refusal. */
static bool parse_arrived(struct request_parser *parser, struct slice *arrived,
                          const struct request_limits *limits, struct buffer *transcript)
{
    for (;;) {
        struct request request;
        struct error error;
        enum request_outcome outcome = request_parse(parser, *arrived, limits, &request, &error);
        if (outcome == REQUEST_PARTIAL) {
            require(arrived->size < limits->bytes + 2 * (size_t)RESP_LINE_BYTES_MAX);
            return true;
        }
        if (outcome == REQUEST_REFUSED) {
            require(error.status == STATUS_ERR || error.status == STATUS_TOOBIG);
            resp_write_simple(transcript, status_word(error.status));
            return false;
        }

        /* A request that waits is parsed again, and must be the same. */
        size_t size = request.raw.size;
        require(request_parse(parser, *arrived, limits, &request, &error) == REQUEST_COMPLETE);
        require(request.raw.data == arrived->data && request.raw.size == size);
        require(size > 0 && size <= arrived->size);

        size_t start = transcript->size;
        encode(transcript, &request);
        if (request.raw.data[0] == RESP_ARRAY) {
            check_array(&request, slice_after(buffer_slice(transcript), start), limits);
        } else {
            check_line(&request);
        }
        resp_write_integer(transcript, size);
        input_take(arrived, size);
        request_next(parser);
    }
}

/* The input moves with each piece, as a connection's buffer may. */
static struct buffer parse_stream(struct slice stream, struct fragmenter fragmenter,
                                  const struct request_limits *limits)
{
    struct request_parser parser = {0};
    struct buffer transcript = {0};
    size_t held = 0;

    for (bool open = true; open && stream.size > 0;) {
        struct slice piece = fragmenter_take(&fragmenter, &stream);
        char *copy = input_copy(slice_at(piece.data - held, held + piece.size));
        struct slice arrived = slice_at(copy, held + piece.size);
        open = parse_arrived(&parser, &arrived, limits, &transcript);
        held = arrived.size;
        free(copy);
    }
    request_parser_free(&parser);
    return transcript;
}

/* Any bytes can be a word. */
static void check_round_trip(struct slice word)
{
    struct request_parser parser = {0};
    struct buffer wire = {0};
    struct request request;
    struct error error;

    encode(&wire, &(struct request){.words = &word, .count = 1});
    require(request_parse(&parser, buffer_slice(&wire), &LIMITS[0], &request, &error) ==
            REQUEST_COMPLETE);
    require(request.count == 1 && slice_equal(request.words[0], word));
    request_parser_free(&parser);
    buffer_free(&wire);
}

static void run(void *state, struct slice input)
{
    (void)state;
    const struct request_limits *limits = &LIMITS[input_take_byte(&input) % COUNT_OF(LIMITS)];
    struct fragmenter fragmenter = fragmenter_choose(input_take_byte(&input));

    struct buffer whole = parse_stream(input, (struct fragmenter){0}, limits);
    struct buffer in_pieces = parse_stream(input, fragmenter, limits);
    require(slice_equal(buffer_slice(&whole), buffer_slice(&in_pieces)));
    buffer_free(&in_pieces);
    buffer_free(&whole);

    check_round_trip(input);
}

static void add_seeds(const struct seeds *seeds)
{
    static const char *const STREAMS[] = {
        "*4\r\n$10\r\nQUEUE.PUSH\r\n$1\r\nq\r\n$7\r\nRECORDS\r\n$0\r\n\r\n*1\r\n$4\r\nPING\r\n",
        "*2\r\n$4\r\nECHO\r\n$000000004\r\na\r\nb\r\n*0\r\n",
        "PING\r\n\r\n ECHO\ttext \n*1\r\n$-1\r\n",
        "*1\r\n$9223372036854775807\r\n",
    };
    for (size_t limit = 0; limit < COUNT_OF(LIMITS); limit++) {
        for (size_t i = 0; i < COUNT_OF(STREAMS); i++) {
            const char choices[] = {(char)limit, (char)i};
            seeds_add(seeds, slice_at(choices, sizeof choices), slice_of(STREAMS[i]));
        }
    }

    char longest[RESP_LINE_BYTES_MAX];
    memset(longest, 'x', sizeof longest);
    longest[sizeof longest - 1] = '\n';
    seeds_add(seeds, (struct slice)LITERAL("\0\x3f"), slice_at(longest, sizeof longest));
}

const struct target REQUESTS_TARGET = {.name = "requests", .add_seeds = add_seeds, .run = run};
