#include "common/ini_file.h"
#include "tests/helpers/scratch.h"

/* Lists each entry as "LINE[section]key=value;", and refuses the key "bad". */
static enum status list_entry(void *listing, const struct ini_entry *entry, struct error *error)
{
    if (strcmp(entry->key, "bad") == 0) {
        return error_set(error, STATUS_CONFLICT, "refused");
    }
    buffer_format(listing, "%zu[%s]%s=%s;", entry->line, entry->section, entry->key, entry->value);
    return STATUS_OK;
}

static void assert_reads(const struct path *folder, struct slice content, struct slice expected)
{
    struct path path = scratch_write(folder, "a.conf", content);
    struct buffer listing = {0};
    struct error error;
    assert_ok(ini_file_read(path.text, list_entry, &listing, &error), &error);
    assert_slice_equal(buffer_slice(&listing), expected);
    buffer_free(&listing);
}

static void assert_refused(const struct path *folder, struct slice content, const char *words)
{
    struct path path = scratch_write(folder, "a.conf", content);
    struct buffer listing = {0};
    struct error error;
    assert_fails(ini_file_read(path.text, list_entry, &listing, &error), &error, STATUS_INVALID,
                 words);
    buffer_free(&listing);
}

static void reads_keys_sections_and_comments(void **state)
{
    assert_reads(*state, BYTES("# one\na = 1\n\n; two\n[s] # three\nb=\nc = [::1]:7 ; four\n"),
                 BYTES("2[]a=1;6[s]b=;7[s]c=[::1]:7;"));
    assert_reads(*state, BYTES(""), BYTES(""));
}

static void an_indented_key_is_not_a_continuation(void **state)
{
    assert_reads(*state, BYTES("a = 1\n    b = 2\n\u00A0\tc =\u00A03\u00A0\n"),
                 BYTES("1[]a=1;2[]b=2;3[]c=3;"));
}

static void quotes_keep_spaces_and_comment_marks(void **state)
{
    assert_reads(*state,
                 BYTES("a = x#y;z # gone\nb = \" x #y \" # gone\nc = 'say \"x\"'\nd = it's"),
                 BYTES("1[]a=x#y;z;2[]b= x #y ;3[]c=say \"x\";4[]d=it's;"));
}

static void reads_the_same_however_it_was_saved(void **state)
{
    const struct slice forms[] = {
        BYTES("k=\xC3\xA9\nm=2"),
        BYTES("k=\xC3\xA9\r\nm=2\r\n\x1A"),
        BYTES("k=\xC3\xA9\rm=2\r"),
        BYTES("\xEF\xBB\xBFk=\xC3\xA9\n\xEF\xBB\xBFm=2\n"),
        BYTES("\xFF\xFEk\0=\0\xE9\0\r\0\n\0m\0=\0\x32\0"),
        BYTES("\xFE\xFF\0k\0=\0\xE9\0\n\0m\0=\0\x32"),
        BYTES("k\0=\0\xE9\0\n\0m\0=\0\x32\0"),
        BYTES("\0k\0=\0\xE9\0\n\0m\0=\0\x32"),
        BYTES("\xFF\xFE\0\0k\0\0\0=\0\0\0\xE9\0\0\0\n\0\0\0m\0\0\0=\0\0\0\x32\0\0\0"),
        BYTES("k=\xC3\xA9 # caf\xE9, in Latin-1\nm=2"),
    };
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        assert_reads(*state, forms[i], BYTES("1[]k=é;2[]m=2;"));
    }
}

static void names_the_line_of_each_fault(void **state)
{
    assert_refused(*state, BYTES("a=1\r\nwords\r\nb=2\r\n"), "a.conf:2: expected 'key = value'");
    assert_refused(*state, BYTES("\n\n[open\n"), "a.conf:3: write a section as [name]");
    assert_refused(*state, BYTES("[s] a = 1\n"), "a.conf:1: write a section as [name]");
    assert_refused(*state, BYTES("a = \"open\n"), "a.conf:1: a value that starts with a quote");
    assert_refused(*state, BYTES("a = 'x' y\n"), "a.conf:1: a value that starts with a quote");
    assert_refused(*state, BYTES("a = caf\xE9\n"), "a.conf:1: 'caf\\xe9' is not UTF-8");
    assert_refused(*state, BYTES("a = x\x1By\n"), "a.conf:1: 'x\\x1by' holds a control");
    assert_refused(*state, BYTES("a = 1\nb = x\0y\n"), "a.conf:2: a NUL byte");
    assert_refused(*state, BYTES("\xFF\xFEk\0="), "a.conf: it starts as UTF-16LE");
}

