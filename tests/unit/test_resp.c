#include "common/resp.h"
#include "tests/helpers/check.h"

static const struct {
    const char *wire;
    enum resp_type type;
    int64_t number;
    const char *text;
} ITEMS[] = {
    {"+OK\r\n", RESP_SIMPLE, 0, "OK"},
    {"-STALE too late\r\n", RESP_ERROR, 0, "STALE too late"},
    {":-42\r\n", RESP_INTEGER, -42, ""},
    {":9223372036854775807\r\n", RESP_INTEGER, INT64_MAX, ""},
    {"$4\r\na\r\nb\r\n", RESP_BULK, 4, "a\r\nb"},
    {"$0\r\n\r\n", RESP_BULK, 0, ""},
    {"*3\r\n", RESP_ARRAY, 3, ""},
    {"%2\r\n", RESP_MAP, 2, ""},
    {"_\r\n", RESP_NULL, 0, ""},
    {"$-1\r\n", RESP_NULL, -1, ""},
    {"*-1\r\n", RESP_NULL, -1, ""},
};

static void reads_one_item_and_leaves_the_next(void **state)
{
    (void)state;
    for (size_t i = 0; i < COUNT_OF(ITEMS); i++) {
        struct buffer input = {0};
        buffer_format(&input, "%s+NEXT\r\n", ITEMS[i].wire);

        struct resp_item item;
        assert_int_equal(resp_read(buffer_slice(&input), &item), RESP_COMPLETE);
        assert_int_equal(item.type, ITEMS[i].type);
        assert_int_equal(item.number, ITEMS[i].number);
        assert_int_equal(item.size, strlen(ITEMS[i].wire));
        assert_slice_equal(item.text, slice_of(ITEMS[i].text));
        buffer_free(&input);
    }
}

static void an_item_cut_anywhere_is_partial(void **state)
{
    (void)state;
    for (size_t i = 0; i < COUNT_OF(ITEMS); i++) {
        for (size_t size = 0; size < strlen(ITEMS[i].wire); size++) {
            struct resp_item item;
            assert_int_equal(resp_read(slice_at(ITEMS[i].wire, size), &item), RESP_PARTIAL);
        }
    }
}

static void a_bulk_declares_its_size_before_its_bytes(void **state)
{
    (void)state;
    struct resp_item item;
    assert_int_equal(resp_read(BYTES("$1000000"), &item), RESP_PARTIAL);
    assert_int_equal(item.size, 0);

    assert_int_equal(resp_read(BYTES("$1000000\r\nab"), &item), RESP_PARTIAL);
    assert_int_equal(item.number, 1000000);
    assert_int_equal(item.size, 1000012);

    assert_int_equal(resp_read(BYTES("$9223372036854775807\r\n"), &item), RESP_PARTIAL);
    assert_true(item.size > INT64_MAX);
}

static void refuses_malformed_items(void **state)
{
    (void)state;
    static const char *const CASES[] = {
        "\n",
        "\r\n",
        "+OK\n",
        "?1\r\n",
        ":\r\n",
        ":1x\r\n",
        ":9223372036854775808\r\n",
        "$-2\r\n",
        "*+1\r\n",
        "$1\r\nab\r\n",
        "_x\r\n",
    };

    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        struct resp_item item;
        assert_int_equal(resp_read(slice_of(CASES[i]), &item), RESP_MALFORMED);
    }
}

static void a_line_has_a_limit(void **state)
{
    (void)state;
    struct buffer input = {0};
    struct resp_item item;

    buffer_format(&input, "+%*s\r\n", RESP_LINE_BYTES_MAX - 3, "");
    assert_int_equal(resp_read(buffer_slice(&input), &item), RESP_COMPLETE);

    buffer_truncate(&input, 0);
    buffer_format(&input, "+%*s\r\n", RESP_LINE_BYTES_MAX - 2, "");
    assert_int_equal(resp_read(buffer_slice(&input), &item), RESP_MALFORMED);
    buffer_free(&input);
}

static void writes_each_type_in_both_versions(void **state)
{
    (void)state;
    struct buffer out = {0};
    resp_write_array(&out, 2);
    resp_write_bulk(&out, BYTES("a\0b"));
    resp_write_text(&out, "");
    resp_write_decimal(&out, 120);
    resp_write_integer(&out, 7);
    resp_write_simple(&out, "OK");
    assert_slice_equal(buffer_slice(&out),
                       BYTES("*2\r\n$3\r\na\0b\r\n$0\r\n\r\n$3\r\n120\r\n:7\r\n+OK\r\n"));

    buffer_truncate(&out, 0);
    resp_write_map(&out, RESP_2, 3);
    resp_write_null(&out, RESP_2);
    resp_write_map(&out, RESP_3, 3);
    resp_write_null(&out, RESP_3);
    assert_slice_equal(buffer_slice(&out), BYTES("*6\r\n$-1\r\n%3\r\n_\r\n"));
    buffer_free(&out);
}

static void an_error_stays_one_readable_line(void **state)
{
    (void)state;
    struct buffer out = {0};
    struct error error;
    error_set(&error, STATUS_INVALID, "a\r\n+OK");
    resp_write_error(&out, &error);
    assert_slice_equal(buffer_slice(&out), BYTES("-INVALID a\\x0d\\n+OK\r\n"));

    /* Escaped, these bytes would pass the limit on a line. */
    memset(error.message, 1, sizeof error.message - 1);
    error.message[sizeof error.message - 1] = '\0';
    buffer_truncate(&out, 0);
    resp_write_error(&out, &error);

    struct resp_item item;
    assert_int_equal(resp_read(buffer_slice(&out), &item), RESP_COMPLETE);
    assert_int_equal(item.size, out.size);
    buffer_free(&out);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(reads_one_item_and_leaves_the_next),
        cmocka_unit_test(an_item_cut_anywhere_is_partial),
        cmocka_unit_test(a_bulk_declares_its_size_before_its_bytes),
        cmocka_unit_test(refuses_malformed_items),
        cmocka_unit_test(a_line_has_a_limit),
        cmocka_unit_test(writes_each_type_in_both_versions),
        cmocka_unit_test(an_error_stays_one_readable_line),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
