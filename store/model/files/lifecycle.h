/* The life of a file's versions: created or staged, published, deleted, restored and renamed. */
#ifndef STORE_MODEL_FILES_LIFECYCLE_H
#define STORE_MODEL_FILES_LIFECYCLE_H

#include "store/model/files/file.h"

/* A delete or a rename goes through a name's live versions one by one. */
#define LIVE_VERSIONS_MAX 10000

/* For a guard: the name must have no current version. */
#define NO_VERSION (ANY_VERSION - 1)

/* Fails the change with CONFLICT unless this is the current version. ANY_VERSION always passes. */
bool file_guard(struct change *change, const struct file *file, uint64_t expected);

/* Adds a version and makes it current. With `replace`, deletes the others and forgets the keys. */
bool file_create(struct change *change, struct file *file, bool replace, struct version *version);

/* Replaces its versions, or if they are empty only forgets the keys: a repeat takes no space. */
void file_purge(struct change *change, struct file *file);

/* Adds an invisible version. `replace` and the guard take effect when it is published. */
bool file_stage(struct change *change, struct file *file, bool replace, uint64_t guard,
                struct version *version);

/* These two do nothing to a version that is live. */
void file_publish(struct change *change, struct file *file, uint64_t number);
void file_restore(struct change *change, struct file *file, uint64_t number);

/* The live or staged version of this number, or the current one for ANY_VERSION. */
bool file_find_writable(struct change *change, const struct file *file, uint64_t number,
                        struct version *version);

/* The same, but it creates the name's first version, and a missing one fails the change. */
bool file_open_version(struct change *change, struct file *file, uint64_t number,
                       struct version *version);

/* Deletes one version, or all live ones for ANY_VERSION, and returns how many. */
uint64_t file_delete(struct change *change, struct file *file, uint64_t number);

/* Erases the last trace of a name, if it was deleted by this time and keeps no version. */
bool file_forget(struct change *change, struct slice name, uint64_t time);

/* Returns the current version's number under the new name. */
uint64_t file_rename(struct change *change, struct file *file, struct slice to, bool replace);

/* Replaces the file's own settings, saves it, and creates it if need be. */
void file_apply_settings(struct change *change, struct file *file, const struct settings *settings);

/* The same for changes that come as pairs of key and value. */
void file_configure(struct change *change, struct file *file, const struct slice *pairs,
                    size_t pair_count);

/* Deletes a staged version that was abandoned, or schedules another check. */
void file_check_staged(struct change *change, uint64_t version_id);

#endif
