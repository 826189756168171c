/*
 * In 8-bit text the sign is a line that starts with UTF-8's byte-order mark.
 *
 * In UTF-16 it is the mark of the other byte order, or the line end of 8-bit text. That pairs with
 * a byte beside it, and reads as U+0Axx (Gurmukhi and Gujarati) or U+0D0A (Malayalam). Real text
 * has only the characters that exist there, and has them in words, not alone after a character
 * whose two bytes are ASCII text.
 */
#include "common/records/mixture.h"

#include <limits.h>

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

static bool shows(const struct mixture *mixture)
{
    if (mixture->width == WIDTH_8_BITS) {
        return ends_in_marked_line(mixture);
    }
    if (mixture->count % UNIT_BYTES != 0) {
        return false;
    }
    unsigned newest = recent_unit(mixture, 0);
    return is_impossible(newest) ||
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
        return is_ascii_text((uint8_t)(mixture->recent >> CHAR_BIT));
    }
    if (mixture->width == WIDTH_16_BITS_LITTLE) {
        return is_stray_line_end(recent_unit(mixture, 1), recent_unit(mixture, 0), 0);
    }

    /* In this order a last LF is a low byte, as in many characters. So all of its line counts. */
    return recent_unit(mixture, 0) == CR_AND_LF || mixture->ascii > ONE_LINE_END_AND_UNIT;
}
