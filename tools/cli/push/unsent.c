/* Saves what a failed push read from a pipe and did not store. */

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/disk.h"
#include "common/records/attributes.h"
#include "common/units.h"
#include "tools/cli/push/push.h"

#define RECORDS_FILE "blockq-unsent-XXXXXX"
#define REST_FILE    "blockq-unfinished-XXXXXX"

/* Only its owner can read the file. Does nothing if there are no bytes, or after an error. */
static void save_to_temp_file(struct slice bytes, const char *name, struct path *saved,
                              struct error *error)
{
    const char *folder = getenv("TMPDIR");
    struct path path;
    if (error->status != STATUS_OK || bytes.size == 0 ||
        path_join(&path, folder != NULL && folder[0] != '\0' ? folder : "/tmp", name, error) !=
            STATUS_OK) {
        return;
    }
    int fd = mkostemp(path.text, O_CLOEXEC);
    if (fd < 0) {
        error_system(error, "cannot create %s", path.text);
        return;
    }
    if (!disk_write(fd, bytes) || fsync(fd) != 0) {
        error_system(error, "cannot write %s", path.text);
        unlink(path.text);
    } else {
        *saved = path;
    }
    close(fd);
}

/* Adds the properties of the record that the producer has just handed back. */
static void add_taken_properties(blockq_producer *producer, struct envelope *envelope,
                                 struct buffer *attributes, struct error *error)
{
    envelope->priority = (uint8_t)blockq_producer_taken_priority(producer);
    envelope->group.data = blockq_producer_taken_group(producer, &envelope->group.size);

    /* They come sorted, so they can be encoded one by one. */
    buffer_truncate(attributes, 0);
    for (size_t nth = 0;; nth++) {
        const char *key = NULL;
        struct slice value;
        value.data = blockq_producer_taken_attribute_at(producer, nth, &key, &value.size);
        if (key == NULL) {
            break;
        }
        attributes_encode(attributes, (struct slice[]){slice_of(key), value}, 1, error);
    }
    envelope->attributes = buffer_slice(attributes);
}

/* The producer's records come first, and then the reader's. */
static bool take_record(struct push *push, struct envelope *envelope, struct buffer *attributes,
                        struct error *error)
{
    struct slice record;
    record.data = blockq_producer_take_unconfirmed(push->producer, &record.size);
    if (record.data != NULL) {
        *envelope = (struct envelope){.record = record};
        add_taken_properties(push->producer, envelope, attributes, error);
        return true;
    }

    record = push->refused;
    push->refused.data = NULL;
    bool found = record.data != NULL || (push->reader.flaw.error.status == STATUS_OK &&
                                         reader_next(&push->reader, &record) == READ_RECORD);
    *envelope = push->reader.envelope;
    envelope->record = record;
    return found;
}

void unsent_save(struct unsent *unsent, struct push *push)
{
    enum format_id id = format_for_writing(push->format->id);
    struct buffer encoded = {0};
    struct buffer attributes = {0};
    struct envelope envelope;
    unsent->format_name = FORMATS_TO_WRITE[id];
    unsent->needs_options = push->properties.are_given;
    for (; take_record(push, &envelope, &attributes, &unsent->error); unsent->records++) {
        format_encode(format_get(id), &envelope, &encoded, &unsent->error);
    }
    buffer_free(&attributes);
    save_to_temp_file(buffer_slice(&encoded), RECORDS_FILE, &unsent->path, &unsent->error);
    buffer_free(&encoded);

    struct slice rest = reader_rest(&push->reader);
    unsent->rest_bytes = rest.size;
    save_to_temp_file(rest, REST_FILE, &unsent->rest_path, &unsent->error);
}

void unsent_report(const struct unsent *unsent)
{
    if (unsent->path.text[0] != '\0') {
        report_note(
            "a pipe cannot be read again, so what was read and not stored (%s) is saved "
            "in %s; push that file with --format %s%s",
            units_count(unsent->records, "record").text, unsent->path.text, unsent->format_name,
            unsent->needs_options ? " and the same priority, group and attribute options" : "");
    } else if (unsent->records > 0) {
        report_note("what was read from the pipe and not stored (%s) is LOST: %s",
                    units_count(unsent->records, "record").text, unsent->error.message);
    }

    if (unsent->rest_path.text[0] != '\0') {
        report_note("what was read after the last whole record (%s) is saved in %s",
                    units_count(unsent->rest_bytes, "byte").text, unsent->rest_path.text);
    } else if (unsent->rest_bytes > 0) {
        report_note("what was read after the last whole record (%s) is LOST: %s",
                    units_count(unsent->rest_bytes, "byte").text, unsent->error.message);
    }
}
