#include <stdlib.h>
#include <unistd.h>

#include "common/paths.h"
#include "tests/helpers/check.h"

static void the_default_data_folder_follows_xdg(void **state)
{
    (void)state;
    struct path path;
    struct error error;

    setenv("HOME", "/home/ada", 1);
    setenv("XDG_STATE_HOME", "/state/", 1);
    assert_ok(path_default_data(&path, &error), &error);
    assert_string_equal(path.text, "/state/blockq");

    setenv("XDG_STATE_HOME", "relative", 1);
    assert_ok(path_default_data(&path, &error), &error);
    assert_string_equal(path.text, "/home/ada/.local/state/blockq");

    unsetenv("HOME");
    assert_fails(path_default_data(&path, &error), &error, STATUS_NOTFOUND, "HOME");
}

static void a_path_in_a_file_starts_at_that_file(void **state)
{
    (void)state;
    static const struct {
        const char *origin;
        const char *name;
        const char *expected;
    } CASES[] = {
        {"/etc/q/a.conf", "tls/ca.pem", "/etc/q/tls/ca.pem"},
        {"/etc/q/a.conf", "/ca.pem", "/ca.pem"},
        {"/etc/q/a.conf", "~/ca.pem", "/home/ada/ca.pem"},
        {"/a.conf", "ca.pem", "/ca.pem"},
        {"a.conf", "ca.pem", "ca.pem"},
    };

    setenv("HOME", "/home/ada", 1);
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        struct path path;
        struct error error;
        assert_ok(path_beside(&path, CASES[i].origin, CASES[i].name, &error), &error);
        assert_string_equal(path.text, CASES[i].expected);
    }
}

static void a_path_that_does_not_fit_is_refused(void **state)
{
    (void)state;
    struct path path = {0};
    struct error error;
    memset(path.text, 'f', PATH_MAX - 3);

    assert_fails(path_join(&path, path.text, "ab", &error), &error, STATUS_TOOBIG, "longer than");
    assert_ok(path_join(&path, path.text, "a", &error), &error);
    assert_string_equal(path.text + PATH_MAX - 4, "f/a");
}

static void a_relative_path_is_made_absolute(void **state)
{
    (void)state;
    struct path path;
    struct error error;
    assert_int_equal(chdir("/"), 0);

    assert_ok(path_absolute(&path, "./a/b", &error), &error);
    assert_string_equal(path.text, "/a/b");
    assert_ok(path_absolute(&path, "/c", &error), &error);
    assert_string_equal(path.text, "/c");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_default_data_folder_follows_xdg),
        cmocka_unit_test(a_path_in_a_file_starts_at_that_file),
        cmocka_unit_test(a_path_that_does_not_fit_is_refused),
        cmocka_unit_test(a_relative_path_is_made_absolute),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
