#include "tools/cli/work/environment.h"

#include <assert.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "common/bounds.h"
#include "tools/cli/calls/result.h"

#define JOB_PREFIX "BLOCKQ_JOB_"

/* Beside those of the attributes. */
#define JOB_VARIABLES_MAX 12

/* Linux has room for at least 128 KiB of arguments and variables. */
#define VALUES_BYTES_MAX (32 * KIB)

enum status environment_open(struct environment *environment, struct error *error)
{
    size_t count = 0;
    while (environ[count] != NULL) {
        count++;
    }
    *environment = (struct environment){
        .variables = calloc(count + JOB_VARIABLES_MAX + ATTRIBUTES_MAX + 1, sizeof(char *)),
        .info_fd = -1,
    };
    if (environment->variables == NULL) {
        return error_no_memory(error);
    }

    /* A pool that runs as a job of another must not pass on that job's variables. */
    for (size_t i = 0; i < count; i++) {
        if (!slice_starts_with(slice_of(environ[i]), slice_of(JOB_PREFIX))) {
            environment->variables[environment->inherited_count++] = environ[i];
        }
    }
    return STATUS_OK;
}

void environment_close(struct environment *environment)
{
    free(environment->variables);
    buffer_free(&environment->texts);
}

void environment_clear(struct environment *environment)
{
    if (environment->info_fd >= 0) {
        close(environment->info_fd);
        environment->info_fd = -1;
    }
    buffer_truncate(&environment->texts, 0);
    environment->omitted = 0;
}

/* ---- Variables ------------------------------------------------------------------------------ */

static void export_text(struct environment *environment, const char *name, const char *text)
{
    buffer_format(&environment->texts, JOB_PREFIX "%s=%s%c", name, text, '\0');
}

static void export_number(struct environment *environment, const char *name, uint64_t number)
{
    buffer_format(&environment->texts, JOB_PREFIX "%s=%" PRIu64 "%c", name, number, '\0');
}

static bool has_nul(struct slice bytes)
{
    return memchr(bytes.data, '\0', bytes.size) != NULL;
}

/* One attribute. Its name is empty if its key makes none. */
struct variable {
    char name[META_KEY_BYTES_MAX + 1];
    struct slice value;
};

/* Trace-Id becomes TRACE_ID. */
static void derive_name(struct variable *variable, const char *key)
{
    size_t size = strlen(key);
    bool is_valid = size < sizeof variable->name;
    for (size_t i = 0; is_valid && i < size; i++) {
        char letter = key[i];
        if (letter >= 'a' && letter <= 'z') {
            letter = (char)(letter - 'a' + 'A');
        } else if (letter == '-' || letter == '.') {
            letter = '_';
        }
        is_valid =
            (letter >= 'A' && letter <= 'Z') || (letter >= '0' && letter <= '9') || letter == '_';
        variable->name[i] = letter;
    }
    variable->name[is_valid ? size : 0] = '\0';
}

static size_t list_attributes(const blockq_lease *lease, size_t index,
                              struct variable variables[ATTRIBUTES_MAX])
{
    size_t count = 0;
    for (; count < ATTRIBUTES_MAX; count++) {
        const char *key = NULL;
        struct slice *value = &variables[count].value;
        value->data = blockq_lease_attribute_at(lease, index, count, &key, &value->size);
        if (value->data == NULL) {
            break;
        }
        derive_name(&variables[count], key);
    }
    return count;
}

static bool has_own_name(const struct variable *variables, size_t count, size_t nth)
{
    for (size_t i = 0; i < count; i++) {
        if (i != nth && strcmp(variables[i].name, variables[nth].name) == 0) {
            return false;
        }
    }
    return variables[nth].name[0] != '\0';
}

/* Returns how many the record has. A run of several records has variables for none. */
static size_t export_attributes(struct environment *environment, const blockq_lease *lease,
                                size_t index, bool is_alone)
{
    struct variable variables[ATTRIBUTES_MAX];
    size_t count = list_attributes(lease, index, variables);
    size_t room = VALUES_BYTES_MAX;
    for (size_t i = 0; i < count; i++) {
        struct slice value = variables[i].value;
        if (!is_alone || value.size > room || has_nul(value) ||
            !has_own_name(variables, count, i)) {
            environment->omitted++;
            continue;
        }
        room -= value.size;
        buffer_format(&environment->texts, JOB_PREFIX "ATTR_%s=%s%c", variables[i].name, value.data,
                      '\0');
    }
    return count;
}

static struct slice group_of(const blockq_job *job)
{
    struct slice group = {0};
    group.data = blockq_job_group(job, &group.size);
    return group;
}

