/*
 * The input of `blockq push`. An input is a format, an encoding, records to skip, a choice of
 * pieces, for CSV a layout, and a file. The file must read the same whole and in pieces, and in
 * each encoding that a mark can select, and whatever can be written must read back.
 */
#include <stdlib.h>

#include "common/charset.h"
#include "common/records/reader.h"
#include "common/resp.h"
#include "common/text.h"
#include "tests/fuzz/fuzz.h"

#define SKIP_MAX 2
#define MARK     "\xEF\xBB\xBF"

/* The last three have two-byte characters, shift states, and letters that iconv holds back. */
static const char *const ENCODINGS[] = {
    NULL,           "UTF-8",     "UTF-16LE",    "UTF-16BE",     "UTF-32BE",
    "windows-1252", "SHIFT_JIS", "ISO-2022-JP", "windows-1258",
};

static const char *const MARKED_ENCODINGS[] = {"UTF-16LE", "UTF-16BE", "UTF-32LE", "UTF-32BE"};

static const struct csv_layout LAYOUTS[] = {
    {0},
    {.separator = ';'},
    {.header_line = 2},
    {.separator = ',', .header_line = 1},
};

struct result {
    struct buffer records; /* as bulk strings */
    enum read_outcome outcome;
    uint64_t pieces;
    const char *encoding;
    bool is_mixed; /* refused as text that changes its encoding */
};

static void check_record(const struct format *format, struct slice record)
{
    if (format->id == FORMAT_LINES || format_for_writing(format->id) == FORMAT_JSONL) {
        require(record.size > 0 && text_is_utf8(record));
        require(memchr(record.data, '\r', record.size) == NULL);
        require(memchr(record.data, '\0', record.size) == NULL);
    }
}

static struct result read_file(struct reader reader, struct slice file,
                               struct fragmenter fragmenter)
{
    struct result result = {.outcome = READ_NEEDS_INPUT};
    while (result.outcome == READ_NEEDS_INPUT) {
        require(!reader.ended);
        struct slice piece = fragmenter_take(&fragmenter, &file);
        char *copy = input_copy(piece);
        reader_feed(&reader, slice_at(copy, piece.size));
        free(copy);

        struct slice record;
        while ((result.outcome = reader_next(&reader, &record)) == READ_RECORD) {
            check_record(reader.format, record);
            resp_write_bulk(&result.records, record);
        }
    }

    require(result.outcome == READ_END ? reader.ended : reader.flaw.error.status == STATUS_INVALID);
    require(!result.records.failed);
    result.pieces = reader.pieces;
    result.encoding = reader.decoder.encoding;
    result.is_mixed = strstr(reader.flaw.error.message, MIXED_ENCODINGS_HINT) != NULL;
    require(reader_guess_format(&reader, "input") < FORMAT_COUNT);
    reader_free(&reader);
    return result;
}

static void require_same(const struct result *a, const struct result *b)
{
    require(slice_equal(buffer_slice(&a->records), buffer_slice(&b->records)));
    require(a->outcome == b->outcome && a->pieces == b->pieces);
}

/* UTF-16 without a mark is a guess from what has arrived, so only NULs make the pieces matter. */
static void check_pieces(struct reader reader, struct slice file, struct fragmenter fragmenter,
                         const struct result *whole)
{
    struct result cut = read_file(reader, file, fragmenter);
    if (!reader.format->is_text || file.size == 0 || memchr(file.data, '\0', file.size) == NULL ||
        (cut.outcome == READ_END && whole->outcome == READ_END &&
         strcmp(cut.encoding, whole->encoding) == 0)) {
        require_same(&cut, whole);
    }
    buffer_free(&cut.records);
}

static void check_marked(struct reader reader, struct slice text, struct fragmenter fragmenter,
                         const char *encoding)
{
    struct buffer narrow = {0};
    struct buffer wide = {0};
    struct converter converter;
    buffer_append(&narrow, MARK, sizeof MARK - 1);
    buffer_append(&narrow, text.data, text.size);

    struct slice rest = buffer_slice(&narrow);
    require(charset_open(CHARSET_UTF8, encoding, &converter));
    require(charset_convert(converter, &rest, &wide) == 0);
    charset_close(converter);

    struct result expected = read_file(reader, buffer_slice(&narrow), (struct fragmenter){0});
    struct result found = read_file(reader, buffer_slice(&wide), fragmenter);
    if (found.is_mixed) {
        require(slice_starts_with(buffer_slice(&expected.records), buffer_slice(&found.records)) ||
                expected.is_mixed);
    } else if (!expected.is_mixed) {
        require_same(&found, &expected);
    }
    buffer_free(&found.records);
    buffer_free(&expected.records);
    buffer_free(&wide);
    buffer_free(&narrow);
}

/* Returns whether the format can hold all of the records, which are bulk strings. */
static bool check_round_trip(const struct format *format, struct slice records)
{
    struct buffer file = {0};
    struct resp_item item;
    struct error error;
    bool fits = true;
    for (struct slice rest = records; fits && rest.size > 0; input_take(&rest, item.size)) {
        require(resp_read(rest, &item) == RESP_COMPLETE);
        fits = format_encode(format, &(struct envelope){.record = item.text}, &file, &error) ==
               STATUS_OK;
    }

    if (fits) {
        struct reader reader = {.format = format};
        struct result back = read_file(reader, buffer_slice(&file), (struct fragmenter){0});
        require(back.outcome == READ_END && slice_equal(buffer_slice(&back.records), records));
        buffer_free(&back.records);
    }
    buffer_free(&file);
    return fits;
}

