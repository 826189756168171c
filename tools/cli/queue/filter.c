#include "tools/cli/queue/filter.h"

#include <ctype.h>

#include "common/records/id.h"
#include "tools/cli/terminal/report.h"

bool id_list_is_separator(char byte)
{
    return byte == ',' || isspace((unsigned char)byte);
}

struct slice id_list_take(struct slice *list)
{
    while (list->size > 0 && id_list_is_separator(list->data[0])) {
        *list = slice_after(*list, 1);
    }
    struct slice word = slice_at(list->data, 0);
    while (word.size < list->size && !id_list_is_separator(list->data[word.size])) {
        word.size++;
    }
    *list = slice_after(*list, word.size);
    return word;
}

enum exit_code id_check(struct slice word)
{
    struct record_id id;
    if (!record_id_parse(word, &id)) {
        return report_failure(EXIT_USAGE,
                              "'%s' is not a record's id, such as 0-17-3; 'blockq find --quiet' "
                              "prints those",
                              text_excerpt(word).text);
    }
    return EXIT_OK;
}

static enum exit_code check_ids(struct slice list)
{
    size_t count = 0;
    for (struct slice word = id_list_take(&list); word.size > 0; word = id_list_take(&list)) {
        if (id_check(word) != EXIT_OK) {
            return EXIT_USAGE;
        }
        count++;
    }
    if (count == 0 || count > RECORD_IDS_MAX) {
        return report_failure(EXIT_USAGE, "--ids takes 1 to %d ids, not %zu", RECORD_IDS_MAX,
                              count);
    }
    return EXIT_OK;
}

enum exit_code filter_read(const struct invocation *call, struct filter *filter)
{
    *filter = (struct filter){
        .match = option_text(call, "match"),
        .reason = option_text(call, "reason"),
        .group = option_text(call, "group"),
        .ids = option_text(call, "ids"),
    };
    return filter->ids != NULL ? check_ids(slice_of(filter->ids)) : EXIT_OK;
}

bool filter_splits_blocks(const struct filter *filter)
{
    return filter->match != NULL || filter->reason != NULL || filter->ids != NULL;
}

bool filter_is_set(const struct filter *filter)
{
    return filter_splits_blocks(filter) || filter->group != NULL;
}

void filter_add_options(const struct filter *filter, blockq_options *options)
{
    blockq_options_set_text(options, BLOCKQ_OPTION_MATCH, filter->match);
    blockq_options_set_text(options, BLOCKQ_OPTION_REASON, filter->reason);
    blockq_options_set_text(options, BLOCKQ_OPTION_GROUP, filter->group);

    struct slice list = slice_of(filter->ids != NULL ? filter->ids : "");
    struct record_id id;
    while (record_id_parse(id_list_take(&list), &id)) {
        blockq_options_add_text(options, BLOCKQ_OPTION_IDS, record_id_format(id).text);
    }
}
