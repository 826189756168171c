#include "tools/cli/files/facts.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/bounds.h"
#include "common/text.h"
#include "common/units.h"
#include "tools/cli/frame/moment.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"

#define KEY_COLUMNS 10

static void print_fact(const blockq_reply *map, struct fact fact)
{
    uint64_t number = reply_number(map, fact.key);
    if (fact.kind == FACT_TEXT) {
        report_line("%-*s%s", KEY_COLUMNS, fact.key, reply_text(map, fact.key));
    } else if (fact.kind == FACT_TIME) {
        report_line("%-*s%s", KEY_COLUMNS, fact.key, moment_text(number).text);
    } else if (fact.kind == FACT_SIZE && number >= KIB) {
        report_line("%-*s%" PRIu64 " (%s)", KEY_COLUMNS, fact.key, number,
                    units_rough_size(number).text);
    } else {
        report_line("%-*s%" PRIu64, KEY_COLUMNS, fact.key, number);
    }
}

void facts_print(const blockq_reply *map, const struct fact *facts, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (reply_has(map, facts[i].key)) {
            print_fact(map, facts[i]);
        }
    }
}

/* A value may hold a NUL, or be longer than the lines of report_line. */
enum exit_code facts_print_meta(const blockq_reply *meta, int indent)
{
    struct buffer lines = {0};
    for (size_t i = 0; i < blockq_reply_count(meta); i++) {
        buffer_format(&lines, "%*s", indent, "");
        text_escape(&lines, slice_of(blockq_reply_key(meta, i)));
        buffer_format(&lines, "=");
        text_escape(&lines, reply_bytes(blockq_reply_find(blockq_reply_element(meta, i), "value")));
        buffer_format(&lines, "\n");
    }

    enum exit_code code = lines.failed ? report_no_memory() : EXIT_OK;
    if (code == EXIT_OK && lines.size > 0) {
        fwrite(lines.data, 1, lines.size, stdout);
    }
    buffer_free(&lines);
    return code;
}
