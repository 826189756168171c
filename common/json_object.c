#include "common/json_object.h"

#include "common/json_syntax.h"

/* Takes the next bracket, comma or colon off the text. */
static char take_punctuation(struct slice *text)
{
    size_t position = json_syntax_skip_blanks(*text, 0);
    char found = text->data[position];
    *text = slice_after(*text, position + 1);
    return found;
}

static struct slice take_value(struct slice *text)
{
    size_t start = json_syntax_skip_blanks(*text, 0);
    size_t end = start;
    json_syntax_take(*text, &end);
    struct slice value = slice_at(text->data + start, end - start);
    *text = slice_after(*text, end);
    return value;
}

bool json_enter_object(struct slice *value)
{
    return take_punctuation(value) == '{';
}

bool json_take_member(struct slice *members, struct slice *key, struct slice *value)
{
    size_t position = json_syntax_skip_blanks(*members, 0);
    if (members->data[position] == '}') {
        return false;
    }
    if (members->data[position] == ',') {
        take_punctuation(members);
    }
    *key = take_value(members);
    take_punctuation(members);
    *value = take_value(members);
    return true;
}

void json_find_members(struct slice object, struct json_member *wanted, size_t count)
{
    if (!json_enter_object(&object)) {
        return;
    }

    struct buffer name = {0};
    struct slice key;
    struct slice value;
    while (json_take_member(&object, &key, &value)) {
        buffer_truncate(&name, 0);
        bool is_text = json_syntax_unquote(key, &name);
        for (size_t i = 0; is_text && i < count; i++) {
            if (slice_equal(buffer_slice(&name), slice_of(wanted[i].name))) {
                wanted[i].value = value;
                wanted[i].count++;
            }
        }
    }
    buffer_free(&name);
}