static void run(void *state, struct slice input)
{
    (void)state;
    struct reader reader = {.format = format_get(input_take_byte(&input) % FORMAT_COUNT)};
    reader.decoder.named = ENCODINGS[input_take_byte(&input) % COUNT_OF(ENCODINGS)];
    reader.skip = input_take_byte(&input) % (SKIP_MAX + 1);
    unsigned choice = input_take_byte(&input);
    if (reader.format->id == FORMAT_CSV) {
        reader.csv.layout = LAYOUTS[input_take_byte(&input) % COUNT_OF(LAYOUTS)];
        reader.csv.pads_rows = choice % 2 == 1;
    }

    struct result whole = read_file(reader, input, (struct fragmenter){0});
    check_pieces(reader, input, fragmenter_choose(choice), &whole);

    /* The mark of UTF-16LE and a NUL are together the mark of UTF-32LE. */
    if (reader.format->is_text && input.size > 0 && input.data[0] != '\0' && text_is_utf8(input)) {
        check_marked(reader, input, fragmenter_choose(choice),
                     MARKED_ENCODINGS[choice % COUNT_OF(MARKED_ENCODINGS)]);
    }

    const struct format *written = format_get(format_for_writing(reader.format->id));
    require(check_round_trip(written, buffer_slice(&whole.records)));
    if (written == reader.format) {
        buffer_truncate(&whole.records, 0);
        resp_write_bulk(&whole.records, input);
        check_round_trip(reader.format, buffer_slice(&whole.records));
    }
    buffer_free(&whole.records);
}

/* While these are open, the C library does not load and unload their code for each input. */
struct converters {
    struct converter all[COUNT_OF(ENCODINGS)];
};

static void *open_converters(void)
{
    struct converters *converters = malloc(sizeof *converters);
    require(converters != NULL);
    for (size_t i = 0; i < COUNT_OF(ENCODINGS); i++) {
        const char *name = ENCODINGS[i] != NULL ? ENCODINGS[i] : CHARSET_UTF8;
        require(charset_open(name, CHARSET_UTF8, &converters->all[i]));
    }
    return converters;
}

static void close_converters(void *state)
{
    struct converters *converters = state;
    for (size_t i = 0; i < COUNT_OF(ENCODINGS); i++) {
        charset_close(converters->all[i]);
    }
    free(converters);
}

static void add_seeds(const struct seeds *seeds)
{
    static const struct slice FILES[] = {
        LITERAL(MARK "one long line\r\n\n \t\rcaf\xC3\xA9 \xF0\x9F\x93\xA6\nlast"),
        LITERAL("{\"a\": [1, 2.5e3, null], \"b\": \"\\u0000\"}\n18446744073709551616\n"),
        LITERAL("{\"id\":{},\"record\":\"\\n\\u00e9\"}\n{ \"record\" : {\"base64\":\"AP8=\"} }"),
        LITERAL(MARK "[\r\n {\r\n  \"a\": [1e999, true]\r\n },\n\"\xC3\xA9\", -0.5 , []]\n"),
        LITERAL("YQ==\nYWI=\r\n\nYWJj"),
        LITERAL("\xFF\xFE"
                "1\0\r\0\n\0=\xD8\xE6\xDC"),
        LITERAL("\0a\0\n\0b\0\n"),
    };
    for (size_t format = 0; format < FORMAT_COUNT; format++) {
        for (size_t i = 0; i < COUNT_OF(FILES); i++) {
            const char choices[] = {(char)format, 0, 0, (char)i};
            seeds_add(seeds, slice_at(choices, sizeof choices), FILES[i]);
        }
    }
    for (size_t layout = 0; layout < COUNT_OF(LAYOUTS); layout++) {
        const char choices[] = {FORMAT_CSV, 0, 0, (char)layout, (char)layout};
        seeds_add(seeds, slice_at(choices, sizeof choices),
                  slice_of("id,note,\r\n1,\"a,\r\n\"\"b\"\"\",\r\n,,\r\n2,5\" \x01,\r\n"));
        seeds_add(seeds, slice_at(choices, sizeof choices),
                  slice_of(MARK "sep=;\nThe title;\n;\nid;sum\n007;1,5\r8; \"\xC3\xA9\" "));
    }
    for (size_t encoding = 0; encoding < COUNT_OF(ENCODINGS); encoding++) {
        const char choices[] = {FORMAT_LINES, (char)encoding, 1, 0};
        seeds_add(seeds, slice_at(choices, sizeof choices),
                  slice_of("skipped\n\x1B$B$\"\x1B(B\n\x82\xA0 a\xEC\na"));
    }
}

const struct target PUSH_TARGET = {
    .name = "push",
    .add_seeds = add_seeds,
    .run = run,
    .open = open_converters,
    .close = close_converters,
};
