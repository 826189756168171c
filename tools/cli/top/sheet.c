#include "tools/cli/top/sheet.h"

#include <inttypes.h>

#include "common/units.h"
#include "tools/cli/frame/json.h"
#include "tools/cli/frame/moment.h"
#include "tools/cli/frame/report.h"

#define NAME_WIDTH_LEAST 18

/* From here on a rate is shown without its tenths. */
#define WHOLE_RATE_LEAST ((uint64_t)100 * RATE_SCALE)

static struct quantity show_number(uint64_t number)
{
    struct quantity shown;
    snprintf(shown.text, sizeof shown.text, "%" PRIu64, number);
    return shown;
}

static struct quantity show_rate(uint64_t rate)
{
    struct quantity shown;
    int decimals = rate > 0 && rate < WHOLE_RATE_LEAST ? 1 : 0;
    snprintf(shown.text, sizeof shown.text, "%.*f", decimals, (double)rate / RATE_SCALE);
    return shown;
}

static const struct column {
    const char *heading;
    enum figure figure;
    int width;
    struct quantity (*show)(uint64_t value);
} COLUMNS[] = {
    {"RECORDS", FIGURE_RECORDS, 10, show_number},
    {"PUSH/s", FIGURE_PUSH_RATE, 8, show_rate},
    {"ACK/s", FIGURE_ACK_RATE, 8, show_rate},
    {"OLDEST", FIGURE_OLDEST, 7, units_rough_duration},
    {"LEASED", FIGURE_LEASED, 6, show_number},
    {"DEAD", FIGURE_DEAD_LETTERS, 7, show_number},
    {"PARKED", FIGURE_PARKED, 6, show_number},
    {"BACKLOG", FIGURE_BYTES, 9, units_rough_size},
    {"DELAYED", FIGURE_DELAYED, 7, show_number},
    {"WAITERS", FIGURE_WAITERS, 7, show_number},
};

static size_t columns_in(size_t width)
{
    size_t used = NAME_WIDTH_LEAST;
    for (size_t i = 0; i < COUNT_OF(COLUMNS); i++) {
        used += (size_t)COLUMNS[i].width + 1;
        if (used > width) {
            return larger(i, 1);
        }
    }
    return COUNT_OF(COLUMNS);
}

static uint64_t sum_of(const struct sample *sample, enum figure figure)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < sample_count(sample); i++) {
        uint64_t value = sample_row(sample, i)->figures[figure];
        sum += value == FIGURE_UNKNOWN ? 0 : value;
    }
    return sum;
}

void sheet_summary(struct buffer *line, const struct sample *sample)
{
    buffer_format(line, "%s, %s (%s), %s, %s pushed/s, %s acked/s",
                  units_count(sample_count(sample), "queue").text,
                  units_count(sum_of(sample, FIGURE_RECORDS), "record").text,
                  units_rough_size(sum_of(sample, FIGURE_BYTES)).text,
                  units_count(sum_of(sample, FIGURE_LEASED), "lease").text,
                  show_rate(sum_of(sample, FIGURE_PUSH_RATE)).text,
                  show_rate(sum_of(sample, FIGURE_ACK_RATE)).text);
}

void sheet_heading(struct buffer *line, size_t width)
{
    for (size_t i = 0; i < columns_in(width); i++) {
        buffer_format(line, "%*s ", COLUMNS[i].width, COLUMNS[i].heading);
    }
    buffer_format(line, " QUEUE");
}

void sheet_row(struct buffer *line, const struct queue_row *row, size_t width)
{
    for (size_t i = 0; i < columns_in(width); i++) {
        uint64_t value = row->figures[COLUMNS[i].figure];
        struct quantity shown =
            value == FIGURE_UNKNOWN ? (struct quantity){"-"} : COLUMNS[i].show(value);
        buffer_format(line, "%*s ", COLUMNS[i].width, shown.text);
    }
    buffer_format(line, " %s", row->name);
}

static void print_line(struct buffer *line)
{
    if (!line->failed) {
        report_line("%.*s", SLICE_ARGS(buffer_slice(line)));
        buffer_truncate(line, 0);
    }
}

enum exit_code sheet_print(const struct sample *sample)
{
    struct buffer line = {0};
    buffer_format(&line, "%s  ", moment_text(sample->wall_us).text);
    sheet_summary(&line, sample);
    print_line(&line);
    sheet_heading(&line, SHEET_ANY_WIDTH);
    print_line(&line);
    for (size_t i = 0; i < sample_count(sample); i++) {
        sheet_row(&line, sample_row(sample, i), SHEET_ANY_WIDTH);
        print_line(&line);
    }
    report_line("%s", "");

    bool failed = line.failed;
    buffer_free(&line);
    return failed ? report_no_memory() : EXIT_OK;
}

static json_t *figure_json(const struct queue_row *row, enum figure figure)
{
    uint64_t value = row->figures[figure];
    if (value == FIGURE_UNKNOWN) {
        return json_null();
    }
    if (figure == FIGURE_PUSH_RATE || figure == FIGURE_ACK_RATE) {
        return json_real((double)value / RATE_SCALE);
    }
    return json_integer((json_int_t)value);
}

static json_t *row_json(const struct queue_row *row, uint64_t wall_us)
{
    json_t *object = json_pack("{s:I, s:o}", "time", (json_int_t)wall_us, "queue",
                               json_bytes(slice_of(row->name)));
    for (enum figure figure = 0; figure < FIGURE_COUNT; figure++) {
        if (json_object_set_new(object, figure_key(figure), figure_json(row, figure)) != 0) {
            json_decref(object);
            return NULL;
        }
    }
    return object;
}

enum exit_code sheet_print_json(const struct sample *sample)
{
    enum exit_code code = EXIT_OK;
    for (size_t i = 0; code == EXIT_OK && i < sample_count(sample); i++) {
        code = json_print(row_json(sample_row(sample, i), sample->wall_us));
    }
    return code;
}
