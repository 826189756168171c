/* A step of the build: prints the templates that it is given, with a part in place of each mark. */
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/slice.h"
#include "packaging/generator/parts.h"

/* A mark has a line to itself, and is a comment in its template's language. */
static const struct {
    const char *mark;
    void (*print)(void);
} PARTS[] = {
    {".\\\" generated: commands\n", man_print_commands},
    {".\\\" generated: common options\n", man_print_common_options},
    {".\\\" generated: settings\n", man_print_settings},
    {"    # generated: offers\n", offers_print},
};

static void print_line(const char *line)
{
    for (size_t i = 0; i < COUNT_OF(PARTS); i++) {
        if (strcmp(line, PARTS[i].mark) == 0) {
            PARTS[i].print();
            return;
        }
    }
    fputs(line, stdout);
}

static bool print_template(const char *path)
{
    FILE *file = fopen(path, "re");
    if (file == NULL) {
        return false;
    }

    char *line = NULL;
    size_t capacity = 0;
    while (getline(&line, &capacity, file) >= 0) {
        print_line(line);
    }
    bool whole = feof(file) != 0;
    free(line);
    fclose(file);
    return whole;
}

int main(int count, char **arguments)
{
    for (int i = 1; i < count; i++) {
        if (!print_template(arguments[i])) {
            perror(arguments[i]);
            return EXIT_FAILURE;
        }
    }
    if (fflush(stdout) != 0 || ferror(stdout)) {
        perror("standard output");
        return EXIT_FAILURE;
    }
    return EXIT_SUCCESS;
}
