#include "tools/cli/push/properties.h"

#include "common/records/attributes.h"
#include "common/records/group_by.h"
#include "tools/cli/terminal/report.h"

static enum exit_code read_attributes(const struct invocation *call, struct buffer *out)
{
    struct slice pairs[2 * OPTION_REPEATS_MAX];
    for (size_t i = 0; i < call->repeated_count; i++) {
        const char *word = call->repeated[i];
        const char *key_end = strchr(word, '=');
        if (key_end == NULL) {
            return report_failure(EXIT_USAGE, "--attribute: '%s' has no value; write KEY=VALUE",
                                  word);
        }
        pairs[2 * i] = slice_at(word, (size_t)(key_end - word));
        pairs[2 * i + 1] = slice_of(key_end + 1);
    }

    struct error error;
    if (attributes_encode(out, pairs, call->repeated_count, &error) != STATUS_OK) {
        return report_failure(EXIT_USAGE, "--attribute: %s", error.message);
    }
    return EXIT_OK;
}

enum exit_code properties_init(struct properties *properties, const struct invocation *call)
{
    const char *group = option_text(call, "group");
    properties->priority = option_of(call, "priority");
    properties->group = group;
    properties->group_by = option_text(call, "group-by");
    properties->are_given = properties->priority->given || group != NULL ||
                            properties->group_by != NULL || call->repeated_count > 0;
    properties->options = blockq_options_new();

    if (group != NULL && properties->group_by != NULL) {
        return report_failure(EXIT_USAGE, "give --group or --group-by, not both");
    }
    if (group != NULL && strlen(group) > GROUP_BYTES_MAX) {
        return report_failure(EXIT_USAGE, "--group: a group has 1 to %d bytes, not %zu",
                              GROUP_BYTES_MAX, strlen(group));
    }
    return read_attributes(call, &properties->attributes);
}

void properties_free(struct properties *properties)
{
    buffer_free(&properties->attributes);
    buffer_free(&properties->found_group);
    blockq_options_free(properties->options);
}

/* Adds those whose keys are not among `replaced`. */
static void add_attributes(blockq_options *options, struct slice attributes, struct slice replaced)
{
    struct attribute attribute;
    while (attributes_take(&attributes, &attribute)) {
        struct slice other_value;
        if (!attributes_find(replaced, attribute.key, &other_value)) {
            char key[UINT8_MAX + 1];
            memcpy(key, attribute.key.data, attribute.key.size);
            key[attribute.key.size] = '\0';
            blockq_options_add_pair_bytes(options, BLOCKQ_OPTION_ATTRIBUTES, key,
                                          attribute.value.data, attribute.value.size);
        }
    }
}

enum status properties_choose(struct properties *properties, struct slice record,
                              const struct envelope *envelope, const blockq_options **options,
                              struct error *error)
{
    struct slice group = properties->group != NULL ? slice_of(properties->group) : envelope->group;
    if (properties->group_by != NULL) {
        struct buffer *found = &properties->found_group;
        if (group_by_field(record, properties->group_by, found, error) != STATUS_OK) {
            return error->status;
        }
        group = buffer_slice(found);
    }

    blockq_options *chosen = properties->options;
    const struct option_value *priority = properties->priority;
    blockq_options_set_number(chosen, BLOCKQ_OPTION_PRIORITY,
                              priority->given ? priority->number : envelope->priority);
    blockq_options_set_bytes(chosen, BLOCKQ_OPTION_GROUP, group.size > 0 ? group.data : NULL,
                             group.size);

    struct slice given = buffer_slice(&properties->attributes);
    blockq_options_set_text(chosen, BLOCKQ_OPTION_ATTRIBUTES, NULL);
    add_attributes(chosen, given, slice_at(NULL, 0));
    add_attributes(chosen, envelope->attributes, given);
    *options = chosen;
    return STATUS_OK;
}
