#include "common/buffer.h"
#include "tests/helpers/check.h"

static void keeps_its_bytes_as_it_grows(void **state)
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

static void formats_with_a_nul_outside_the_size(void **state)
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

static void a_failure_sticks_until_a_truncation(void **state)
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

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(keeps_its_bytes_as_it_grows),
        cmocka_unit_test(formats_with_a_nul_outside_the_size),
        cmocka_unit_test(a_failure_sticks_until_a_truncation),
        cmocka_unit_test(consuming_moves_the_rest_down),
        cmocka_unit_test(a_reset_gives_back_only_large_memory),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
