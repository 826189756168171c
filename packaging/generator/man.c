#include <stdio.h>
#include <string.h>

#include "broker/config/keys.h"
#include "packaging/generator/parts.h"
#include "tools/cli/frame/option.h"
#include "tools/cli/frame/table.h"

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

/* Prints roff as it is, and then the text. As in --help, two line ends part paragraphs. */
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

static void print_option(const struct option_spec *spec)
{
    fputs(".TP\n\\fB", stdout);
    if (spec->letter != 0) {
        printf("\\-%c, ", spec->letter);
    }
    print_after("\\-\\-", spec->name);
    if (spec->kind != OPTION_FLAG) {
        print_after(" \\fI", option_placeholder(spec));
    }
    print_after("\\fR\n", spec->help);
    if (spec->kind == OPTION_CHOICE) {
        print_after(": ", option_choices(spec).text);
    }
    if (spec->fallback != NULL) {
        print_after(" (default ", spec->fallback);
        putchar(')');
    }
    putchar('\n');
}

static void print_command(const struct command *command)
{
    print_after(".SS blockq ", command->name);
    if (*command->usage != '\0') {
        print_after(" ", command->usage);
    }
    print_after("\n", command->description);
    putchar('\n');

    for (size_t i = 0; i < command->option_count; i++) {
        print_option(&command->options[i]);
    }
    for (size_t i = 0; i < COMMAND_EXAMPLES_MAX && command->examples[i].line != NULL; i++) {
        print_after(".PP\n.EX\n# ", command->examples[i].purpose);
        print_after("\n", command->examples[i].line);
        fputs("\n.EE\n", stdout);
    }
}

void man_print_commands(void)
{
    for (const struct command *const *command = COMMANDS; *command != NULL; command++) {
        print_command(*command);
        for (const struct command *const *member = (*command)->members;
             member != NULL && *member != NULL; member++) {
            print_command(*member);
        }
    }
}

void man_print_common_options(void)
{
    for (size_t i = 0; i < COMMON_OPTION_COUNT; i++) {
        print_option(&COMMON_OPTIONS[i]);
    }
}

void man_print_settings(void)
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
