/* Buffers, the checks on text, and the messages of failures. */
#include <errno.h>

#include "common/buffer.h"
#include "common/records/format.h"
#include "common/status.h"
#include "common/text.h"
#include "tests/helpers/check.h"

static void a_buffer_keeps_its_bytes_as_it_grows(void **state)
{
    (void)state;
    struct buffer buffer = {0};
    for (uint32_t i = 0; i < 10000; i++) {
        buffer_append(&buffer, &i, sizeof i);
    }

    assert_int_equal(buffer.size, 10000 * sizeof(uint32_t));
    for (uint32_t i = 0; i < 10000; i++) {
        assert_memory_equal(buffer.data + i * sizeof i, &i, sizeof i);
    }
    buffer_free(&buffer);
}

static void a_buffer_formats_with_a_nul_outside_the_size(void **state)
{
    (void)state;
    struct buffer buffer = {0};
    buffer_format(&buffer, "%s-", "a");
    buffer_format(&buffer, "%0999d", 7);

    assert_int_equal(buffer.size, 1001);
    assert_memory_equal(buffer.data, "a-00", 4);
    assert_string_equal(buffer.data + 999, "07");
    buffer_free(&buffer);
}

static void a_buffers_failure_sticks_until_a_truncation(void **state)
{
    (void)state;
    struct buffer buffer = {0};
    buffer_append(&buffer, "kept", 4);

    assert_null(buffer_extend(&buffer, SIZE_MAX));
    buffer_append(&buffer, "lost", 4);
    buffer_format(&buffer, "lost");
    assert_true(buffer.failed);
    assert_slice_equal(buffer_slice(&buffer), BYTES("kept"));

    buffer_truncate(&buffer, 2);
    buffer_append(&buffer, "y", 1);
    assert_slice_equal(buffer_slice(&buffer), BYTES("key"));
    buffer_free(&buffer);
}

static void consuming_moves_the_rest_down(void **state)
{
    (void)state;
    struct buffer buffer = {0};
    buffer_append(&buffer, "abcdef", 6);

    buffer_consume(&buffer, 2);
    assert_slice_equal(buffer_slice(&buffer), BYTES("cdef"));
    buffer_consume(&buffer, 4);
    assert_int_equal(buffer.size, 0);
    buffer_free(&buffer);
}

static void a_reset_gives_back_only_large_memory(void **state)
{
    (void)state;
    struct buffer buffer = {0};
    assert_non_null(buffer_extend(&buffer, 1000));

    buffer_reset(&buffer, buffer.capacity);
    assert_int_equal(buffer.size, 0);
    assert_true(buffer.capacity >= 1000);

    buffer_reset(&buffer, 999);
    assert_null(buffer.data);
    assert_int_equal(buffer.capacity, 0);
}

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

    /* A right-to-left override or isolate would reverse the rest of the line. */
    buffer_truncate(&out, 0);
    text_encode(&out, 0x202E);
    text_encode(&out, 0x2067);
    struct buffer shown = {0};
    text_escape(&shown, buffer_slice(&out));
    assert_slice_equal(buffer_slice(&shown), BYTES("\\xe2\\x80\\xae\\xe2\\x81\\xa7"));
    buffer_free(&shown);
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

static void every_failure_has_a_word_that_reads_back(void **state)
{
    (void)state;
    for (enum status status = STATUS_ERR; status <= STATUS_NOPROTO; status++) {
        assert_int_equal(status_from_word(slice_of(status_word(status))), status);
    }
}

static void no_word_of_an_error_reads_as_success(void **state)
{
    (void)state;
    assert_int_equal(status_from_word(BYTES("OK")), STATUS_ERR);
    assert_int_equal(status_from_word(BYTES("STAL")), STATUS_ERR);
    assert_int_equal(status_from_word(BYTES("")), STATUS_ERR);
}

static void a_system_error_tells_a_full_disk_from_the_rest(void **state)
{
    (void)state;
    struct error error;

    errno = ENOSPC;
    assert_fails(error_system(&error, "write %d", 1), &error, STATUS_FULL, "write 1: No space");
    errno = EDQUOT;
    assert_fails(error_system(&error, "write"), &error, STATUS_FULL, "quota");
    errno = EACCES;
    assert_fails(error_system(&error, "open"), &error, STATUS_IOERR, "open: Permission denied");
}

static void wrapping_adds_context_in_front(void **state)
{
    (void)state;
    struct error error;
    error_set(&error, STATUS_STALE, "cause");

    assert_int_equal(error_wrap(&error, "step %d", 2), STATUS_STALE);
    assert_string_equal(error.message, "step 2: cause");
}

static void a_long_message_is_cut(void **state)
{
    (void)state;
    struct error error;
    error_set(&error, STATUS_INVALID, "%*s", 2 * ERROR_MESSAGE_SIZE, "");
    error_wrap(&error, "context");

    assert_int_equal(strlen(error.message), ERROR_MESSAGE_SIZE - 1);
    assert_memory_equal(error.message, "context: ", 9);
}

static void a_flaw_is_found_at_every_place_in_a_line(void **state)
{
    (void)state;
    char line[100];
    for (size_t size = 1; size <= sizeof line; size++) {
        for (size_t place = 0; place < size; place++) {
            struct flaw flaw = {0};
            memset(line, 'x', sizeof line);
            line[place] = '\t';
            assert_int_equal(format_check_text(slice_at(line, size), &flaw), STATUS_OK);
            line[place] = '\0';
            assert_int_equal(format_check_text(slice_at(line, size), &flaw), STATUS_INVALID);
            line[place] = '\xff';
            assert_int_equal(format_check_text(slice_at(line, size), &flaw), STATUS_INVALID);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_flaw_is_found_at_every_place_in_a_line),
        cmocka_unit_test(a_buffer_keeps_its_bytes_as_it_grows),
        cmocka_unit_test(a_buffer_formats_with_a_nul_outside_the_size),
        cmocka_unit_test(a_buffers_failure_sticks_until_a_truncation),
        cmocka_unit_test(consuming_moves_the_rest_down),
        cmocka_unit_test(a_reset_gives_back_only_large_memory),
        cmocka_unit_test(decodes_characters_of_each_length),
        cmocka_unit_test(refuses_what_is_not_utf8),
        cmocka_unit_test(controls_are_valid_but_not_printable),
        cmocka_unit_test(clips_between_characters),
        cmocka_unit_test(escapes_controls_and_stray_bytes),
        cmocka_unit_test(an_excerpt_of_long_text_ends_in_dots),
        cmocka_unit_test(numbers_are_plain_digits_within_64_bits),
        cmocka_unit_test(every_failure_has_a_word_that_reads_back),
        cmocka_unit_test(no_word_of_an_error_reads_as_success),
        cmocka_unit_test(a_system_error_tells_a_full_disk_from_the_rest),
        cmocka_unit_test(wrapping_adds_context_in_front),
        cmocka_unit_test(a_long_message_is_cut),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
