/* What the store needs of the file system under its folder, and which ones fall short of that. */
#ifndef STORE_ENGINE_FILE_SYSTEM_H
#define STORE_ENGINE_FILE_SYSTEM_H

/*
 * The name of a network or FUSE file system that holds the path, or would if it were created; else
 * NULL. LMDB forbids these: they may share neither locks nor mapped pages with another host.
 */
const char *file_system_remote_name(const char *path);

/* On btrfs, has the files that are made in this folder from now on overwritten in place. */
void file_system_overwrite_in_place(int folder_fd);

/*
 * The last close of a deleted file frees its space, which takes seconds for a large one. This does
 * it on a thread of its own. It takes -1 too.
 */
void file_system_close_in_background(int fd);

enum overwriting {
    OVERWRITING_IN_PLACE,
    OVERWRITING_COPIES_THIS_FILE, /* on btrfs; a file that is made anew would be spared */
    OVERWRITING_COPIES_ALL,
};

/* Where overwriting takes new space, the reserve inside the store's file is of no use. */
enum overwriting file_system_overwriting(const char *path);

#endif
