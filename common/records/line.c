#include "common/records/line.h"

#include "common/text.h"

#define EACH_BYTE   UINT64_C(0x0101010101010101)
#define HIGH_BITS   (EACH_BYTE * 0x80)
#define FIRST_PLAIN ('\r' + 1)

/* Whether all 8 bytes are ASCII above CR. A lower byte borrows, which sets its high bit. */
static bool word_is_plain(const char *bytes)
{
    uint64_t word;
    memcpy(&word, bytes, sizeof word);
    return ((word | (word - EACH_BYTE * FIRST_PLAIN)) & HIGH_BITS) == 0;
}

/* The length of the character at the start, or 0 if a line may not hold it. */
static size_t allowed_length(struct slice rest)
{
    unsigned char byte = (unsigned char)rest.data[0];
    if (byte < 0x80) {
        return byte != '\0' && byte != '\r' && byte != '\n';
    }
    uint32_t character;
    return text_decode(rest, &character);
}

size_t line_find_flaw(struct slice line)
{
    size_t offset = 0;
    while (offset < line.size) {
        if (line.size - offset >= sizeof(uint64_t) && word_is_plain(line.data + offset)) {
            offset += sizeof(uint64_t);
            continue;
        }
        size_t length = allowed_length(slice_after(line, offset));
        if (length == 0) {
            break;
        }
        offset += length;
    }
    return offset;
}

bool line_is_blank(struct slice line)
{
    for (size_t i = 0; i < line.size; i++) {
        if (line.data[i] != ' ' && line.data[i] != '\t') {
            return false;
        }
    }
    return true;
}

struct slice line_without_mark(struct slice line)
{
    struct slice mark = slice_of(UTF8_MARK);
    while (slice_starts_with(line, mark)) {
        line = slice_after(line, mark.size);
    }
    return line;
}
