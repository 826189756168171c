/*
 * The client's reply scanner and its trees. An input is a choice of size, a choice of pieces, and a
 * stream. Every tree must say what its bytes say, no whole reply may be held back, and the stream
 * must end the same way whole and in pieces.
 */
#include "client/wire/reply.h"
#include "common/resp.h"
#include "common/text.h"
#include "tests/fuzz/fuzz.h"

#define DEPTH_ALLOWED 16
#define LARGE_CHOICE  'L'

struct reading {
    struct scanner scanner;
    struct slice unmatched; /* the stream, from the first reply that is not out yet */
    blockq_status status;
};

static struct resp_item take_item(struct slice *wire)
{
    struct resp_item item;
    require(resp_read(*wire, &item) == RESP_COMPLETE);
    input_take(wire, item.size);
    return item;
}

static void match(const blockq_reply *reply, struct slice *wire);

static void match_key(const blockq_reply *map, size_t index, struct slice *wire)
{
    const char *key = blockq_reply_key(map, index);
    struct slice bytes = input_take(wire, measure_reply(*wire).size);
    struct resp_item item = take_item(&bytes);
    if (item.text.data == NULL) {
        require(key == NULL);
        return;
    }
    require(key != NULL && slice_equal(slice_at(key, item.text.size), item.text));
    require(blockq_reply_find(map, key) != NULL);
}

static void match_aggregate(const blockq_reply *reply, struct resp_item item, struct slice *wire)
{
    bool is_map = item.type == RESP_MAP;
    size_t count = blockq_reply_count(reply);
    require(blockq_reply_type(reply) == (is_map ? BLOCKQ_TYPE_MAP : BLOCKQ_TYPE_ARRAY));
    require(count == (size_t)item.number);

    for (size_t i = 0; i < count; i++) {
        if (is_map) {
            match_key(reply, i, wire);
        }
        match(blockq_reply_element(reply, i), wire);
    }
    require(blockq_reply_element(reply, count) == NULL && blockq_reply_key(reply, count) == NULL);
}

static void match(const blockq_reply *reply, struct slice *wire)
{
    struct resp_item item = take_item(wire);
    size_t size = 0;
    const char *bytes = blockq_reply_bytes(reply, &size);
    int64_t integer = blockq_reply_integer(reply);

    switch (item.type) {
    case RESP_NULL:
        require(reply != NULL && blockq_reply_type(reply) == BLOCKQ_TYPE_NULL);
        break;
    case RESP_INTEGER:
        require(blockq_reply_type(reply) == BLOCKQ_TYPE_INTEGER && integer == item.number);
        break;
    case RESP_ARRAY:
    case RESP_MAP:
        match_aggregate(reply, item, wire);
        break;
    default:
        require(bytes != NULL && slice_equal(slice_at(bytes, size), item.text));
        require(bytes[size] == '\0' && integer >= 0);
        break;
    }
}

static void take_replies(struct reading *reading)
{
    for (;;) {
        blockq_reply *reply = NULL;
        struct failure failure;
        reading->status = scanner_take(&reading->scanner, &reply, &failure);
        if (reading->status == BLOCKQ_AGAIN) {
            return;
        }

        /* The peer chose the text, and a terminal may show it. */
        require(reply != NULL || text_is_printable(slice_of(failure.message)));
        if (reading->status != BLOCKQ_OK) {
            return;
        }

        if (reply == NULL) {
            require(take_item(&reading->unmatched).type == RESP_ERROR);
            require(failure.status != BLOCKQ_OK && failure.status < BLOCKQ_UNREACHABLE);
        } else {
            match(reply, &reading->unmatched);
        }
        blockq_reply_free(reply);
    }
}

static void feed(struct reading *reading, struct slice bytes)
{
    while (bytes.size > 0 && reading->status == BLOCKQ_AGAIN) {
        struct slice piece = input_take(&bytes, SCANNER_ROOM_BYTES);
        char *room = scanner_room(&reading->scanner);
        require(room != NULL);
        memcpy(room, piece.data, piece.size);
        scanner_add(&reading->scanner, piece.size);
        take_replies(reading);
    }
}

/* The first `uncut` bytes come as fast as they can. Only the outcome of the result is of use. */
static struct reading read_stream(struct slice stream, size_t uncut, struct fragmenter fragmenter)
{
    struct reading reading = {.unmatched = stream, .status = BLOCKQ_AGAIN};
    feed(&reading, input_take(&stream, uncut));
    while (stream.size > 0) {
        feed(&reading, fragmenter_take(&fragmenter, &stream));
    }

    struct reply_extent left = measure_reply(reading.unmatched);
    if (reading.status == BLOCKQ_AGAIN) {
        require(left.size == 0);
        require(scanner_is_empty(&reading.scanner) == (reading.unmatched.size == 0));
    } else {
        require(reading.status == BLOCKQ_PROTOCOL);
        require(left.size == 0 || left.aggregates > DEPTH_ALLOWED);
    }
    scanner_free(&reading.scanner);
    return reading;
}

/* A large reply, and most of another, which can use the memory of the first. */
static void begin_large(struct buffer *stream)
{
    for (size_t elements = 1; elements <= 2; elements++) {
        size_t size = 2 * SCANNER_ROOM_BYTES / elements;
        resp_write_array(stream, elements);
        char *bytes = resp_write_bulk_space(stream, size);
        require(bytes != NULL);
        memset(bytes, 'x', size);
    }
}

static void run(void *state, struct slice input)
{
    (void)state;
    struct buffer stream = {0};
    if (input_take_byte(&input) == LARGE_CHOICE) {
        begin_large(&stream);
    }
    struct fragmenter fragmenter = fragmenter_choose(input_take_byte(&input));
    size_t uncut = stream.size;
    buffer_append(&stream, input.data, input.size);
    require(!stream.failed);

    struct reading whole = read_stream(buffer_slice(&stream), stream.size, fragmenter);
    struct reading in_pieces = read_stream(buffer_slice(&stream), uncut, fragmenter);
    require(whole.status == in_pieces.status);
    require(whole.unmatched.size == in_pieces.unmatched.size);
    buffer_free(&stream);
}

static void add_seeds(const struct seeds *seeds)
{
    static const char *const STREAMS[] = {
        "+OK\r\n:-7\r\n$-1\r\n_\r\n*-1\r\n-STALE the lease has ended\r\n-odd \x1b\r\n",
        "%2\r\n$2\r\nid\r\n$2\r\n17\r\n$7\r\nrecords\r\n*2\r\n$1\r\na\r\n_\r\n",
        "*2\r\n-ERR inside\r\n%1\r\n*0\r\n:9223372036854775807\r\n*16777215\r\n",
        ("*1\r\n*1\r\n*1\r\n*1\r\n*1\r\n*1\r\n*1\r\n*1\r\n"
         "*1\r\n*1\r\n*1\r\n*1\r\n*1\r\n*1\r\n*1\r\n*1\r\n+deep\r\n$268435456\r\n"),
    };
    for (size_t i = 0; i < COUNT_OF(STREAMS); i++) {
        seeds_add(seeds, (struct slice)LITERAL("\0\0"), slice_of(STREAMS[i]));
    }
    const char large[] = {LARGE_CHOICE, 7};
    seeds_add(seeds, slice_at(large, sizeof large), slice_of(STREAMS[0]));
}

const struct target REPLIES_TARGET = {.name = "replies", .add_seeds = add_seeds, .run = run};
