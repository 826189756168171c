#include "common/records/sniff.h"

#include "common/charset.h"
#include "common/records/mixture.h"
#include "common/text.h"

#define SAMPLE_BYTES        65536
#define MARK_BYTES_MAX      4
#define BINARY_SAMPLE_BYTES 512
#define ASCII_LAST          0x7F

static const struct {
    const char *signature;
    const char *kind;
} BINARY_FILES[] = {
    {"\x1F\x8B\x08", "compressed with gzip"},
    {"\x28\xB5\x2F\xFD", "compressed with zstd"},
    {"\xFD\x37zXZ", "compressed with xz"},
    {"BZh91AY&SY", "compressed with bzip2"},
    {"\x04\x22\x4D\x18", "compressed with lz4"},
    {"PK\x03\x04", "a zip archive, as .xlsx and .docx files are too"},
    {"7z\xBC\xAF\x27\x1C", "a 7z archive"},
    {"\xD0\xCF\x11\xE0\xA1\xB1", "an .xls or .doc file"},
    {"PAR1\x15", "a Parquet file"},
    {"\x89PNG", "a PNG image"},
    {"\xFF\xD8\xFF", "a JPEG image"},
};

/* What a sample holds if it is read as 16-bit units. */
struct census {
    size_t units;
    size_t zeros;
    size_t line_ends;
    size_t ascii;
    size_t letter_pairs; /* units that would also be two printable ASCII characters */
};

static bool is_printable_ascii(unsigned char byte)
{
    return byte >= ' ' && byte <= '~';
}

/* `low` is where a unit keeps its low byte: 0 or 1. */
static struct census take_census(struct slice sample, size_t low)
{
    struct census census = {0};
    for (size_t i = 0; i + 1 < sample.size; i += 2) {
        unsigned char low_byte = (unsigned char)sample.data[i + low];
        unsigned char high_byte = (unsigned char)sample.data[i + 1 - low];
        census.units++;
        census.zeros += high_byte == 0 && low_byte == 0;
        census.line_ends += high_byte == 0 && (low_byte == '\n' || low_byte == '\r');
        census.ascii += high_byte == 0 && low_byte < 0x80;
        census.letter_pairs += is_printable_ascii(low_byte) && is_printable_ascii(high_byte);
    }
    return census;
}

/*
 * NULs alone prove nothing: "a\0b\0" may be two NUL-separated records. So there must be line ends,
 * in one byte order only, and the rest must not read just as well as ASCII.
 */
static bool is_utf16(struct census census, struct census swapped)
{
    bool reads_as_ascii = census.letter_pairs > census.ascii &&
                          census.letter_pairs + census.ascii + swapped.ascii >= census.units;
    return census.line_ends > 0 && swapped.line_ends == 0 && census.zeros == 0 && !reads_as_ascii;
}

/* Whether UTF-8 lines, with a CRLF or with letters beyond ASCII, come before the first NUL. */
static bool starts_with_utf8_lines(struct slice sample, enum text_width width)
{
    struct slice lines = text_take_until(&sample, '\0');
    bool ends_in_wide_line_end = width == WIDTH_16_BITS_LITTLE && lines.size % 2 == 1;
    size_t searched = lines.size - (ends_in_wide_line_end ? 1 : 0);
    const char *last = memrchr(lines.data, '\n', searched);
    lines.size = last == NULL ? 0 : (size_t)(last - lines.data) + 1;

    size_t count = 0;
    bool is_beyond_ascii = false;
    for (size_t i = 0; i < lines.size; i++) {
        unsigned char byte = (unsigned char)lines.data[i];
        if (byte <= ASCII_LAST && !is_ascii_text(byte)) {
            return false;
        }
        is_beyond_ascii = is_beyond_ascii || byte > ASCII_LAST;
        count += byte == '\n';
    }

    /* As a unit's low byte, an LF is in common Chinese characters. */
    bool ends_in_high_byte = (lines.size % 2 == 0) == (width == WIDTH_16_BITS_LITTLE);
    bool has_crlf = lines.size > 1 && memmem(lines.data, lines.size, "\r\n", 2) != NULL;
    return text_is_utf8(lines) &&
           (has_crlf || (is_beyond_ascii && (ends_in_high_byte || count >= UTF8_LINES_ENOUGH)));
}

