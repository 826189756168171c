/*
 * Labels: values that are kept with a name, under short keys. Unlike a version's metadata they have
 * no history, and outlast the versions: they follow a rename, and end with the last live version.
 *
 * The functions that write change the file. The caller saves it.
 */
#ifndef STORE_MODEL_FILES_LABEL_H
#define STORE_MODEL_FILES_LABEL_H

#include "store/model/files/file.h"

/* Empty if there is none. It lasts until the next write. */
struct slice label_get(struct change *change, const struct file *file, const char *key);

/* An empty value removes it. */
void label_set(struct change *change, struct file *file, const char *key, struct slice value);

/* Gives them all to the other file, or for NULL removes them. */
void labels_move(struct change *change, struct file *file, struct file *target);

#endif
