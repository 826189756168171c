#include "common/records/sniff.h"

#include <limits.h>

#include "common/charset.h"
#include "common/text.h"

#define SAMPLE_BYTES        65536
#define MARK_BYTES_MAX      4
#define BINARY_SAMPLE_BYTES 512
#define UTF8_BYTES_ENOUGH   16

/*
 * How a change of encoding shows. In 8-bit text the sign is a line that starts with UTF-8's
 * byte-order mark.
 *
 * In UTF-16 it is the mark of the other byte order, or the line end of 8-bit text. That pairs with
 * a byte beside it, and reads as U+0Axx (Gurmukhi and Gujarati) or U+0D0A (Malayalam). Real text
 * has only the characters that exist there, and has them in words, not alone after a character
 * whose two bytes are ASCII text. Nor does it read as lines of UTF-8 with letters beyond ASCII.
 */

/* Fewer lines of UTF-8 could be UTF-16 with an LF's byte in its characters, like U+4E0A. */
#define UTF8_LINES_ENOUGH 3

#define UNIT_BYTES 2
#define UNIT_BITS  16

#define ONE_LINE_END_AND_UNIT (1 + UNIT_BYTES)

#define MARK_BITS    24
#define MARK_IN_UTF8 0xEFBBBFU
#define SWAPPED_MARK 0xFFFEU
#define CR_AND_LF    0x0D0AU

/* Below this lie the quotes and dashes that real text puts before a letter. */
#define FIRST_RARE_SYMBOL 0x2030U

/* With a high byte of 0x0A, these make no character of Unicode. Nor does the closing NUL. */
static const char UNASSIGNED[] = "\r)147:;=CDEFIJNOPRSTUVWX]_`abcdewxyz{|}~";

/* Printable ASCII, a tab or a line end. */
static bool is_ascii_text(unsigned char byte)
{
    return (byte >= ' ' && byte <= '~') || byte == '\t' || byte == '\n' || byte == '\r';
}

static unsigned high_byte(unsigned unit)
{
    return unit >> CHAR_BIT;
}

/* `age` is 0 for the newest. */
static unsigned recent_unit(const struct mixture *mixture, unsigned age)
{
    uint16_t unit = (uint16_t)(mixture->recent >> (age * UNIT_BITS));
    return mixture->width == WIDTH_16_BITS_BIG ? unit : __builtin_bswap16(unit);
}

static bool is_impossible(unsigned unit)
{
    return unit == SWAPPED_MARK || (high_byte(unit) == '\n' &&
                                    memchr(UNASSIGNED, (uint8_t)unit, sizeof UNASSIGNED) != NULL);
}

static bool is_stray_line_end(unsigned before, unsigned unit, unsigned after)
{
    return (high_byte(unit) == '\n' || unit == CR_AND_LF) && before >= FIRST_RARE_SYMBOL &&
           is_ascii_text((uint8_t)high_byte(before)) && is_ascii_text((uint8_t)before) &&
           high_byte(after) != high_byte(unit);
}

static bool ends_in_marked_line(const struct mixture *mixture)
{
    uint8_t before = (uint8_t)(mixture->recent >> MARK_BITS);
    return (mixture->recent & ((1U << MARK_BITS) - 1)) == MARK_IN_UTF8 &&
           (before == '\n' || before == '\r');
}

/* Takes the newest byte into the run. */
static void follow_utf8(struct utf8_run *run, unsigned char byte)
{
    if (byte == '\0') {
        *run = (struct utf8_run){0};
        return;
    }
    if (run->is_broken) {
        return;
    }

    uint32_t character = 0;
    run->pending[run->pending_size++] = (char)byte;
    if (text_decode(slice_at(run->pending, run->pending_size), &character) == 0) {
        run->is_broken = run->pending_size == sizeof run->pending || is_ascii_text(byte);
        return;
    }
    run->is_broken = run->pending_size == 1 && !is_ascii_text(byte);
    run->is_beyond_ascii = run->is_beyond_ascii || run->pending_size > 1;
    run->all_lines += byte == '\n';
    run->lines += run->is_beyond_ascii && byte == '\n';
    run->pending_size = 0;
}

static bool has_utf8_lines(const struct mixture *mixture, uint64_t count)
{
    return !mixture->utf8.is_broken && mixture->utf8.lines >= count;
}

static bool shows(const struct mixture *mixture)
{
    if (mixture->width == WIDTH_8_BITS) {
        return ends_in_marked_line(mixture);
    }
    if (mixture->count % UNIT_BYTES != 0) {
        return false;
    }
    unsigned newest = recent_unit(mixture, 0);
    return is_impossible(newest) || has_utf8_lines(mixture, UTF8_LINES_ENOUGH) ||
           is_stray_line_end(recent_unit(mixture, 2), recent_unit(mixture, 1), newest);
}