/* Whether 8-bit lines come before the first line end of UTF-16. */
static bool starts_narrow(struct slice sample, enum text_width width)
{
    size_t ascii = 0;
    while (ascii < sample.size && is_ascii_text((unsigned char)sample.data[ascii])) {
        ascii++;
    }
    if ((width == WIDTH_16_BITS_BIG && ascii > 2 &&
         slice_starts_with(slice_after(sample, ascii - 1), slice_at("\n\0", 2))) ||
        starts_with_utf8_lines(sample, width)) {
        return true;
    }

    struct mixture mixture = {.width = width};
    struct slice before = slice_at(sample.data, mixture_scan(&mixture, sample));
    return before.size < sample.size &&
           take_census(before, width == WIDTH_16_BITS_BIG ? 1 : 0).line_ends == 0;
}

const char *sniff_encoding(struct slice start)
{
    const char *marked = charset_of_mark(start);
    if (marked != NULL) {
        return marked;
    }

    struct slice sample = slice_at(start.data, smaller(start.size, SAMPLE_BYTES));
    struct census little = take_census(sample, 0);
    struct census big = take_census(sample, 1);
    if (is_utf16(little, big)) {
        return starts_narrow(sample, WIDTH_16_BITS_LITTLE) ? NULL : "UTF-16LE";
    }
    return is_utf16(big, little) && !starts_narrow(sample, WIDTH_16_BITS_BIG) ? "UTF-16BE" : NULL;
}

static bool holds(struct slice bytes, char byte)
{
    return bytes.size > 0 && memchr(bytes.data, byte, bytes.size) != NULL;
}

const char *sniff_binary(struct slice start)
{
    /* A line of text may start as some of these do. */
    struct slice sample = text_clip(start, BINARY_SAMPLE_BYTES);
    bool is_text = text_is_utf8(sample) && !holds(sample, '\0');
    for (size_t i = 0; i < COUNT_OF(BINARY_FILES) && !is_text; i++) {
        if (slice_starts_with(start, slice_of(BINARY_FILES[i].signature))) {
            return BINARY_FILES[i].kind;
        }
    }
    return NULL;
}

bool sniff_has_enough(struct slice start, bool encoding_is_named)
{
    for (size_t i = 0; i < COUNT_OF(BINARY_FILES); i++) {
        struct slice signature = slice_of(BINARY_FILES[i].signature);
        if (slice_starts_with(signature, start) || slice_starts_with(start, signature)) {
            return start.size > BINARY_SAMPLE_BYTES;
        }
    }
    if (start.size >= (encoding_is_named ? MARK_BYTES_MAX : SAMPLE_BYTES)) {
        return true;
    }
    bool has_line_end = holds(start, '\n') || holds(start, '\r');
    return has_line_end && (!holds(start, '\0') || sniff_encoding(start) != NULL);
}

bool sniff_line_is_wide(struct slice line, struct slice rest)
{
    /* The high byte of a line end in UTF-16LE is cut off with the next line. */
    bool nul_follows = rest.size > 0 && rest.data[0] == '\0';
    if (nul_follows && slice_starts_with(rest, slice_at("\0\n\0", 3))) {
        return true;
    }
    if (charset_of_mark(line) != NULL) {
        return true;
    }

    size_t nuls[2] = {0};
    bool is_ascii = true;
    for (size_t i = 0; i < line.size; i++) {
        nuls[i % 2] += line.data[i] == '\0';
        is_ascii = is_ascii && is_ascii_text((unsigned char)line.data[i]);
    }
    if (nul_follows && line.size % 2 == 0 && !is_ascii && nuls[0] == 0) {
        return true;
    }
    return line.size > 2 && nuls[0] == (line.size + 1) / 2 && nuls[1] == 0;
}
