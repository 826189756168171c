#include "common/ini_file.h"

#include <stdio.h>

#include "common/text.h"
#include "common/text_file.h"

#define BLANKS        " \t"
#define COMMENT_MARKS "#;"
#define SEPARATORS    "=:"
#define QUOTES        "\"'"

/* Blanks around a separator may also be form feeds and vertical tabs. */
#define SPACES " \t\f\v"

struct reading {
    char section[INI_SECTION_BYTES_MAX + 1];
    size_t line;
    size_t section_line;
    bool visits_headers;
    ini_visitor visit;
    void *context;
};

static bool is_one_of(char character, const char *set)
{
    return character != '\0' && strchr(set, character) != NULL;
}

static bool is_blank_or_comment(const char *text)
{
    text += strspn(text, BLANKS);
    return text[0] == '\0' || is_one_of(text[0], COMMENT_MARKS);
}

static enum status read_header(struct reading *reading, const char *name, struct error *error)
{
    const char *bracket = strchr(name, ']');
    if (bracket == NULL || !is_blank_or_comment(bracket + 1)) {
        return error_set(error, STATUS_INVALID, "write a section as [name], on a line of its own");
    }
    if (bracket - name > INI_SECTION_BYTES_MAX) {
        return error_set(error, STATUS_INVALID, "the section's name is longer than %d bytes",
                         INI_SECTION_BYTES_MAX);
    }
    snprintf(reading->section, sizeof reading->section, "%.*s", (int)(bracket - name), name);
    reading->section_line = reading->line;
    return STATUS_OK;
}

static struct slice without_comment(const char *text)
{
    size_t size = 0;
    while (text[size] != '\0') {
        bool starts_word = size == 0 || is_one_of(text[size - 1], BLANKS);
        if (starts_word && is_one_of(text[size], COMMENT_MARKS)) {
            break;
        }
        size++;
    }
    return text_file_trim(slice_at(text, size));
}

/* Takes the quotes or the comment off. False if a quote is left open, or text follows it. */
static bool read_value(const char *written, struct slice *value)
{
    if (!is_one_of(written[0], QUOTES)) {
        *value = without_comment(written);
        return true;
    }
    const char *closing = strchr(written + 1, written[0]);
    if (closing == NULL) {
        return false;
    }
    *value = slice_at(written + 1, (size_t)(closing - written) - 1);
    return is_blank_or_comment(closing + 1);
}

static enum status check_printable(const char *text, struct error *error)
{
    struct slice slice = slice_of(text);
    if (!text_is_utf8(slice)) {
        return error_set(error, STATUS_INVALID, "'%s' is not UTF-8; save the file as UTF-8",
                         text_excerpt(slice).text);
    }
    if (!text_is_printable(slice)) {
        return error_set(error, STATUS_INVALID, "'%s' holds a control character",
                         text_excerpt(slice).text);
    }
    return STATUS_OK;
}

static enum status visit_entry(const struct reading *reading, const char *key, const char *written,
                               struct error *error)
{
    struct slice bare = {0};
    if (!read_value(written, &bare)) {
        return error_set(error, STATUS_INVALID,
                         "a value that starts with a quote must end with the same quote");
    }
    char value[INI_LINE_BYTES_MAX + 1] = "";
    memcpy(value, bare.data, bare.size);

    if (check_printable(reading->section, error) != STATUS_OK ||
        check_printable(key, error) != STATUS_OK || check_printable(value, error) != STATUS_OK) {
        return error->status;
    }

    struct ini_entry entry = {
        .section = reading->section,
        .key = key,
        .value = value,
        .is_quoted = is_one_of(written[0], QUOTES),
        .line = reading->line,
        .section_line = reading->section_line,
    };
    return reading->visit(reading->context, &entry, error);
}

static enum status visit_header(const struct reading *reading, struct error *error)
{
    struct ini_entry entry = {
        .section = reading->section,
        .line = reading->line,
        .section_line = reading->line,
    };
    enum status status = check_printable(reading->section, error);
    return status == STATUS_OK ? reading->visit(reading->context, &entry, error) : status;
}

static enum status read_entry(const struct reading *reading, char *line, struct error *error)
{
    size_t separator = strcspn(line, SEPARATORS);
    struct slice key = text_file_trim(slice_at(line, separator));
    struct slice word = slice_at(line, strcspn(line, BLANKS));

    /* The colon of `listen host:port` is part of the value, which may be a secret. */
    if (line[separator] != '=' && word.size < key.size) {
        return error_set(error, STATUS_INVALID, "expected 'key = value', but no '=' follows '%s'",
                         text_excerpt(word).text);
    }
    if (line[separator] == '\0') {
        return error_set(error, STATUS_INVALID,
                         "expected 'key = value', a [section] or a # comment; the line has no '='");
    }

    const char *written = line + separator + 1;
    line[key.size] = '\0';
    return visit_entry(reading, line, written + strspn(written, SPACES), error);
}

static enum status read_line(struct reading *reading, struct slice text, struct error *error)
{
    if (text.size > INI_LINE_BYTES_MAX) {
        return error_set(error, STATUS_INVALID, "the line is longer than %d bytes",
                         INI_LINE_BYTES_MAX);
    }
    if (memchr(text.data, '\0', text.size) != NULL) {
        return error_set(
            error, STATUS_INVALID,
            "a NUL byte: this is not a text file, or a part of it was added in UTF-16");
    }

    char line[INI_LINE_BYTES_MAX + 1] = "";
    memcpy(line, text.data, text.size);
    if (is_blank_or_comment(line)) {
        return STATUS_OK;
    }
    if (line[0] != '[') {
        return read_entry(reading, line, error);
    }
    enum status status = read_header(reading, line + 1, error);
    return status == STATUS_OK && reading->visits_headers ? visit_header(reading, error) : status;
}

static enum status read_file(const char *path, struct reading reading, struct error *error)
{
    struct buffer text = {0};
    enum status status = text_file_read(path, INI_FILE_BYTES_MAX, &text, error);

    struct slice rest = buffer_slice(&text);
    while (status == STATUS_OK && rest.size > 0) {
        reading.line++;
        if (read_line(&reading, text_file_trim(text_take_line(&rest)), error) != STATUS_OK) {
            status = error_wrap(error, "%s:%zu", path, reading.line);
        }
    }
    buffer_free(&text);
    return status;
}

enum status ini_file_read(const char *path, ini_visitor visit, void *context, struct error *error)
{
    return read_file(path, (struct reading){.visit = visit, .context = context}, error);
}

enum status ini_file_read_with_headers(const char *path, ini_visitor visit, void *context,
                                       struct error *error)
{
    struct reading reading = {.visits_headers = true, .visit = visit, .context = context};
    return read_file(path, reading, error);
}

enum status ini_file_append(struct buffer *out, const char *key, const char *value,
                            struct error *error)
{
    struct slice text = slice_of(value);
    const char *quote = "";
    if (is_one_of(value[0], QUOTES) || !slice_equal(without_comment(value), text)) {
        quote = strchr(value, '"') == NULL ? "\"" : "'";
    }

    bool fits = strlen(key) + strlen(" = ''") + text.size <= INI_LINE_BYTES_MAX;
    if (!fits || !text_is_printable(text) || strpbrk(value, quote) != NULL) {
        return error_set(error, STATUS_INVALID,
                         "'%s' cannot be written to a configuration file; use plain UTF-8 text",
                         text_excerpt(text).text);
    }
    buffer_format(out, "%s = %s%s%s\n", key, quote, value, quote);
    return out->failed ? error_no_memory(error) : STATUS_OK;
}
