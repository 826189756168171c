#include <errno.h>

#include "common/status.h"
#include "tests/helpers/check.h"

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

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_failure_has_a_word_that_reads_back),
        cmocka_unit_test(no_word_of_an_error_reads_as_success),
        cmocka_unit_test(a_system_error_tells_a_full_disk_from_the_rest),
        cmocka_unit_test(wrapping_adds_context_in_front),
        cmocka_unit_test(a_long_message_is_cut),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
