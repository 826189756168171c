#include "broker/search/prose.h"

#include <unicode/uchar.h>

#include "common/text.h"

#define DELETE         0x7F
#define NO_BREAK_SPACE 0xA0

static size_t word_length(struct slice text)
{
    size_t size = 0;
    for (;;) {
        uint32_t character = 0;
        size_t length = text_decode(slice_after(text, size), &character);
        if (length == 0 || character <= ' ' ||
            (character >= DELETE && character <= NO_BREAK_SPACE) ||
            (character > NO_BREAK_SPACE && u_isUWhiteSpace((UChar32)character))) {
            return size;
        }
        size += length;
    }
}

void prose_break(struct buffer *prose)
{
    if (prose->size > 0 && prose->data[prose->size - 1] != ' ') {
        buffer_append(prose, " ", 1);
    }
}

void prose_add(struct buffer *prose, struct slice text)
{
    while (text.size > 0) {
        size_t size = word_length(text);
        if (size > 0) {
            buffer_append(prose, text.data, size);
        } else {
            prose_break(prose);
        }
        text = slice_after(text, larger(size, 1));
    }
}
