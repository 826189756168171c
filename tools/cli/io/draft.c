#include "tools/cli/io/draft.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/disk.h"
#include "tools/cli/terminal/report.h"

#define PARTIAL_TEMPLATE ".blockq-partial-XXXXXX"

/* Less the umask, as for a shell's redirection. */
#define FILE_MODE 0666

#define SECRET_MODE 0600

static enum exit_code report_unwritable(const struct draft *draft)
{
    return report_failure(EXIT_LOCAL_IO, "cannot write to %s: %s", draft->name, strerror(errno));
}

static enum exit_code report_exists(const struct draft *draft)
{
    return report_failure(EXIT_CONFLICT, "%s exists; add %s, or name another file", draft->name,
                          draft->kind == DRAFT_SECRET ? "--replace" : "--overwrite");
}

static mode_t new_file_mode(void)
{
    mode_t mask = umask(0);
    umask(mask);
    return FILE_MODE & ~mask;
}

static enum exit_code report_irregular(const struct draft *draft)
{
    if (draft->kind == DRAFT_SECRET) {
        return report_failure(EXIT_LOCAL_IO, "%s is not a regular file", draft->name);
    }
    return report_failure(EXIT_USAGE, "%s is not a regular file; name one, or use 'blockq cat'",
                          draft->name);
}

static enum exit_code find_target(struct draft *draft, mode_t *mode)
{
    bool is_secret = draft->kind == DRAFT_SECRET;
    struct stat file;
    if (fstatat(AT_FDCWD, draft->name, &file, is_secret ? AT_SYMLINK_NOFOLLOW : 0) != 0) {
        if (errno != ENOENT || draft->name[0] == '\0') {
            return report_unwritable(draft);
        }
        *mode = is_secret ? SECRET_MODE : new_file_mode();
        snprintf(draft->target.text, sizeof draft->target.text, "%s", draft->name);
        return EXIT_OK;
    }
    if (!S_ISREG(file.st_mode)) {
        return report_irregular(draft);
    }
    if (!draft->may_overwrite) {
        return report_exists(draft);
    }
    *mode = is_secret ? SECRET_MODE : file.st_mode & ACCESSPERMS;
    return realpath(draft->name, draft->target.text) != NULL ? EXIT_OK : report_unwritable(draft);
}

enum exit_code draft_open(struct draft *draft, const char *name, enum draft_kind kind,
                          bool may_overwrite)
{
    *draft = (struct draft){.name = name, .kind = kind, .may_overwrite = may_overwrite, .fd = -1};
    mode_t mode = 0;
    enum exit_code code = find_target(draft, &mode);
    if (code != EXIT_OK) {
        return code;
    }

    struct path folder = draft->target;
    struct path partial;
    struct error error;
    if (path_join(&partial, dirname(folder.text), PARTIAL_TEMPLATE, &error) != STATUS_OK) {
        return report_failure(EXIT_LOCAL_IO, "%s", error.message);
    }
    draft->fd = mkostemp(partial.text, O_CLOEXEC);
    if (draft->fd < 0) {
        return report_unwritable(draft);
    }
    draft->partial = partial;

    /* Some file systems have no permissions, which is no reason to fail. */
    fchmod(draft->fd, mode);
    return EXIT_OK;
}

enum exit_code draft_write(struct draft *draft, struct slice bytes)
{
    return disk_write(draft->fd, bytes) ? EXIT_OK : report_unwritable(draft);
}

/* The target may have been created since the draft was opened. */
static bool rename_to_target(const struct draft *draft)
{
    const char *from = draft->partial.text;
    const char *to = draft->target.text;
    if (draft->may_overwrite) {
        return rename(from, to) == 0;
    }
    if (renameat2(AT_FDCWD, from, AT_FDCWD, to, RENAME_NOREPLACE) == 0) {
        return true;
    }
    /* NFS lacks that flag, but a link is refused in the same way. */
    return errno == EINVAL && link(from, to) == 0 && unlink(from) == 0;
}

enum exit_code draft_commit(struct draft *draft)
{
    if (fsync(draft->fd) != 0 || !rename_to_target(draft)) {
        return errno == EEXIST ? report_exists(draft) : report_unwritable(draft);
    }
    draft->partial.text[0] = '\0';

    struct error error;
    if (disk_sync_parent(draft->target.text, &error) != STATUS_OK) {
        return report_failure(EXIT_LOCAL_IO, "%s", error.message);
    }
    return EXIT_OK;
}

void draft_close(struct draft *draft)
{
    if (draft->fd >= 0) {
        close(draft->fd);
    }
    if (draft->partial.text[0] != '\0') {
        unlink(draft->partial.text);
    }
}
