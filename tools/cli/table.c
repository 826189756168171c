#include "tools/cli/table.h"

const struct command *const COMMANDS[] = {
    NULL,
};

const struct option_spec COMMON_OPTIONS[COMMON_OPTION_COUNT] = {
    [COMMON_CONFIG] =
        {
            .name = "config",
            .kind = OPTION_PATH,
            .help = "the broker's client.conf, or a file like it",
        },
    [COMMON_ADDRESS] =
        {
            .name = "address",
            .kind = OPTION_TEXT,
            .placeholder = "HOST:PORT",
            .help = "where the broker listens",
        },
    [COMMON_CA] =
        {
            .name = "ca",
            .kind = OPTION_PATH,
            .help = "the certificate authority to trust",
        },
    [COMMON_TOKEN_FILE] =
        {
            .name = "token-file",
            .kind = OPTION_PATH,
            .help = "holds the token to log in with",
        },
    [COMMON_SERVER_NAME] =
        {
            .name = "server-name",
            .kind = OPTION_TEXT,
            .placeholder = "NAME",
            .help = "the name to expect in the broker's certificate",
        },
    [COMMON_PLAINTEXT] =
        {
            .name = "plaintext",
            .help = "connect without TLS",
        },
    [COMMON_RETRY_FOR] =
        {
            .name = "retry-for",
            .kind = OPTION_DURATION,
            .help = "how long to keep trying a broker that does not answer",
        },
    [COMMON_JSON] =
        {
            .name = "json",
            .help = "print results as JSON, one object a line",
        },
    [COMMON_HELP] =
        {
            .name = "help",
            .letter = 'h',
            .help = "show help",
        },
};
