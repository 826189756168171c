#include <errno.h>
#include <fcntl.h>
#include <jansson.h>
#include <signal.h>
#include <sys/resource.h>
#include <unistd.h>

#include "broker/config/log.h"
#include "tests/helpers/scratch.h"

#define TIMESTAMP_BYTES (sizeof "2000-01-01T00:00:00.000Z" - 1)

/* Sends standard error to a file. Returns what end_capture needs to undo that. */
static int begin_capture(const struct path *folder)
{
    int file = open(scratch_write(folder, "log", BYTES("")).text, O_WRONLY);
    int saved = dup(STDERR_FILENO);
    assert_int_equal(dup2(file, STDERR_FILENO), STDERR_FILENO);
    close(file);
    return saved;
}

static struct buffer end_capture(const struct path *folder, int saved)
{
    dup2(saved, STDERR_FILENO);
    close(saved);
    return scratch_read(folder, "log");
}

static size_t count_lines(const struct buffer *text)
{
    size_t count = 0;
    for (size_t i = 0; i < text->size; i++) {
        count += text->data[i] == '\n';
    }
    return count;
}

static void writes_only_the_levels_asked_for(void **state)
{
    struct log log = {.level = LOG_LEVEL_WARN};
    int saved = begin_capture(*state);
    log_error(&log, "one");
    log_warn(&log, "two");
    log_info(&log, "three");
    log_debug(&log, "four");
    struct buffer text = end_capture(*state, saved);

    assert_int_equal(count_lines(&text), 2);
    assert_contains(text.data, "Z error one\n");
    assert_contains(text.data, "Z warn  two\n");
    buffer_free(&text);
}

static void lines_that_a_file_refuses_are_counted(void **state)
{
    struct log log = {.level = LOG_LEVEL_ERROR};
    struct rlimit before;
    getrlimit(RLIMIT_FSIZE, &before);
    signal(SIGXFSZ, SIG_IGN);

    int saved = begin_capture(*state);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){TIMESTAMP_BYTES, before.rlim_max});
    log_error(&log, "torn");
    log_error(&log, "lost");
    setrlimit(RLIMIT_FSIZE, &before);
    log_error(&log, "whole");
    struct buffer text = end_capture(*state, saved);

    assert_int_equal(count_lines(&text), 3);
    assert_int_equal(text.data[TIMESTAMP_BYTES], '\n');
    assert_contains(text.data, "Z warn  the log dropped 2 lines");
    assert_contains(text.data, "Z error whole\n");
    buffer_free(&text);
}

static void users_text_cannot_forge_a_line(void **state)
{
    struct log log = {.level = LOG_LEVEL_INFO};
    int saved = begin_capture(*state);
    log_info(&log, "name %s", "a\nb\x1B\xFF");
    struct buffer text = end_capture(*state, saved);

    assert_string_equal(text.data + TIMESTAMP_BYTES, " info  name a\\nb\\x1b\\xff\n");
    buffer_free(&text);
}

static void json_is_valid_whatever_the_message_holds(void **state)
{
    struct log log = {.level = LOG_LEVEL_DEBUG, .format = LOG_FORMAT_JSON};
    int saved = begin_capture(*state);
    log_debug(&log, "%s", "\"é\"\n\xFF");
    struct buffer text = end_capture(*state, saved);

    json_t *line = json_loads(text.data, 0, NULL);
    assert_non_null(line);
    assert_int_equal(count_lines(&text), 1);
    assert_string_equal(json_string_value(json_object_get(line, "level")), "debug");
    assert_string_equal(json_string_value(json_object_get(line, "message")), "\"é\"\\n\\xff");
    assert_int_equal(json_string_length(json_object_get(line, "time")), TIMESTAMP_BYTES);
    json_decref(line);
    buffer_free(&text);
}

static void a_flood_is_cut_short_and_counted(void **state)
{
    struct log log = {.level = LOG_LEVEL_INFO};
    struct log_limit limit = {0};
    int saved = begin_capture(*state);
    for (int i = 0; i < LOG_LIMIT_LINES + 100; i++) {
        log_limited(&log, &limit, "flood");
        limit.period_end_ms = UINT64_MAX;
    }
    limit.period_end_ms = 0;
    log_limited(&log, &limit, "later");
    log_limited(&log, &limit, "last");
    struct buffer text = end_capture(*state, saved);

    assert_int_equal(count_lines(&text), LOG_LIMIT_LINES + 2);
    assert_contains(text.data, "later (100 more like this were dropped)\n");
    assert_contains(text.data, "last\n");
    buffer_free(&text);
}

static void a_failed_write_keeps_errno(void **state)
{
    struct log log = {.level = LOG_LEVEL_INFO};
    int saved = begin_capture(*state);
    close(STDERR_FILENO);
    errno = ENOSPC;
    log_error(&log, "lost");
    int after = errno;
    struct buffer text = end_capture(*state, saved);

    assert_int_equal(after, ENOSPC);
    buffer_free(&text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(writes_only_the_levels_asked_for),
        scratch_test(lines_that_a_file_refuses_are_counted),
        scratch_test(users_text_cannot_forge_a_line),
        scratch_test(json_is_valid_whatever_the_message_holds),
        scratch_test(a_flood_is_cut_short_and_counted),
        scratch_test(a_failed_write_keeps_errno),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
