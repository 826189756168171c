#include "tools/cli/arguments/help.h"

#include <string.h>

#include "tools/cli/arguments/option.h"
#include "tools/cli/arguments/table.h"

#define PAGE_COLUMNS   80
#define SUMMARY_COLUMN 15
#define OPTION_COLUMN  28

/* Prints the text in lines that start at `indent`, where the cursor must already be. */
static void print_wrapped(FILE *out, const char *text, int indent)
{
    int column = indent;
    while (*text != '\0') {
        int length = (int)strcspn(text, " \n");
        if (column > indent && column + 1 + length > PAGE_COLUMNS) {
            fprintf(out, "\n%*s", indent, "");
            column = indent;
        }
        column += fprintf(out, "%s%.*s", column > indent ? " " : "", length, text);

        text += length;
        if (*text == '\n') {
            fprintf(out, "\n%*s", indent, "");
            column = indent;
        }
        if (*text != '\0') {
            text++;
        }
    }
    fputc('\n', out);
}

/* Ends a line on which `used` columns are taken with text that starts at `column`. */
static void print_beside(FILE *out, int used, int column, const char *text)
{
    if (used >= column) {
        fputc('\n', out);
        used = 0;
    }
    fprintf(out, "%*s", column - used, "");
    print_wrapped(out, text, column);
}

static void print_option(FILE *out, const struct option_spec *spec)
{
    int used = spec->letter != 0 ? fprintf(out, "  -%c, ", spec->letter) : fprintf(out, "      ");
    used += fprintf(out, "--%s %s", spec->name, option_placeholder(spec));

    print_beside(out, used, OPTION_COLUMN, option_help(spec).text);
}

static void print_usage(FILE *out, const struct command *command)
{
    if (command == NULL) {
        fputs("Usage: blockq COMMAND [OPTION...] [ARGUMENT...]\n", out);
    } else {
        fprintf(out, "Usage: blockq %s [OPTION...]%s%s\n", command->name,
                *table_usage(command) != '\0' ? " " : "", table_usage(command));
    }
}

static void print_commands(FILE *out, const char *title, const struct command *const *commands)
{
    fprintf(out, "\n%s:\n", title);
    for (; *commands != NULL; commands++) {
        int used = fprintf(out, "  %s", table_last_word(*commands));
        print_beside(out, used, SUMMARY_COLUMN, (*commands)->summary);
    }
}

static bool takes_time(const struct command *command)
{
    for (size_t i = 0; i < command->option_count; i++) {
        if (command->options[i].kind == OPTION_TIME) {
            return true;
        }
    }
    return false;
}

void help_overview(FILE *out)
{
    print_usage(out, NULL);
    fputs("\nPushes, works and manages the queues and files of a blockq broker.\n", out);
    for (const struct section *section = SECTIONS; section->title != NULL; section++) {
        print_commands(out, section->title, section->commands);
        if (section->example != NULL) {
            fprintf(out, "\nFor example:\n%s", section->example);
        }
    }

    fputs("\nOptions of every command:\n", out);
    for (enum common_option option = 0; option < COMMON_OPTION_COUNT; option++) {
        if (table_is_universal(option)) {
            print_option(out, &COMMON_OPTIONS[option]);
        }
    }

    fputc('\n', out);
    print_wrapped(out,
                  "A broker started here with a plain 'blockqd' is found without any option. "
                  "'blockq COMMAND --help' has details and examples, and 'blockq --version' names "
                  "this release.",
                  0);
}

void help_command(FILE *out, const struct command *command)
{
    print_usage(out, command);
    fputc('\n', out);
    print_wrapped(out, command->description, 0);
    if (command->subcommands != NULL) {
        print_commands(out, "Commands", command->subcommands);
        fprintf(out, "\n'blockq %s COMMAND --help' has details and examples.\n", command->name);
        return;
    }

    fputs("\nOptions:\n", out);
    for (size_t i = 0; i < command->option_count; i++) {
        print_option(out, &command->options[i]);
    }
    for (enum common_option option = 0; option < COMMON_OPTION_COUNT; option++) {
        if (!table_is_universal(option) && table_takes(command, option)) {
            print_option(out, &COMMON_OPTIONS[option]);
        }
    }
    print_option(out, &COMMON_OPTIONS[COMMON_JSON]);
    if (takes_time(command)) {
        fputs("\nA TIME is like 2026-03-01, 2026-03-01T14:30Z, 10m (ago), or a time from --json.\n",
              out);
    }

    fputs("\nExamples:\n", out);
    for (size_t i = 0; i < COMMAND_EXAMPLES_MAX && command->examples[i].line != NULL; i++) {
        fprintf(out, "  # %s\n  %s\n\n", command->examples[i].purpose, command->examples[i].line);
    }
    fputs("'blockq --help' lists the options that choose a broker.\n", out);
}

void help_hint(FILE *out, const struct command *command)
{
    print_usage(out, command);
    if (command == NULL) {
        fputs("'blockq --help' lists the commands.\n", out);
    } else if (command->subcommands != NULL) {
        fprintf(out, "'blockq %s --help' lists its commands.\n", command->name);
    } else {
        fprintf(out, "'blockq %s --help' has details and examples.\n", command->name);
    }
}
