#include "tools/cli/drain/archive.h"

#include <assert.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <unistd.h>

#include "common/disk.h"
#include "common/text.h"
#include "store/admin/backup.h"
#include "store/segment/writer.h"
#include "tools/cli/terminal/report.h"

#define SEALED_SUFFIX   ".bqs"
#define UNSEALED_SUFFIX SEALED_SUFFIX SEGMENT_PARTIAL_SUFFIX
#define NAME_DIGITS     NUMBER_DIGITS_MAX

typedef enum exit_code (*unsealed_handler)(const struct archive *archive, const char *name);

/* False unless the name has the form that archive_name_next gives. */
static bool read_number(const char *name, const char *suffix, uint64_t *number)
{
    return strlen(name) > NAME_DIGITS && strcmp(name + NAME_DIGITS, suffix) == 0 &&
           text_to_number(slice_at(name, NAME_DIGITS), number) && *number < INT64_MAX;
}

static enum exit_code report_unreadable(const struct archive *archive)
{
    return report_failure(EXIT_LOCAL_IO, "cannot read the folder %s: %s", archive->path,
                          strerror(errno));
}

static enum exit_code open_folder(struct archive *archive)
{
    archive->folder = opendir(archive->path);
    if (archive->folder == NULL && errno == ENOTDIR) {
        return report_failure(EXIT_USAGE,
                              "%s is not a folder; name one that 'blockq drain --archive' wrote, "
                              "or for a backup, use 'blockq restore'",
                              archive->path);
    }
    return archive->folder != NULL ? EXIT_OK : report_unreadable(archive);
}

static char *name_at(const struct archive *archive, size_t index)
{
    assert(index < archive->count);
    char **names = (void *)archive->names.data;
    return names[index];
}

static enum exit_code add_name(struct archive *archive, const char *name)
{
    if (archive->count == ARCHIVE_SEGMENTS_MAX) {
        return report_failure(EXIT_USAGE,
                              "%s has over %d segments; move the oldest to another folder",
                              archive->path, ARCHIVE_SEGMENTS_MAX);
    }
    char *copy = strdup(name);
    buffer_append(&archive->names, &copy, sizeof copy);
    if (copy == NULL || archive->names.failed) {
        free(copy);
        return report_no_memory();
    }
    archive->count++;
    return EXIT_OK;
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
}

static enum exit_code list_segments(struct archive *archive, unsealed_handler handle_unsealed)
{
    enum exit_code code = EXIT_OK;
    while (code == EXIT_OK) {
        errno = 0;
        const struct dirent *entry = readdir(archive->folder);
        if (entry == NULL) {
            code = errno == 0 ? EXIT_OK : report_unreadable(archive);
            break;
        }
        if (slice_ends_with(slice_of(entry->d_name), slice_of(SEALED_SUFFIX))) {
            code = add_name(archive, entry->d_name);
        } else if (slice_ends_with(slice_of(entry->d_name), slice_of(UNSEALED_SUFFIX))) {
            code = handle_unsealed(archive, entry->d_name);
        }
    }
    if (archive->count > 0) {
        qsort(archive->names.data, archive->count, sizeof(char *), compare_names);
    }
    return code;
}

static enum exit_code note_unsealed(const struct archive *archive, const char *name)
{
    report_note("left out %s/%s, which is not sealed; its drain has acked none of its blocks",
                archive->path, name);
    return EXIT_OK;
}

enum exit_code archive_open_to_read(struct archive *archive, const char *path)
{
    *archive = (struct archive){.path = path};
    enum exit_code code = open_folder(archive);
    return code == EXIT_OK ? list_segments(archive, note_unsealed) : code;
}

static enum exit_code delete_unsealed(const struct archive *archive, const char *name)
{
    uint64_t number = 0;
    if (read_number(name, UNSEALED_SUFFIX, &number) &&
        unlinkat(dirfd(archive->folder), name, 0) != 0) {
        return report_failure(EXIT_LOCAL_IO, "cannot delete %s/%s: %s", archive->path, name,
                              strerror(errno));
    }
    return EXIT_OK;
}

static enum exit_code lock_folder(const struct archive *archive)
{
    if (flock(dirfd(archive->folder), LOCK_EX | LOCK_NB) == 0) {
        return EXIT_OK;
    }
    if (errno == EWOULDBLOCK) {
        return report_failure(EXIT_CONFLICT, "another drain is writing to %s", archive->path);
    }
    return report_failure(EXIT_LOCAL_IO, "cannot lock %s: %s", archive->path, strerror(errno));
}

static enum exit_code find_last_number(struct archive *archive)
{
    const char *last = name_at(archive, archive->count - 1);
    if (!read_number(last, SEALED_SUFFIX, &archive->last_number)) {
        return report_failure(
            EXIT_CONFLICT,
            "%s holds %s, which no drain named; give the archive a folder of its own",
            archive->path, last);
    }
    return EXIT_OK;
}

enum exit_code archive_open_to_write(struct archive *archive, const char *path)
{
    *archive = (struct archive){.path = path};
    struct error error;
    enum exit_code code = local_check(disk_make_folder(path, &error), &error);
    if (code == EXIT_OK) {
        code = open_folder(archive);
    }
    if (code == EXIT_OK) {
        code = lock_folder(archive);
    }
    if (code == EXIT_OK) {
        code = list_segments(archive, delete_unsealed);
    }
    return code == EXIT_OK && archive->count > 0 ? find_last_number(archive) : code;
}

void archive_close(struct archive *archive)
{
    for (size_t i = 0; i < archive->count; i++) {
        free(name_at(archive, i));
    }
    buffer_free(&archive->names);
    if (archive->folder != NULL) {
        closedir(archive->folder);
    }
}

enum exit_code archive_open_segment(const struct archive *archive, size_t index,
                                    struct segment *segment)
{
    struct path path;
    struct error error;
    *segment = (struct segment){.fd = -1};
    if (path_join(&path, archive->path, name_at(archive, index), &error) != STATUS_OK ||
        segment_open(segment, path.text, &error) != STATUS_OK) {
        return local_check(error.status, &error);
    }

    struct slice kind = segment_meta(segment, META_KIND);
    if (slice_equal(kind, slice_of(KIND_BACKUP))) {
        return report_failure(
            EXIT_USAGE, "%s is a backup, not an archive; 'blockq restore' reads it", path.text);
    }
    if (!slice_equal(kind, slice_of(KIND_ARCHIVE))) {
        return report_failure(EXIT_USAGE, "%s is not an archive: its kind is '%s'", path.text,
                              text_excerpt(kind).text);
    }
    return EXIT_OK;
}

enum exit_code archive_name_next(struct archive *archive, uint64_t time_us, struct path *path)
{
    char name[NAME_DIGITS + sizeof SEALED_SUFFIX];
    struct error error;
    archive->last_number = larger(archive->last_number + 1, time_us);
    snprintf(name, sizeof name, "%0*" PRIu64 SEALED_SUFFIX, NAME_DIGITS, archive->last_number);
    return local_check(path_join(path, archive->path, name, &error), &error);
}
