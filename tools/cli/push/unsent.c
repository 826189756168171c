#include "tools/cli/push/unsent.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/disk.h"
#include "common/units.h"
#include "tools/cli/frame/report.h"

#define RECORDS_FILE "blockq-unsent-XXXXXX"
#define REST_FILE    "blockq-unfinished-XXXXXX"

/* A new file that only its owner can read, or none. */
static void save(struct slice bytes, const char *name, struct path *saved, struct error *error)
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

static bool take_record(struct feed *feed, struct slice *record)
{
    record->data = blockq_producer_take_unconfirmed(feed->producer, &record->size);
    if (record->data == NULL) {
        *record = feed->refused;
        feed->refused.data = NULL;
    }
    return record->data != NULL || (feed->reader.flaw.error.status == STATUS_OK &&
                                    reader_next(&feed->reader, record) == READ_RECORD);
}

void unsent_save(struct unsent *unsent, struct feed *feed)
{
    enum format_id id = feed->format->id == FORMAT_WHOLE ? FORMAT_BASE64 : feed->format->id;
    struct buffer encoded = {0};
    struct slice record;
    unsent->format_name = FORMATS_TO_WRITE[id];
    for (; take_record(feed, &record); unsent->records++) {
        format_encode(format_get(id), record, &encoded, &unsent->error);
    }
    save(buffer_slice(&encoded), RECORDS_FILE, &unsent->path, &unsent->error);
    buffer_free(&encoded);

    struct slice rest = reader_rest(&feed->reader);
    unsent->rest_bytes = rest.size;
    save(rest, REST_FILE, &unsent->rest_path, &unsent->error);
}

void unsent_report(const struct unsent *unsent)
{
    if (unsent->path.text[0] != '\0') {
        report_note("a pipe cannot be read again, so what was read and not stored (%s) is saved "
                    "in %s; push that file with --format %s",
                    units_count(unsent->records, "record").text, unsent->path.text,
                    unsent->format_name);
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
