/* Files, folders and their paths. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/disk.h"
#include "common/paths.h"
#include "tests/helpers/scratch.h"

static unsigned permissions_of(const struct path *folder, const char *name)
{
    struct stat facts;
    assert_int_equal(stat(scratch_path(folder, name).text, &facts), 0);
    return facts.st_mode & ALLPERMS;
}

static void assert_holds(const struct path *folder, const char *name, struct slice expected)
{
    struct buffer content = scratch_read(folder, name);
    assert_slice_equal(buffer_slice(&content), expected);
    buffer_free(&content);
}

static void writes_at_the_position_or_at_an_offset(void **state)
{
    struct path path = scratch_write(*state, "file", BYTES(""));
    int fd = open(path.text, O_WRONLY);
    assert_true(disk_write(fd, BYTES("abcdef")));
    assert_true(disk_write_at(fd, BYTES("XY"), 2));
    close(fd);
    assert_holds(*state, "file", BYTES("abXYef"));

    fd = open(path.text, O_RDONLY);
    assert_false(disk_write(fd, BYTES("a")));
    assert_int_equal(errno, EBADF);
    close(fd);
}

static void reads_a_file_up_to_the_limit(void **state)
{
    struct path path = scratch_write(*state, "file", BYTES("12345"));
    struct buffer out = {0};
    struct error error;
    buffer_append(&out, ">", 1);

    assert_fails(disk_read_file(path.text, 4, &out, &error), &error, STATUS_TOOBIG, path.text);
    assert_ok(disk_read_file(path.text, 5, &out, &error), &error);
    assert_slice_equal(buffer_slice(&out), BYTES(">12345"));

    assert_fails(disk_read_file("/dev/zero", 99999, &out, &error), &error, STATUS_TOOBIG, "99999");
    buffer_free(&out);
}

static void tells_a_missing_file_from_an_unreadable_one(void **state)
{
    const struct path *folder = *state;
    struct buffer out = {0};
    struct error error;

    assert_fails(disk_read_file(scratch_path(folder, "none").text, 9, &out, &error), &error,
                 STATUS_NOTFOUND, "none: No such file");
    assert_fails(disk_read_file(folder->text, 9, &out, &error), &error, STATUS_IOERR, "directory");
    buffer_free(&out);
}

static void a_replaced_file_is_private_whatever_was_left_over(void **state)
{
    struct path path = scratch_write(*state, "file", BYTES("old content"));
    struct path other = scratch_write(*state, "other", BYTES("untouched"));
    struct path partial = scratch_path(*state, "file.partial");
    assert_int_equal(symlink(other.text, partial.text), 0);

    struct error error;
    umask(0);
    assert_ok(disk_replace_file(path.text, BYTES("new"), &error), &error);

    assert_holds(*state, "file", BYTES("new"));
    assert_holds(*state, "other", BYTES("untouched"));
    assert_int_equal(permissions_of(*state, "file"), 0600);
    assert_int_equal(access(partial.text, F_OK), -1);
}

static void a_failed_replacement_leaves_nothing_behind(void **state)
{
    struct path path = scratch_path(*state, "folder");
    struct error error;
    assert_ok(disk_make_folder(path.text, &error), &error);

    assert_fails(disk_replace_file(path.text, BYTES("x"), &error), &error, STATUS_IOERR, path.text);
    assert_int_equal(access(scratch_path(*state, "folder.partial").text, F_OK), -1);
}

static void makes_private_folders_with_their_parents(void **state)
{
    struct path path = scratch_path(*state, "a//b/c/");
    struct error error;
    umask(0);

    assert_ok(disk_make_folder(path.text, &error), &error);
    assert_ok(disk_make_folder(path.text, &error), &error);
    assert_int_equal(permissions_of(*state, "a"), 0700);
    assert_int_equal(permissions_of(*state, "a/b/c"), 0700);

    scratch_write(*state, "file", BYTES(""));
    assert_fails(disk_make_folder(scratch_path(*state, "file/d").text, &error), &error,
                 STATUS_IOERR, "file exists, and is not a folder");
}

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
        scratch_test(writes_at_the_position_or_at_an_offset),
        scratch_test(reads_a_file_up_to_the_limit),
        scratch_test(tells_a_missing_file_from_an_unreadable_one),
        scratch_test(a_replaced_file_is_private_whatever_was_left_over),
        scratch_test(a_failed_replacement_leaves_nothing_behind),
        scratch_test(makes_private_folders_with_their_parents),
        cmocka_unit_test(the_default_data_folder_follows_xdg),
        cmocka_unit_test(a_path_in_a_file_starts_at_that_file),
        cmocka_unit_test(a_path_that_does_not_fit_is_refused),
        cmocka_unit_test(a_relative_path_is_made_absolute),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
