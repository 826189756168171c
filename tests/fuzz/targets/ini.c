/*
 * The reader of configuration files. An input is a file. Its entries must be printable, bounded and
 * in order, a refusal must name the file, and any value that can be written must read back. It is
 * also read as declarations of tokens, zones and queues.
 */
#include "common/ini_file.h"
#include "common/text.h"
#include "store/admin/declarations.h"
#include "tests/fuzz/fuzz.h"

#define PATH "fuzzed.conf"

struct copy {
    struct buffer text;   /* a file of the values that can be written */
    struct buffer values; /* the same, each with a NUL */
    size_t last_line;
};

static void copy_value(struct copy *copy, const char *value)
{
    struct error error;
    if (ini_file_append(&copy->text, "key", value, &error) == STATUS_OK) {
        buffer_append(&copy->values, value, strlen(value) + 1);
    } else {
        require(error.status == STATUS_INVALID);
    }
}

static enum status copy_entry(void *context, const struct ini_entry *entry, struct error *error)
{
    (void)error;
    struct copy *copy = context;
    require(text_is_printable(slice_of(entry->section)));
    require(text_is_printable(slice_of(entry->key)));
    require(text_is_printable(slice_of(entry->value)));
    require(strlen(entry->section) <= INI_SECTION_BYTES_MAX);
    require(strlen(entry->key) + strlen(entry->value) < INI_LINE_BYTES_MAX);
    require(entry->line > copy->last_line && entry->line > entry->section_line);
    require(entry->section[0] == '\0' || entry->section_line > 0);

    copy->last_line = entry->line;
    copy_value(copy, entry->value);
    return STATUS_OK;
}

static enum status match_entry(void *context, const struct ini_entry *entry, struct error *error)
{
    (void)error;
    struct slice value = slice_at(entry->value, strlen(entry->value) + 1);
    require(slice_equal(input_take(context, value.size), value));
    return STATUS_OK;
}

/* Only for a file without a slash, so that no secret-file lies outside the fuzzer's folder. */
static void read_declarations(void)
{
    struct declarations all;
    struct error error;
    enum status status = declarations_read(&all, PATH, &error);
    require(status == STATUS_OK || strstr(error.message, PATH) != NULL);
    for (size_t i = 0; status == STATUS_OK && i < all.count; i++) {
        struct buffer words = {0};
        declaration_command(&all.items[i], STEP_STORE, &words);
        require(words.size >= 4 * sizeof(struct slice));
        buffer_free(&words);
    }
    declarations_free(&all);
}

static void run(void *state, struct slice input)
{
    (void)state;
    struct copy copy = {0};
    struct error error;
    input_save(PATH, input);
    if (ini_file_read(PATH, copy_entry, &copy, &error) != STATUS_OK) {
        require(error.status == STATUS_INVALID && strstr(error.message, PATH) != NULL);
    }

    if (input.size > 0 && memchr(input.data, '/', input.size) == NULL) {
        read_declarations();
    }

    struct buffer as_value = {0};
    buffer_format(&as_value, "%.*s", SLICE_ARGS(input));
    require(!as_value.failed);
    copy_value(&copy, as_value.data);
    buffer_free(&as_value);

    struct slice expected = buffer_slice(&copy.values);
    input_save(PATH, buffer_slice(&copy.text));
    require_ok(ini_file_read(PATH, match_entry, &expected, &error), &error);
    require(expected.size == 0);
    buffer_free(&copy.values);
    buffer_free(&copy.text);
}

static void add_seeds(const struct seeds *seeds)
{
    static const struct slice FILES[] = {
        LITERAL("# note\ntop = 1\n[server] ; why\n  listen = a#b # c\r\nname: 'x \"y' \rempty =\n"),
        LITERAL("\xEF\xBB\xBF[caf\xC3\xA9]\nkey = \" padded \"\n"),
        LITERAL("[queue q]\ndelay = 1s\npaused = no\n[zone '']\nquota = 1MiB\n[queue bare]\n"),
        LITERAL("[token t]\nread,push = \"\"\nsecret-file = " PATH "\n"),
        LITERAL("\xFF\xFEk\0=\0v\0\r\0\n\0"),
        LITERAL("\0\0\xFE\xFF\0\0\0k\0\0\0=\0\0\0v"),
    };
    for (size_t i = 0; i < COUNT_OF(FILES); i++) {
        seeds->add(seeds->context, FILES[i]);
    }
}

const struct target INI_TARGET = {.name = "ini", .add_seeds = add_seeds, .run = run};
