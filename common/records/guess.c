#include "common/records/guess.h"

#include "common/records/csv_layout.h"
#include "common/records/json_array.h"
#include "common/text.h"

static bool has_extension(struct slice name, const char *extension)
{
    size_t size = strlen(extension);
    return name.size > size && slice_is_word(slice_after(name, name.size - size), extension);
}

/* A short array on one line may well be meant as one record, such as a job's arguments. */
static bool is_array(struct slice start, bool is_all, struct slice name)
{
    struct json_array array = {0};
    struct slice rest = start;
    struct slice element;
    size_t objects = 0;
    enum read_outcome outcome;
    while ((outcome = json_array_next(&array, &rest, is_all, &element)) == READ_RECORD) {
        objects += element.data[0] == '{';
    }
    if (outcome == READ_FAILED || array.state == JSON_BEFORE_ARRAY) {
        return false;
    }
    if (has_extension(name, ".json")) {
        return true;
    }

    /* It is one of several JSON lines if it closes on its first. */
    struct slice first_line = text_take_line(&start);
    if (text_trim(start).size > 0 && !slice_ends_with(text_trim(first_line), slice_of("]"))) {
        return true;
    }
    return objects > 1 && !has_extension(name, ".jsonl") && !has_extension(name, ".ndjson");
}

static bool is_table(struct slice start, bool is_all, struct slice name)
{
    if (has_extension(name, ".csv") || has_extension(name, ".tsv")) {
        return start.size > 0;
    }
    struct slice text = text_trim(text_without_mark(start));
    if (text.size == 0 || text.data[0] == '{' || text.data[0] == '[') {
        return false;
    }

    struct csv_sample sample = {.text = start, .is_all = is_all};
    struct csv_layout layout = {0};
    struct flaw ignored;
    uint64_t line;
    return csv_detect(sample, &layout, &ignored, &line) && layout.is_evident;
}

enum format_id guess_format(struct slice start, bool is_all, struct slice name)
{
    if (is_array(start, is_all, name)) {
        return FORMAT_JSON;
    }
    return is_table(start, is_all, name) ? FORMAT_CSV : FORMAT_LINES;
}
