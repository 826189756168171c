#include "broker/http/exchange/json.h"

#include "common/json_syntax.h"

#define JSON_VALUES_MAX ((size_t)262144)

/* Each value but the first follows a comma or a bracket. */
static size_t count_values(struct slice text)
{
    size_t count = 0;
    bool in_string = false;
    for (size_t i = 0; i < text.size; i++) {
        char byte = text.data[i];
        if (byte == '"') {
            in_string = !in_string;
        } else if (in_string) {
            i += byte == '\\' ? 1 : 0;
        } else if (byte == ',' || byte == '[' || byte == '{') {
            count++;
        }
    }
    return count;
}

bool json_check_size(struct slice text, struct problem *problem)
{
    return (text.size <= JSON_BYTES_MAX && count_values(text) <= JSON_VALUES_MAX) ||
           problem_set(problem, HTTP_STATUS_PAYLOAD_TOO_LARGE,
                       "a JSON body holds at most %zu MiB and %zu values; send it in parts",
                       JSON_BYTES_MAX / MIB, JSON_VALUES_MAX);
}

bool json_take(struct slice text, size_t *position, struct problem *problem)
{
    const char *fault = json_syntax_take(text, position);
    return fault == NULL ||
           problem_set(problem, HTTP_STATUS_BAD_REQUEST,
                       "the body is not valid JSON at byte %zu: %s", *position, fault);
}

bool json_skip(struct slice text, size_t *position, char character)
{
    *position = json_syntax_skip_blanks(text, *position);
    bool found = *position < text.size && text.data[*position] == character;
    if (found) {
        *position = json_syntax_skip_blanks(text, *position + 1);
    }
    return found;
}

bool json_check_end(struct slice text, size_t position, struct problem *problem)
{
    position = json_syntax_skip_blanks(text, position);
    return position == text.size ||
           problem_set(problem, HTTP_STATUS_BAD_REQUEST,
                       "the body is not valid JSON at byte %zu: more follows the value", position);
}
