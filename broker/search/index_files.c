/* The files of the search index. A build without search has this too, for purges. */
#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "broker/search/index.h"
#include "common/disk.h"

#define INDEX_FILE_NAME "search.db"

enum status search_index_locate(struct search_index *index, const char *folder, struct error *error)
{
    /* SQLite gives some relative names a special meaning. */
    struct path absolute;
    if (path_absolute(&absolute, folder, error) != STATUS_OK) {
        return error->status;
    }
    return path_join(&index->path, absolute.text, INDEX_FILE_NAME, error);
}

enum status search_index_delete(const struct search_index *index, struct error *error)
{
    static const char *const ENDINGS[] = {"-wal", "-journal", ""};
    char path[sizeof index->path.text + sizeof "-journal"];
    if (index->path.text[0] == '\0') {
        return STATUS_OK;
    }

    for (size_t i = 0; i < COUNT_OF(ENDINGS); i++) {
        snprintf(path, sizeof path, "%s%s", index->path.text, ENDINGS[i]);
        if (unlink(path) != 0 && errno != ENOENT) {
            return error_system(error, "cannot delete %s", path);
        }
    }
    return disk_sync_parent(index->path.text, error);
}
