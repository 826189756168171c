#include <stdio.h>

#include "broker/config/keys.h"
#include "packaging/generator/parts.h"
#include "tools/cli/frame/table.h"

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

static void print_option(const struct option_spec *spec)
{
    print_offer("--", spec->name, spec->help);
}

/* The branch for an option's value, if it takes one. The place is a pattern of the shell. */
static void print_values(const char *place, const struct option_spec *spec)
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

static bool takes(const struct command *command, enum common_option option)
{
    return command->members != NULL || ((option != COMMON_SHARD || command->takes_shard) &&
                                        (option != COMMON_STALE || command->takes_stale));
}

static void print_command(const struct command *command)
{
    bool is_top = command->name == NULL;
    char place[PLACE_SIZE];
    snprintf(place, sizeof place, "'blockq%s%s'", is_top ? "" : " ", is_top ? "" : command->name);

    printf("    %s%s", place, BRANCH_START);
    for (size_t i = 0; command->members != NULL && command->members[i] != NULL; i++) {
        print_offer("", table_last_word(command->members[i]), command->members[i]->summary);
    }
    for (size_t i = 0; i < command->option_count; i++) {
        print_option(&command->options[i]);
    }
    for (enum common_option option = 0; option < COMMON_OPTION_COUNT; option++) {
        if (takes(command, option)) {
            print_option(&COMMON_OPTIONS[option]);
        }
    }
    if (is_top) {
        print_option(&VERSION);
    }
    fputs(BRANCH_END, stdout);

    for (size_t i = 0; i < command->option_count; i++) {
        print_values(place, &command->options[i]);
    }
}

static void print_command_line(void)
{
    print_command(&(struct command){.members = COMMANDS});
    for (const struct command *const *command = COMMANDS; *command != NULL; command++) {
        print_command(*command);
        for (const struct command *const *member = (*command)->members;
             member != NULL && *member != NULL; member++) {
            print_command(*member);
        }
    }
    for (size_t i = 0; i < COMMON_OPTION_COUNT; i++) {
        print_values("'blockq'*", &COMMON_OPTIONS[i]);
    }
}

static void print_broker(void)
{
    fputs("    'blockqd'" BRANCH_START, stdout);
    for (size_t i = 0; i < CONFIG_KEY_COUNT; i++) {
        print_offer("--", CONFIG_KEYS[i].name, CONFIG_KEYS[i].help);
    }
    for (size_t i = 0; i < COUNT_OF(BROKER_OPTIONS); i++) {
        print_option(&BROKER_OPTIONS[i]);
    }
    print_option(&VERSION);
    fputs(BRANCH_END, stdout);
}

void offers_print(void)
{
    print_broker();
    print_command_line();
}
