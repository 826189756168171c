/*
 * A file that declares tokens, zones and queues; docs/apply.md has its form. The broker and
 * `blockq apply` both read it here, and get two commands for each section: one that asks what
 * differs, and one that stores it.
 */
#ifndef STORE_ADMIN_DECLARATIONS_H
#define STORE_ADMIN_DECLARATIONS_H

#include "common/buffer.h"
#include "common/status.h"

#define DECLARATIONS_MAX 5000

enum declared {
    DECLARED_TOKEN,
    DECLARED_ZONE,
    DECLARED_QUEUE,
};

/* One section. */
struct declaration {
    enum declared kind;
    char *name;
    size_t line;
    uint64_t max_age_ms; /* 0 unless it sets one, which deletes data */
    bool unsets_max_age;
    struct buffer secret;
    struct buffer pairs; /* its settings or grants as words, each with a NUL */
};

/* In the order in which they must be stored. A zeroed one is empty. */
struct declarations {
    struct declaration *items;
    size_t count;
};

/*
 * Reads the file and the secrets that it names, and checks all that needs no broker. An error has
 * the file and the line, and no secret. Free the result even after a failure.
 */
enum status declarations_read(struct declarations *declarations, const char *path,
                              struct error *error);

void declarations_free(struct declarations *declarations);

/* The first word of its section, such as "token". */
const char *declaration_kind(const struct declaration *declaration);

enum declaration_step {
    STEP_DIFF, /* replies with the keys that differ, or with null if it has to be created */
    STEP_STORE,
};

/* Whether the step is a FILE.CREATE, which gets CONFLICT if the queue exists. */
bool declaration_only_creates(const struct declaration *declaration, enum declaration_step step);

/* Appends a command's words as slices. They point into the declaration, and a NUL follows each. */
void declaration_command(const struct declaration *declaration, enum declaration_step step,
                         struct buffer *words);

#endif
