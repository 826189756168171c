#include "common/text.h"
#include "tests/helpers/check.h"

static void decodes_characters_of_each_length(void **state)
{
    (void)state;
    static const struct {
        const char *bytes;
        uint32_t character;
    } CASES[] = {
        {"A", 0x41},
        {"\xC2\x80", 0x80},
        {"\xE2\x82\xAC", 0x20AC},
        {"\xF4\x8F\xBF\xBF", 0x10FFFF},
    };

    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        uint32_t character = 0;
        assert_int_equal(text_decode(slice_of(CASES[i].bytes), &character), strlen(CASES[i].bytes));
        assert_int_equal(character, CASES[i].character);
    }
}

static void refuses_what_is_not_utf8(void **state)
{
    (void)state;
    static const char *const CASES[] = {
        "\x80",             /* a continuation alone */
        "\xC0\xAF",         /* overlong */
        "\xE0\x9F\xBF",     /* overlong */
        "\xED\xA0\x80",     /* a surrogate */
        "\xF4\x90\x80\x80", /* past U+10FFFF */
        "\xE2\x82",         /* cut */
        "\xE2(\xAC",        /* interrupted */
        "\xFF",
    };

    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        assert_false(text_is_utf8(slice_of(CASES[i])));
    }
}

static void controls_are_valid_but_not_printable(void **state)
{
    (void)state;
    const struct slice controls[] = {BYTES("a\0"), BYTES("\x1F"), BYTES("\x7F"), BYTES("\xC2\x9F")};
    for (size_t i = 0; i < COUNT_OF(controls); i++) {
        assert_true(text_is_utf8(controls[i]));
        assert_false(text_is_printable(controls[i]));
    }
    assert_true(text_is_printable(BYTES(" ~\u00A0é")));
}

static void clips_between_characters(void **state)
{
    (void)state;
    assert_slice_equal(text_clip(BYTES("a€b"), 3), BYTES("a"));
    assert_slice_equal(text_clip(BYTES("a€b"), 4), BYTES("a€"));
    assert_slice_equal(text_clip(BYTES("a€b"), 9), BYTES("a€b"));
    assert_slice_equal(text_clip(BYTES("€"), 1), BYTES(""));
}

static void escapes_controls_and_stray_bytes(void **state)
{
    (void)state;
    struct buffer out = {0};
    text_escape(&out, BYTES("é\n\t\r\0\x1B[m\xFF\xC2\x9B"));
    assert_slice_equal(buffer_slice(&out), BYTES("é\\n\\t\\x0d\\x00\\x1b[m\\xff\\xc2\\x9b"));
    buffer_free(&out);
}

static void an_excerpt_of_long_text_ends_in_dots(void **state)
{
    (void)state;
    char text[2 * EXCERPT_SIZE];
    memset(text, 1, sizeof text);

    struct excerpt excerpt = text_excerpt(slice_at(text, sizeof text));
    assert_true(slice_ends_with(slice_of(excerpt.text), BYTES("\\x01...")));
    assert_string_equal(text_excerpt(BYTES("a\n")).text, "a\\n");
}

static void numbers_are_plain_digits_within_64_bits(void **state)
{
    (void)state;
    static const char *const REFUSED[] = {"", "-1", "+1", " 1", "1.0", ":", "18446744073709551616"};
    uint64_t number = 0;
    for (size_t i = 0; i < COUNT_OF(REFUSED); i++) {
        assert_false(text_to_number(slice_of(REFUSED[i]), &number));
    }
    assert_true(text_to_number(BYTES("18446744073709551615"), &number));
    assert_int_equal(number, UINT64_MAX);

    char digits[NUMBER_DIGITS_MAX];
    assert_slice_equal(text_from_number(UINT64_MAX, digits), BYTES("18446744073709551615"));
    assert_slice_equal(text_from_number(0, digits), BYTES("0"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(decodes_characters_of_each_length),
        cmocka_unit_test(refuses_what_is_not_utf8),
        cmocka_unit_test(controls_are_valid_but_not_printable),
        cmocka_unit_test(clips_between_characters),
        cmocka_unit_test(escapes_controls_and_stray_bytes),
        cmocka_unit_test(an_excerpt_of_long_text_ends_in_dots),
        cmocka_unit_test(numbers_are_plain_digits_within_64_bits),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
