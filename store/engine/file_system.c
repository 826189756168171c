#include "store/engine/file_system.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <linux/fs.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "common/masked_thread.h"
#include "common/paths.h"

/* As statfs(2) reports them. The kernel's headers lack those that it does not ship itself. */
#define TYPE_BTRFS    0x9123683EU
#define TYPE_BCACHEFS 0xCA451A4EU
#define TYPE_ZFS      0x2FC12FC1U

static const struct {
    uint32_t type;
    const char *name;
} REMOTE_TYPES[] = {
    {0x00006969, "NFS"},    {0x65735546, "FUSE"},     {0xFF534D42, "SMB"},    {0xFE534D42, "SMB"},
    {0x0000517B, "SMB"},    {0x01021997, "9P"},       {0x00C36400, "CephFS"}, {0x5346414F, "AFS"},
    {0x6B414653, "AFS"},    {0x73757245, "Coda"},     {0x0BD00BD0, "Lustre"}, {0x47504653, "GPFS"},
    {0x19830326, "BeeGFS"}, {0x20030528, "OrangeFS"}, {0x01161970, "GFS2"},   {0x7461636F, "OCFS2"},
    {0x786F4256, "vboxsf"}, {0x7C7C6673, "prl_fs"},
};

/* That of the nearest folder above, if the path does not exist. 0 if it cannot be told. */
static uint32_t type_at(const char *path)
{
    struct path copy;
    snprintf(copy.text, sizeof copy.text, "%s", path);

    struct statfs facts;
    for (char *place = copy.text; statfs(place, &facts) != 0; place = dirname(place)) {
        if (errno != ENOENT || strcmp(place, ".") == 0 || strcmp(place, "/") == 0) {
            return 0;
        }
    }
    return (uint32_t)facts.f_type;
}

const char *file_system_remote_name(const char *path)
{
    uint32_t type = type_at(path);
    for (size_t i = 0; i < COUNT_OF(REMOTE_TYPES); i++) {
        if (REMOTE_TYPES[i].type == type) {
            return REMOTE_TYPES[i].name;
        }
    }
    return NULL;
}

/* A failure shows in file_system_overwriting. */
void file_system_overwrite_in_place(int folder_fd)
{
    struct statfs facts;
    int flags = 0;
    if (fstatfs(folder_fd, &facts) == 0 && (uint32_t)facts.f_type == TYPE_BTRFS &&
        ioctl(folder_fd, FS_IOC_GETFLAGS, &flags) == 0 && (flags & FS_NOCOW_FL) == 0) {
        /* btrfs refuses the flag while the folder has a setting for compression. */
        flags &= ~(FS_COMPR_FL | FS_NOCOMP_FL);
        ioctl(folder_fd, FS_IOC_SETFLAGS, &flags);
        flags |= FS_NOCOW_FL;
        ioctl(folder_fd, FS_IOC_SETFLAGS, &flags);
    }
}

static void *close_file(void *fd)
{
    close((int)(intptr_t)fd);
    return NULL;
}

void file_system_close_in_background(int fd)
{
    pthread_t thread;
    void *argument = (void *)(intptr_t)fd; /* NOLINT(performance-no-int-to-ptr) */
    if (fd >= 0 && masked_thread_create(&thread, close_file, argument) == 0) {
        pthread_detach(thread);
    } else if (fd >= 0) {
        close(fd);
    }
}

enum overwriting file_system_overwriting(const char *path)
{
    uint32_t type = type_at(path);
    if (type != TYPE_BTRFS) {
        return type == TYPE_ZFS || type == TYPE_BCACHEFS ? OVERWRITING_COPIES_ALL
                                                         : OVERWRITING_IN_PLACE;
    }

    int flags = 0;
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd >= 0) {
        ioctl(fd, FS_IOC_GETFLAGS, &flags);
        close(fd);
    }
    return (flags & FS_NOCOW_FL) != 0 ? OVERWRITING_IN_PLACE : OVERWRITING_COPIES_THIS_FILE;
}
