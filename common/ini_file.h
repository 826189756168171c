/* Reads configuration files, however an editor saved them. */
#ifndef COMMON_INI_FILE_H
#define COMMON_INI_FILE_H

#include "common/status.h"

struct ini_entry {
    const char *section; /* "" before the first header */
    const char *key;
    const char *value;
};

typedef enum status (*ini_visitor)(void *context, const struct ini_entry *entry,
                                   struct error *error);

/* Visits each entry and stops at the first failure, whose message then starts with "PATH:LINE". */
enum status ini_file_read(const char *path, ini_visitor visit, void *context, struct error *error);

#endif
