/*
 * In 8-bit text the sign is a line that starts with UTF-8's byte-order mark.
 *
 * In UTF-16 it is the mark of the other byte order, or the line end of 8-bit text. That pairs with
 * a byte beside it, and reads as U+0Axx (Gurmukhi and Gujarati) or U+0D0A (Malayalam). Real text
 * has only the characters that exist there, and has them in words, not alone after a character
 * whose two bytes are ASCII text. Nor does it read as lines of UTF-8 with letters beyond ASCII.
 */
#include "common/records/mixture.h"

#include <limits.h>

#include "common/text.h"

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