static size_t index_of(const blockq_job *job, size_t nth)
{
    return nth == 0 ? blockq_job_index(job) : blockq_lease_index(blockq_job_lease(job), nth);
}

/* False if the job has neither a group nor attributes. */
static bool export_users_text(struct environment *environment, const blockq_job *job, size_t count)
{
    struct slice group = group_of(job);
    if (group.data != NULL && has_nul(group)) {
        environment->omitted++;
    } else if (group.data != NULL) {
        export_text(environment, "GROUP", group.data);
    }

    size_t attributes = 0;
    for (size_t nth = 0; nth < count; nth++) {
        attributes +=
            export_attributes(environment, blockq_job_lease(job), index_of(job, nth), count == 1);
    }
    if (environment->omitted > 0) {
        export_number(environment, "OMITTED", environment->omitted);
    }
    return group.data != NULL || attributes > 0;
}

static void export_place(struct environment *environment, const blockq_job *job, size_t count)
{
    const blockq_lease *lease = blockq_job_lease(job);
    char id[BLOCKQ_RECORD_ID_SIZE];
    export_text(environment, "QUEUE", blockq_job_queue(job));
    export_number(environment, "VERSION", blockq_lease_version(lease));
    export_number(environment, "BLOCK", blockq_lease_block(lease));
    export_number(environment, "TIME", blockq_lease_time_us(lease));
    export_number(environment, "INDEX", blockq_job_index(job));
    export_number(environment, "COUNT", count);
    export_number(environment, "DELIVERIES", blockq_lease_deliveries(lease));
    export_number(environment, "PRIORITY", blockq_job_priority(job));
    export_text(environment, "ID", blockq_lease_record_id(lease, blockq_job_index(job), id));
}

/* ---- The file ------------------------------------------------------------------------------- */

static json_t *describe_record(const blockq_job *job, size_t index)
{
    const blockq_lease *lease = blockq_job_lease(job);
    json_t *attributes = json_object();
    const char *key = NULL;
    struct slice value = {0};
    for (size_t nth = 0;
         (value.data = blockq_lease_attribute_at(lease, index, nth, &key, &value.size)) != NULL;
         nth++) {
        attributes = json_with(attributes, key, json_bytes(value));
    }

    char id[BLOCKQ_RECORD_ID_SIZE];
    struct slice group = group_of(job);
    return json_pack("{ss so so}", "id", blockq_lease_record_id(lease, index, id), "group",
                     group.data != NULL ? json_bytes(group) : json_null(), "attributes",
                     attributes);
}

static int append_json(const char *text, size_t size, void *out)
{
    buffer_append(out, text, size);
    return 0;
}

static bool describe_job(struct buffer *out, const blockq_job *job, size_t count)
{
    bool is_whole = true;
    for (size_t nth = 0; is_whole && nth < count; nth++) {
        json_t *line = describe_record(job, index_of(job, nth));
        is_whole = line != NULL && json_dump_callback(line, append_json, out, JSON_COMPACT) == 0;
        json_decref(line);
        buffer_append(out, "\n", 1);
    }
    return is_whole && !out->failed;
}

static enum status export_info(struct environment *environment, struct slice text,
                               struct error *error)
{
    int fd = memfd_create("blockq-job", 0);
    environment->info_fd = fd;
    if (fd < 0 || pwrite(fd, text.data, text.size, 0) != (ssize_t)text.size) {
        return error_system(error, "cannot make a file in memory for a job's attributes");
    }
    buffer_format(&environment->texts, JOB_PREFIX "INFO=/dev/fd/%d%c", fd, '\0');
    return STATUS_OK;
}

enum status environment_fill(struct environment *environment, const blockq_job *job, size_t count,
                             struct error *error)
{
    enum status status = STATUS_OK;
    export_place(environment, job, count);
    if (export_users_text(environment, job, count)) {
        struct buffer info = {0};
        status = describe_job(&info, job, count)
                     ? export_info(environment, buffer_slice(&info), error)
                     : error_no_memory(error);
        buffer_free(&info);
    }
    const struct buffer *texts = &environment->texts;
    if (texts->failed) {
        return error_no_memory(error);
    }

    char **variables = &environment->variables[environment->inherited_count];
    size_t exported = 0;
    for (size_t at = 0; at < texts->size; at += strlen(texts->data + at) + 1) {
        assert(exported < JOB_VARIABLES_MAX + ATTRIBUTES_MAX);
        variables[exported++] = texts->data + at;
    }
    variables[exported] = NULL;
    return status;
}
