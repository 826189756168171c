#include "common/media_type.h"

#include "common/text.h"

struct media_type media_type_parse(struct slice text)
{
    struct media_type type = {.essence = text_trim(text_take_until(&text, ';'))};
    while (text.size > 0) {
        struct slice value = text_take_until(&text, ';');
        struct slice key = text_trim(text_take_until(&value, '='));
        if (slice_is_word(key, "charset")) {
            type.charset = text_unquote(text_trim(value));
        } else if (key.size > 0) {
            type.has_other_parameters = true;
        }
    }
    return type;
}

bool media_type_is_json(struct media_type type)
{
    struct slice suffix = type.essence;
    text_take_until(&suffix, '+');
    return slice_is_word(type.essence, "application/json") || slice_is_word(suffix, "json");
}

bool media_type_is_json_lines(struct media_type type)
{
    return slice_is_word(type.essence, "application/x-ndjson") ||
           slice_is_word(type.essence, "application/jsonl");
}
