/*
 * A step of the build. It prints the templates of the man pages and the completions, and puts text
 * from the programs' own tables in place of each mark.
 */
#include <ctype.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "broker/config/keys.h"
#include "common/slice.h"
#include "tools/cli/arguments/option.h"
#include "tools/cli/arguments/table.h"

/* ---- The man pages --------------------------------------------------------------------------- */

/* What a reader may copy into a shell must not become a typographer's dash or quote. */
static void print_character(char character)
{
    static const struct {
        char plain;
        const char *roff;
    } ESCAPES[] = {
        {'\\', "\\e"},  {'-', "\\-"},   {'\'', "\\(aq"},
        {'`', "\\(ga"}, {'~', "\\(ti"}, {'^', "\\(ha"},
    };
    for (size_t i = 0; i < COUNT_OF(ESCAPES); i++) {
        if (character == ESCAPES[i].plain) {
            fputs(ESCAPES[i].roff, stdout);
            return;
        }
    }
    putchar(character);
}

/* Prints roff as it is, and then the text. As in --help, two line ends separate paragraphs. */
static void print_after(const char *roff, const char *text)
{
    fputs(roff, stdout);
    for (const char *next = text; *next != '\0'; next++) {
        if (*next == '.' && (next == text || next[-1] == '\n')) {
            fputs("\\&", stdout);
        }
        if (*next != '\n') {
            print_character(*next);
        } else if (next[1] == '\n') {
            fputs("\n.PP\n", stdout);
            next++;
        } else {
            fputs("\n.br\n", stdout);
        }
    }
}

static void man_option(const struct option_spec *spec)
{
    fputs(".TP\n\\fB", stdout);
    if (spec->letter != 0) {
        printf("\\-%c, ", spec->letter);
    }
    print_after("\\-\\-", spec->name);
    if (spec->kind != OPTION_FLAG) {
        print_after(" \\fI", option_placeholder(spec));
    }
    print_after("\\fR\n", option_help(spec).text);
    putchar('\n');
}

static void man_command(const struct command *command)
{
    print_after(".SS blockq ", command->name);
    if (*table_usage(command) != '\0') {
        print_after(" ", table_usage(command));
    }
    print_after("\n", command->description);
    putchar('\n');

    for (size_t i = 0; i < command->option_count; i++) {
        man_option(&command->options[i]);
    }
    for (enum common_option option = 0; option < COMMON_OPTION_COUNT; option++) {
        if (!table_is_universal(option) && table_takes(command, option)) {
            man_option(&COMMON_OPTIONS[option]);
        }
    }
    for (size_t i = 0; i < COMMAND_EXAMPLES_MAX && command->examples[i].line != NULL; i++) {
        print_after(".PP\n.EX\n# ", command->examples[i].purpose);
        print_after("\n", command->examples[i].line);
        fputs("\n.EE\n", stdout);
    }
    for (size_t i = 0; table_child(command, i) != NULL; i++) {
        man_command(table_child(command, i));
    }
}

static void man_commands(void)
{
    for (const struct section *section = SECTIONS; section->title != NULL; section++) {
        fputs(".SH COMMANDS TO ", stdout);
        for (const char *next = section->title; *next != '\0'; next++) {
            putchar(toupper((unsigned char)*next));
        }
        putchar('\n');
        for (size_t i = 0; section->commands[i] != NULL; i++) {
            man_command(section->commands[i]);
        }
    }
}

static void man_common_options(void)
{
    for (enum common_option option = 0; option < COMMON_OPTION_COUNT; option++) {
        if (table_is_universal(option)) {
            man_option(&COMMON_OPTIONS[option]);
        }
    }
}

static void man_settings(void)
{
    for (const struct config_key *key = CONFIG_KEYS; key < CONFIG_KEYS + CONFIG_KEY_COUNT; key++) {
        print_after(".TP\n\\fB", key->name);
        print_after("\\fR = \\fI", key->argument != NULL ? key->argument : "BOOLEAN");
        print_after("\\fR\n", key->help);
        if (key->fallback != NULL) {
            print_after(" (default: ", key->fallback);
            putchar(')');
        }
        putchar('\n');
    }
}

