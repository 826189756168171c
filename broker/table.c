/* The one table of commands. The busiest come first, as it is searched in order. */
#include "broker/command.h"
#include "broker/commands/handlers.h"

static const struct command COMMANDS[] = {
    {
        .name = "QUEUE.PUSH",
        .summary = "Append one block of records",
        .required = {ARG_NAME, ARG_RECORDS},
        .optional = {ARG_VERSION, ARG_KEY, ARG_AFTER, ARG_DELAY},
        .run = run_queue_push,
    },
    {
        .name = "QUEUE.LEASE",
        .summary = "Lease the next blocks",
        .required = {ARG_NAME},
        .optional = {ARG_VERSION, ARG_TTL, ARG_WAIT, ARG_PAGE_COUNT, ARG_DRAIN, ARG_UNTIL},
        .run = run_queue_lease,
    },
    {
        .name = "QUEUE.ACK",
        .summary = "Finish some or all of a lease's records",
        .required = {ARG_NAME, ARG_TOKEN},
        .optional = {ARG_INDEXES},
        .run = run_queue_ack,
    },
    {
        .name = "QUEUE.NACK",
        .summary = "Give a lease back as failed",
        .required = {ARG_NAME, ARG_TOKEN},
        .optional = {ARG_DELAY, ARG_REASON, ARG_DEAD, ARG_INDEXES},
        .run = run_queue_nack,
    },
    {
        .name = "QUEUE.RELEASE",
        .summary = "Give a lease back without counting the delivery",
        .required = {ARG_NAME, ARG_TOKEN},
        .run = run_queue_release,
    },
    {
        .name = "QUEUE.EXTEND",
        .summary = "Keep a lease for longer",
        .required = {ARG_NAME, ARG_TOKEN},
        .optional = {ARG_TTL},
        .run = run_queue_extend,
    },
    {
        .name = "QUEUE.PEEK",
        .summary = "Show blocks without leasing them",
        .required = {ARG_NAME},
        .optional = {ARG_VERSION, ARG_FROM_ID, ARG_PAGE_COUNT},
        .run = run_queue_peek,
    },
    {
        .name = "QUEUE.MOVE",
        .summary = "Move blocks to another queue",
        .required = {ARG_SOURCE, ARG_TARGET},
        .optional = {ARG_VERSION, ARG_COUNT, ARG_SPLIT, ARG_UNTIL, ARG_ORIGIN, ARG_PARKED},
        .kind = COMMAND_BULK,
        .run = run_queue_move,
    },
    {
        .name = "QUEUE.SET",
        .summary = "Change a queue's settings",
        .required = {ARG_NAME, ARG_SETTINGS},
        .run = run_queue_set,
    },
    {
        .name = "QUEUE.GET",
        .summary = "Show the settings in force",
        .required = {ARG_NAME},
        .run = run_queue_get,
    },
    {
        .name = "QUEUE.STATS",
        .summary = "Show a queue's counts and totals",
        .required = {ARG_NAME},
        .optional = {ARG_VERSION},
        .run = run_queue_stats,
    },

    {
        .name = "MULTI",
        .summary = "Begin a transaction",
        .kind = COMMAND_CONTROL,
        .run = run_multi,
    },
    {
        .name = "EXEC",
        .summary = "Run the transaction, all or nothing",
        .kind = COMMAND_CONTROL,
        .run = run_exec,
    },
    {
        .name = "DISCARD",
        .summary = "Drop the transaction",
        .kind = COMMAND_CONTROL,
        .run = run_discard,
    },

    {
        .name = "FILE.CREATE",
        .summary = "Start a new version of a file",
        .required = {ARG_NAME},
        .optional = {ARG_REPLACE, ARG_IF_VERSION},
        .run = run_file_create,
    },
    {
        .name = "FILE.DELETE",
        .summary = "Delete a file, or one version",
        .required = {ARG_NAME},
        .optional = {ARG_VERSION, ARG_IF_VERSION},
        .run = run_file_delete,
    },
    {
        .name = "FILE.LIST",
        .summary = "List one page of files",
        .optional = {ARG_PREFIX, ARG_FROM_NAME, ARG_TO_NAME, ARG_PAGE_COUNT},
        .run = run_file_list,
    },

    {
        .name = "AUTH",
        .summary = "Log in with a token",
        .required = {ARG_WORDS},
        .kind = COMMAND_SESSION,
        .before_login = true,
        .run = run_auth,
    },
    {
        .name = "HELLO",
        .summary = "Choose the protocol, and log in",
        .optional = {ARG_WORDS},
        .kind = COMMAND_SESSION,
        .before_login = true,
        .run = run_hello,
    },
    {
        .name = "QUIT",
        .summary = "Close the connection",
        .kind = COMMAND_CONTROL,
        .before_login = true,
        .run = run_quit,
    },
    {
        .name = "PING",
        .summary = "Check the connection",
        .optional = {ARG_TEXT},
        .run = run_ping,
    },
    {
        .name = "ECHO",
        .summary = "Return the text",
        .required = {ARG_TEXT},
        .run = run_echo,
    },
    {
        .name = "SELECT",
        .summary = "Accept database 0, for stock clients",
        .required = {ARG_TEXT},
        .run = run_select,
    },
    {
        .name = "CLIENT",
        .summary = "Name or identify this connection",
        .required = {ARG_WORDS},
        .kind = COMMAND_SESSION,
        .run = run_client,
    },
    {
        .name = "INFO",
        .summary = "Describe the broker",
        .optional = {ARG_WORDS},
        .run = run_info,
    },
    {
        .name = "COMMAND",
        .summary = "Describe the commands",
        .optional = {ARG_WORDS},
        .run = run_command,
    },
};

const struct command *command_at(size_t position)
{
    return position < COUNT_OF(COMMANDS) ? &COMMANDS[position] : NULL;
}

const struct command *command_find(struct slice name)
{
    for (size_t i = 0; i < COUNT_OF(COMMANDS); i++) {
        if (slice_is_word(name, COMMANDS[i].name)) {
            return &COMMANDS[i];
        }
    }
    return NULL;
}
