#include "tests/helpers/scratch.h"

#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/bounds.h"
#include "common/disk.h"

#define OPEN_FOLDERS_MAX 16
#define FILE_BYTES_MAX   (256 * MIB)

int scratch_set_up(void **state)
{
    struct path *folder = malloc(sizeof *folder);
    if (folder == NULL) {
        return -1;
    }
    *folder = scratch_create();
    *state = folder;
    return 0;
}

int scratch_tear_down(void **state)
{
    scratch_remove(*state);
    free(*state);
    return 0;
}

struct path scratch_create(void)
{
    const char *parent = getenv("TMPDIR");
    if (parent == NULL || parent[0] != '/') {
        parent = P_tmpdir;
    }

    struct path folder;
    struct error error;
    assert_ok(path_join(&folder, parent, "blockq-test-XXXXXX", &error), &error);
    assert_non_null(mkdtemp(folder.text));
    return folder;
}

static int remove_entry(const char *path, const struct stat *facts, int type, struct FTW *walk)
{
    (void)facts;
    (void)type;
    (void)walk;
    return remove(path);
}

void scratch_remove(const struct path *folder)
{
    assert_int_equal(nftw(folder->text, remove_entry, OPEN_FOLDERS_MAX, FTW_DEPTH | FTW_PHYS), 0);
}

struct path scratch_path(const struct path *folder, const char *name)
{
    struct path path;
    struct error error;
    assert_ok(path_join(&path, folder->text, name, &error), &error);
    return path;
}

struct path scratch_write(const struct path *folder, const char *name, struct slice content)
{
    struct path path = scratch_path(folder, name);
    FILE *file = fopen(path.text, "we");
    assert_non_null(file);
    assert_true(disk_write(fileno(file), content));
    assert_int_equal(fclose(file), 0);
    return path;
}

struct buffer scratch_read(const struct path *folder, const char *name)
{
    struct path path = scratch_path(folder, name);
    struct buffer content = {0};
    struct error error;
    assert_ok(disk_read_file(path.text, FILE_BYTES_MAX, &content, &error), &error);
    buffer_format(&content, "%s", "");
    return content;
}
