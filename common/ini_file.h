/*
 * Reads configuration files, however an editor saved them: in UTF-8, UTF-16 or UTF-32, with or
 * without a byte-order mark, and with any line ending.
 *
 * A key ends at = or :. Indentation means nothing. A comment starts with # or ; at the start of a
 * line or after a space. A value in single or double quotes is taken as it stands, and has no
 * escapes.
 */
#ifndef COMMON_INI_FILE_H
#define COMMON_INI_FILE_H

#include "common/bounds.h"
#include "common/buffer.h"
#include "common/status.h"

#define INI_FILE_BYTES_MAX    MIB
#define INI_LINE_BYTES_MAX    8192
#define INI_SECTION_BYTES_MAX 512

/* The strings are valid UTF-8 without controls, and last until the visitor returns. */
struct ini_entry {
    const char *section; /* "" before the first header */
    const char *key;
    const char *value;
    bool is_quoted;
    size_t line;         /* from 1 */
    size_t section_line; /* 0 before the first header */
};

typedef enum status (*ini_visitor)(void *context, const struct ini_entry *entry,
                                   struct error *error);

/*
 * Visits each entry and stops at the first failure, whose message then starts with "PATH:LINE".
 * A missing file is NOTFOUND.
 */
enum status ini_file_read(const char *path, ini_visitor visit, void *context, struct error *error);

/* The same, but it visits each header too, as an entry whose key and value are NULL. */
enum status ini_file_read_with_headers(const char *path, ini_visitor visit, void *context,
                                       struct error *error);

/* Appends a line that reads back as this key and value, or fails if there is no such line. */
enum status ini_file_append(struct buffer *out, const char *key, const char *value,
                            struct error *error);

#endif