/* ---- The branches of the `case` in etc/completions/common.sh --------------------------------- */

#define PLACE_SIZE 64

/* A branch prints its arguments a line each. Without any, it prints an empty line. */
#define BRANCH_START ") printf '%s\\n'"
#define BRANCH_END   " ;;\n"

/* The options of the programs that no table holds. */
static const struct option_spec VERSION = {.name = "version", .help = "name this release"};
static const struct option_spec BROKER_OPTIONS[] = {
    {.name = "config", .help = "read settings from an INI file"},
    {.name = "check", .help = "check the settings and change nothing"},
    {.name = "help", .help = "show help"},
};

static void print_offer(const char *dashes, const char *word, const char *meaning)
{
    printf(" \\\n        '%s%s:", dashes, word);
    for (; *meaning != '\0'; meaning++) {
        if (*meaning == '\'') {
            fputs("'\\'", stdout);
        }
        putchar(*meaning);
    }
    putchar('\'');
}

static void offer_option(const struct option_spec *spec)
{
    print_offer("--", spec->name, spec->help);
}

/* The branch for an option's value, if it takes one. The place is a pattern of the shell. */
static void offer_values(const char *place, const struct option_spec *spec)
{
    if (spec->kind == OPTION_FLAG) {
        return;
    }
    printf("    %s' --%s'", place, spec->name);
    if (spec->letter != 0) {
        printf(" | %s' -%c'", place, spec->letter);
    }
    fputs(BRANCH_START, stdout);
    for (size_t i = 0; spec->kind == OPTION_CHOICE && spec->choices[i] != NULL; i++) {
        printf(" '%s'", spec->choices[i]);
    }
    fputs(BRANCH_END, stdout);
}

/* The branches for a command, or with NULL for `blockq` itself, and for all that can follow it. */
static void offer_command(const struct command *command)
{
    bool is_top = command == NULL;
    size_t option_count = is_top ? 0 : command->option_count;
    char place[PLACE_SIZE];
    snprintf(place, sizeof place, "'blockq%s%s'", is_top ? "" : " ", is_top ? "" : command->name);

    printf("    %s%s", place, BRANCH_START);
    for (size_t i = 0; table_child(command, i) != NULL; i++) {
        const struct command *child = table_child(command, i);
        print_offer("", table_last_word(child), child->summary);
    }
    for (size_t i = 0; i < option_count; i++) {
        offer_option(&command->options[i]);
    }
    for (enum common_option option = 0; option < COMMON_OPTION_COUNT; option++) {
        if (table_is_parent(command) || table_takes(command, option)) {
            offer_option(&COMMON_OPTIONS[option]);
        }
    }
    if (is_top) {
        offer_option(&VERSION);
    }
    fputs(BRANCH_END, stdout);

    for (size_t i = 0; i < option_count; i++) {
        offer_values(place, &command->options[i]);
    }
    for (size_t i = 0; table_child(command, i) != NULL; i++) {
        offer_command(table_child(command, i));
    }
}

static void offer_broker(void)
{
    fputs("    'blockqd'" BRANCH_START, stdout);
    for (size_t i = 0; i < CONFIG_KEY_COUNT; i++) {
        print_offer("--", CONFIG_KEYS[i].name, CONFIG_KEYS[i].help);
    }
    for (size_t i = 0; i < COUNT_OF(BROKER_OPTIONS); i++) {
        offer_option(&BROKER_OPTIONS[i]);
    }
    offer_option(&VERSION);
    fputs(BRANCH_END, stdout);
}

static void offer_all(void)
{
    offer_broker();
    offer_command(NULL);
    for (size_t i = 0; i < COMMON_OPTION_COUNT; i++) {
        offer_values("'blockq'*", &COMMON_OPTIONS[i]);
    }
}

/* ---- Templates ------------------------------------------------------------------------------- */

/* A mark has a line to itself, and is a comment in its template's language. */
static const struct {
    const char *mark;
    void (*print)(void);
} PARTS[] = {
    {".\\\" generated: commands\n", man_commands},
    {".\\\" generated: common options\n", man_common_options},
    {".\\\" generated: settings\n", man_settings},
    {"    # generated: offers\n", offer_all},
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