static void a_visitor_stops_the_reading(void **state)
{
    struct path path = scratch_write(*state, "a.conf", BYTES("a=1\nbad=2\nc=3\n"));
    struct buffer listing = {0};
    struct error error;

    assert_fails(ini_file_read(path.text, list_entry, &listing, &error), &error, STATUS_CONFLICT,
                 "a.conf:2: refused");
    assert_slice_equal(buffer_slice(&listing), BYTES("1[]a=1;"));
    buffer_free(&listing);
}

static void long_text_is_read_whole_or_refused(void **state)
{
    struct buffer content = {0};
    struct buffer expected = {0};
    buffer_format(&content, "k=%0*d", INI_LINE_BYTES_MAX - 2, 7);
    buffer_format(&expected, "1[]%s;", content.data);
    assert_reads(*state, buffer_slice(&content), buffer_slice(&expected));

    buffer_append(&content, "8", 1);
    assert_refused(*state, buffer_slice(&content), "a.conf:1: the line is longer than 8192");

    buffer_truncate(&content, 0);
    buffer_format(&content, "[%0*d]\nk=1", INI_SECTION_BYTES_MAX + 1, 7);
    assert_refused(*state, buffer_slice(&content), "a.conf:1: the section's name is longer");
    buffer_free(&content);
    buffer_free(&expected);
}

static void a_colon_separates_too_but_not_inside_a_value(void **state)
{
    assert_reads(*state, BYTES("a: 1\nb :x=y\nc d = h:7\ne\u00A0= 2"),
                 BYTES("1[]a=1;2[]b=x=y;3[]c d=h:7;4[]e=2;"));
    assert_refused(*state, BYTES("listen 127.0.0.1:7411"), "no '=' follows 'listen'");
    assert_refused(*state, BYTES("etcd\thttps://e1:2379"), "no '=' follows 'etcd'");
    assert_refused(*state, BYTES("log-level warn"), "no '=' follows 'log-level'");
    assert_refused(*state, BYTES("plaintext"), "the line has no '='");
}

static void what_is_written_reads_back(void **state)
{
    static const char *const VALUES[] = {
        "/plain/path", "", " padded ", "a #b", "#a", "a ;b", "\"quoted\"", "'a' #b", "a\"b'c",
    };

    for (size_t i = 0; i < COUNT_OF(VALUES); i++) {
        struct buffer content = {0};
        struct buffer expected = {0};
        struct error error;
        assert_ok(ini_file_append(&content, "k", VALUES[i], &error), &error);
        buffer_format(&expected, "1[]k=%s;", VALUES[i]);
        assert_reads(*state, buffer_slice(&content), buffer_slice(&expected));
        buffer_free(&content);
        buffer_free(&expected);
    }
}

static void what_would_not_read_back_is_not_written(void **state)
{
    (void)state;
    static const char *const VALUES[] = {"a\nb = c", "caf\xE9", "\"both' kinds"};

    for (size_t i = 0; i < COUNT_OF(VALUES); i++) {
        struct buffer content = {0};
        struct error error;
        assert_fails(ini_file_append(&content, "k", VALUES[i], &error), &error, STATUS_INVALID,
                     "cannot be written");
        assert_int_equal(content.size, 0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(reads_keys_sections_and_comments),
        scratch_test(an_indented_key_is_not_a_continuation),
        scratch_test(quotes_keep_spaces_and_comment_marks),
        scratch_test(reads_the_same_however_it_was_saved),
        scratch_test(names_the_line_of_each_fault),
        scratch_test(a_visitor_stops_the_reading),
        scratch_test(long_text_is_read_whole_or_refused),
        scratch_test(a_colon_separates_too_but_not_inside_a_value),
        scratch_test(what_is_written_reads_back),
        cmocka_unit_test(what_would_not_read_back_is_not_written),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
