#include "tools/cli/work/launcher.h"

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/text.h"

#define IDENTITY_PREFIX "BLOCKQ_JOB_"

enum status launcher_open(struct launcher *launcher, const struct plan *plan, struct error *error)
{
    size_t variable_count = 0;
    while (environ[variable_count] != NULL) {
        variable_count++;
    }

    *launcher = (struct launcher){
        .plan = plan,
        .arguments = calloc(plan->command_size + 1, sizeof(char *)),
        .environment = calloc(variable_count + IDENTITY_VARIABLES + 1, sizeof(char *)),
    };
    if (launcher->arguments == NULL || launcher->environment == NULL) {
        return error_no_memory(error);
    }

    /* A pool that runs inside another must not pass on the outer one's identity. */
    for (size_t i = 0; i < variable_count; i++) {
        if (!slice_starts_with(slice_of(environ[i]), slice_of(IDENTITY_PREFIX))) {
            launcher->environment[launcher->inherited_count++] = environ[i];
        }
    }
    return STATUS_OK;
}

void launcher_close(struct launcher *launcher)
{
    free(launcher->arguments);
    free(launcher->environment);
}

static void export_text(struct launcher *launcher, const char *name, struct slice value)
{
    assert(launcher->identity_count < IDENTITY_VARIABLES);
    char *variable = launcher->identity[launcher->identity_count];
    snprintf(variable, VARIABLE_SIZE, IDENTITY_PREFIX "%s=%.*s", name, SLICE_ARGS(value));
    launcher->environment[launcher->inherited_count + launcher->identity_count++] = variable;
}

static void export_number(struct launcher *launcher, const char *name, uint64_t number)
{
    char digits[NUMBER_DIGITS_MAX];
    export_text(launcher, name, text_from_number(number, digits));
}

static void export_identity(struct launcher *launcher, const struct task *task)
{
    const blockq_lease *lease = task->holding->lease;
    launcher->identity_count = 0;
    export_text(launcher, "QUEUE", slice_of(launcher->plan->queue));
    export_number(launcher, "VERSION", blockq_lease_version(lease));
    export_number(launcher, "BLOCK", blockq_lease_block(lease));
    export_number(launcher, "TIME", blockq_lease_time_us(lease));
    export_number(launcher, "INDEX", task->first);
    export_number(launcher, "COUNT", task->count);
    export_number(launcher, "DELIVERIES", blockq_lease_deliveries(lease));
}

/* Its data is NULL if the record is not part of the delivery, and else is followed by a NUL. */
static struct slice record_at(const struct task *task, size_t index)
{
    struct slice record = {0};
    record.data = blockq_lease_record(task->holding->lease, index, &record.size);
    return record;
}

static bool holds(struct slice record, char byte)
{
    return memchr(record.data, byte, record.size) != NULL;
}

static enum status fill_arguments(struct launcher *launcher, const struct task *task,
                                  struct error *error)
{
    const struct plan *plan = launcher->plan;
    struct slice record = record_at(task, task->first);
    if (plan->has_placeholder && holds(record, '\0')) {
        return error_set(error, STATUS_INVALID,
                         "the record holds a NUL byte, which an argument cannot; without {} it "
                         "goes to standard input");
    }

    for (size_t i = 0; i < plan->command_size; i++) {
        bool is_placeholder = strcmp(plan->command[i], PLACEHOLDER) == 0;
        launcher->arguments[i] = is_placeholder ? (char *)record.data : plan->command[i];
    }
    return STATUS_OK;
}

/*
 * Left to choose, a line gets back the newline that `push` took off, and anything else, such as a
 * whole file, arrives byte for byte. Several records must be told apart, so they are all lines.
 */
static struct slice terminator_for(enum terminator terminator, const struct task *task,
                                   struct slice record)
{
    if (terminator == TERMINATOR_AUTO) {
        bool is_line = !holds(record, '\n') && !holds(record, '\0');
        bool wanted = task->count == 1 ? is_line : !slice_ends_with(record, slice_of("\n"));
        terminator = wanted ? TERMINATOR_NEWLINE : TERMINATOR_NONE;
    }
    return slice_at(terminator == TERMINATOR_NUL ? "" : "\n", terminator != TERMINATOR_NONE);
}

/* Whether the command would take this record, among others, for more than one. */
static bool would_split(enum terminator terminator, struct slice record)
{
    switch (terminator) {
    case TERMINATOR_AUTO:
        return record.size > 0 && holds(slice_at(record.data, record.size - 1), '\n');
    case TERMINATOR_NEWLINE:
        return holds(record, '\n');
    case TERMINATOR_NUL:
        return holds(record, '\0');
    default:
        return false;
    }
}

static enum status fill_input(enum terminator terminator, const struct task *task,
                              struct buffer *input, struct error *error)
{
    for (size_t index = task->first; index < task->end; index++) {
        struct slice record = record_at(task, index);
        if (record.data == NULL) {
            continue;
        }
        if (task->count > 1 && would_split(terminator, record)) {
            return error_set(error, STATUS_INVALID,
                             "record %zu holds the byte that separates records; choose another "
                             "--terminator",
                             index);
        }

        struct slice ending = terminator_for(terminator, task, record);
        buffer_append(input, record.data, record.size);
        buffer_append(input, ending.data, ending.size);
    }
    return input->failed ? error_no_memory(error) : STATUS_OK;
}

enum status launcher_prepare(struct launcher *launcher, const struct task *task,
                             struct launch *launch, struct error *error)
{
    launch->arguments = launcher->arguments;
    launch->environment = launcher->environment;
    export_identity(launcher, task);

    enum status status = fill_arguments(launcher, task, error);
    if (status == STATUS_OK && !launcher->plan->has_placeholder) {
        status = fill_input(launcher->plan->terminator, task, &launch->input, error);
    }
    if (status != STATUS_OK) {
        buffer_free(&launch->input);
    }
    return status;
}
