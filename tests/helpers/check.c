#include "tests/helpers/check.h"

#include "common/text.h"

void check_status(enum status status, const struct error *error, enum status expected,
                  const char *words, const char *file, int line)
{
    if (status != expected) {
        print_error("expected %s, got %s %s\n", status_word(expected), status_word(status),
                    status == STATUS_OK ? "" : error->message);
        _fail(file, line);
    }
    if (status != STATUS_OK) {
        _assert_int_equal(error->status, status, file, line);
        check_contains(error->message, words, file, line);
    }
}

void check_slice(struct slice actual, struct slice expected, const char *file, int line)
{
    if (!slice_equal(actual, expected)) {
        print_error("expected %zu bytes '%s', got %zu bytes '%s'\n", expected.size,
                    text_excerpt(expected).text, actual.size, text_excerpt(actual).text);
        _fail(file, line);
    }
}

void check_contains(const char *text, const char *words, const char *file, int line)
{
    if (strstr(text, words) == NULL) {
        print_error("expected '%s' in '%s'\n", words, text);
        _fail(file, line);
    }
}
