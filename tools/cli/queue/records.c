#include "tools/cli/queue/records.h"

#include <stdio.h>

#include "common/text.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"

#define BRIEF_RECORDS 10

static void print_record(size_t index, struct slice record, bool full, struct buffer *line)
{
    buffer_truncate(line, 0);
    buffer_format(line, "%6zu  ", index);
    if (full) {
        text_escape(line, record);
    } else {
        buffer_format(line, "%s", text_excerpt(record).text);
    }
    buffer_append(line, "\n", 1);
    if (!line->failed) {
        fwrite(line->data, 1, line->size, stdout);
    }
}

enum exit_code records_print(const blockq_reply *records, bool full)
{
    struct buffer line = {0};
    size_t unfinished = 0;
    for (size_t i = 0; i < blockq_reply_count(records) && !line.failed; i++) {
        const blockq_reply *record = blockq_reply_element(records, i);
        if (blockq_reply_type(record) != BLOCKQ_TYPE_BYTES) {
            continue;
        }
        unfinished++;
        if (full || unfinished <= BRIEF_RECORDS) {
            print_record(i, reply_bytes(record), full, &line);
        }
    }
    if (!full && unfinished > BRIEF_RECORDS) {
        report_line("        and %zu more; --full shows all", unfinished - BRIEF_RECORDS);
    }

    bool failed = line.failed;
    buffer_free(&line);
    return failed ? report_no_memory() : EXIT_OK;
}