size_t mixture_scan(struct mixture *mixture, struct slice bytes)
{
    for (size_t i = 0; i < bytes.size && mixture->width != WIDTH_OTHER; i++) {
        unsigned char byte = (unsigned char)bytes.data[i];
        mixture->recent = mixture->recent << CHAR_BIT | byte;
        mixture->count++;
        bool goes_on = is_ascii_text(byte) && (mixture->ascii > 0 || byte == '\n');
        mixture->ascii = goes_on ? mixture->ascii + 1 : 0;
        follow_utf8(&mixture->utf8, byte);
        if (shows(mixture)) {
            return i;
        }
    }
    return bytes.size;
}

bool mixture_shows_at_end(const struct mixture *mixture)
{
    if (mixture->width == WIDTH_8_BITS || mixture->width == WIDTH_OTHER ||
        (uint8_t)mixture->recent != '\n') {
        return false;
    }
    if (mixture->count % UNIT_BYTES != 0) {
        return has_utf8_lines(mixture, 1) || is_ascii_text((uint8_t)(mixture->recent >> CHAR_BIT));
    }
    if (mixture->width == WIDTH_16_BITS_LITTLE) {
        return has_utf8_lines(mixture, 1) ||
               is_stray_line_end(recent_unit(mixture, 1), recent_unit(mixture, 0), 0);
    }

    /* In this order a last LF is a low byte, as in many characters. So all of its line counts. */
    return recent_unit(mixture, 0) == CR_AND_LF || mixture->ascii > ONE_LINE_END_AND_UNIT;
}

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
struct counts {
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
static struct counts count_units(struct slice sample, size_t low)
{
    struct counts counts = {0};
    for (size_t i = 0; i + 1 < sample.size; i += 2) {
        unsigned char low_byte = (unsigned char)sample.data[i + low];
        unsigned char high_byte = (unsigned char)sample.data[i + 1 - low];
        counts.units++;
        counts.zeros += high_byte == 0 && low_byte == 0;
        counts.line_ends += high_byte == 0 && (low_byte == '\n' || low_byte == '\r');
        counts.ascii += high_byte == 0 && low_byte < 0x80;
        counts.letter_pairs += is_printable_ascii(low_byte) && is_printable_ascii(high_byte);
    }
    return counts;
}

/*
 * NULs alone prove nothing: "a\0b\0" may be two NUL-separated records. So there must be line ends,
 * in one byte order only, and the rest must not read just as well as ASCII.
 */
static bool is_utf16(struct counts counts, struct counts swapped)
{
    bool reads_as_ascii = counts.letter_pairs > counts.ascii &&
                          counts.letter_pairs + counts.ascii + swapped.ascii >= counts.units;
    return counts.line_ends > 0 && swapped.line_ends == 0 && counts.zeros == 0 && !reads_as_ascii;
}

static struct utf8_run utf8_run_of(struct slice text)
{
    struct utf8_run run = {0};
    for (size_t i = 0; i < text.size; i++) {
        follow_utf8(&run, (unsigned char)text.data[i]);
    }
    return run;
}

/* Whether UTF-8 lines, with a CRLF or with letters beyond ASCII, come before the first NUL. */
static bool starts_with_utf8_lines(struct slice sample, enum text_width width)
{
    struct slice lines = text_take_until(&sample, '\0');
    bool ends_in_wide_line_end = width == WIDTH_16_BITS_LITTLE && lines.size % 2 == 1;
    size_t searched = lines.size - (ends_in_wide_line_end ? 1 : 0);
    const char *last = memrchr(lines.data, '\n', searched);
    lines.size = last == NULL ? 0 : (size_t)(last - lines.data) + 1;

    struct utf8_run run = utf8_run_of(lines);

    /* As a unit's low byte, an LF is in common Chinese characters. */
    bool ends_in_high_byte = (lines.size % 2 == 0) == (width == WIDTH_16_BITS_LITTLE);
    bool has_crlf = lines.size > 1 && memmem(lines.data, lines.size, "\r\n", 2) != NULL;
    return !run.is_broken &&
           (has_crlf ||
            (run.is_beyond_ascii && (ends_in_high_byte || run.all_lines >= UTF8_LINES_ENOUGH)));
}

/* Whether much UTF-8, with letters beyond ASCII, comes before the first NUL. */
static bool starts_with_long_utf8(struct slice sample)
{
    struct slice text = text_take_until(&sample, '\0');
    struct utf8_run run = utf8_run_of(text);
    return !run.is_broken && run.is_beyond_ascii && text.size >= UTF8_BYTES_ENOUGH;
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
        starts_with_utf8_lines(sample, width) || starts_with_long_utf8(sample)) {
        return true;
    }

    struct mixture mixture = {.width = width};
    struct slice before = slice_at(sample.data, mixture_scan(&mixture, sample));
    return before.size < sample.size &&
           count_units(before, width == WIDTH_16_BITS_BIG ? 1 : 0).line_ends == 0;
}

const char *sniff_encoding(struct slice start)
{
    const char *marked = charset_of_mark(start);
    if (marked != NULL) {
        return marked;
    }

    struct slice sample = slice_at(start.data, smaller(start.size, SAMPLE_BYTES));
    struct counts little = count_units(sample, 0);
    struct counts big = count_units(sample, 1);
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
