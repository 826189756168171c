/* blockq groups: a queue's largest groups. The broker lists them unsorted, so we keep the top. */

#include <inttypes.h>
#include <stdlib.h>

#include "common/units.h"
#include "tools/cli/calls/broker.h"
#include "tools/cli/calls/result.h"
#include "tools/cli/queue/state.h"
#include "tools/cli/terminal/report.h"

#define SHOWN_MAX 1000

static const struct option_spec OPTIONS[] = {
    {SPEC_COUNT, .fallback = "20", .max = SHOWN_MAX, .help = "show this many groups"},
    {.name = "blocked",
     .help = "only groups that hold records back, by the number of those",
     .forward = BLOCKQ_OPTION_BLOCKED},
};

static const char HEADING[] =
    "   RECORDS    READY  LEASED DELAYED  BLOCKED  PARKED  HEAD            STATE    GROUP";

/* One group, in the form in which it will be printed. */
struct row {
    uint64_t size;
    json_t *object;
    struct buffer line;
};

struct ranking {
    struct row *rows; /* the largest first */
    size_t count;
    size_t count_max;
    uint64_t groups;
};

static void row_free(struct row *row)
{
    json_decref(row->object);
    buffer_free(&row->line);
}

static void format_group(struct buffer *line, const blockq_reply *group)
{
    struct slice name = reply_bytes(blockq_reply_find(group, "group"));
    buffer_format(line,
                  "%10" PRIu64 " %8" PRIu64 " %7" PRIu64 " %7" PRIu64 " %8" PRIu64 " %7" PRIu64
                  "  %-15s %-8s ",
                  field_number(group, "records"), field_number(group, "ready-records"),
                  field_number(group, "leased-records"), field_number(group, "delayed-records"),
                  field_number(group, "blocked-records"), field_number(group, "parked-records"),
                  has_field(group, "head") ? field_text(group, "head") : "damaged",
                  field_text(group, "state"));
    buffer_append(line, name.data, name.size);
}

static enum exit_code rank_group(const struct invocation *call, const blockq_reply *group,
                                 void *context)
{
    struct ranking *ranking = context;
    struct row row = {
        .size = field_number(group, option_given(call, "blocked") ? "blocked-records" : "records"),
    };
    ranking->groups++;
    size_t place = ranking->count;
    while (place > 0 && ranking->rows[place - 1].size < row.size) {
        place--;
    }
    if (place == ranking->count_max) {
        return EXIT_OK;
    }

    if (call->json) {
        row.object = json_queue_reply(call->operands[0], group);
    } else {
        format_group(&row.line, group);
    }
    if (ranking->count == ranking->count_max) {
        row_free(&ranking->rows[--ranking->count]);
    }
    memmove(&ranking->rows[place + 1], &ranking->rows[place],
            (ranking->count - place) * sizeof row);
    ranking->rows[place] = row;
    ranking->count++;
    return EXIT_OK;
}

static void print_notes(const struct invocation *call, const struct ranking *ranking)
{
    const char *queue = call->operands[0];
    bool only_blocked = option_given(call, "blocked");
    fflush(stdout);
    if (ranking->groups == 0) {
        report_note("'%s' has no %s", queue,
                    only_blocked ? "blocked group" : "record with a group");
    } else if (ranking->count < ranking->groups) {
        report_note("showed the largest %zu of %s; --count shows more", ranking->count,
                    units_count(ranking->groups, "group").text);
    }
    if (only_blocked && ranking->groups > 0) {
        report_note("'blockq show %s HEAD' says why a group waits, and 'blockq cancel' or 'blockq "
                    "move --ids' takes its head out of the way",
                    queue);
    }
}

static enum exit_code print_ranking(const struct invocation *call, struct ranking *ranking)
{
    if (!call->json && ranking->count > 0) {
        report_line("%s", HEADING);
    }
    enum exit_code code = EXIT_OK;
    for (size_t i = 0; code == EXIT_OK && i < ranking->count; i++) {
        struct row *row = &ranking->rows[i];
        code = call->json ? json_print(json_incref(row->object)) : line_print(&row->line);
    }
    if (code == EXIT_OK && !call->json) {
        print_notes(call, ranking);
    }
    return code;
}

static enum exit_code run(const struct invocation *call)
{
    static const struct listing GROUPS = {.items = "groups", .list_named = blockq_queue_groups};
    struct ranking ranking = {.count_max = option_number(call, "count")};
    ranking.rows = calloc(ranking.count_max, sizeof *ranking.rows);
    if (ranking.rows == NULL) {
        return report_no_memory();
    }

    enum exit_code code = queue_require(call->client, call->operands[0], NULL, NULL);
    if (code == EXIT_OK) {
        code = listing_walk(call, &GROUPS, rank_group, &ranking);
    }
    if (code == EXIT_OK) {
        code = print_ranking(call, &ranking);
    }
    for (size_t i = 0; i < ranking.count; i++) {
        row_free(&ranking.rows[i]);
    }
    free(ranking.rows);
    return code;
}

const struct command GROUPS_COMMAND = {
    .name = "groups",
    .summary = "list a queue's largest or blocked groups",
    .usage = "QUEUE",
    .description = "Lists the groups with the most unfinished records, and their records in each "
                   "state. HEAD is the id of a group's first record. In an ordered group, all "
                   "others are blocked while that is leased, delayed or parked. A group shows once "
                   "for each version of QUEUE that has it.",
    WITH_OPTIONS(OPTIONS),
    .examples = {{"See whose backlog it is", "blockq groups jobs"},
                 {"See which groups are held up, and by what", "blockq groups jobs --blocked"}},
    .takes_stale = true,
    .run = run,
};
