#include "broker/config_keys.h"

#include <ctype.h>

#include "common/bounds.h"
#include "common/clock.h"
#include "common/text.h"
#include "common/units.h"

#define CONNECTIONS_MAX  1000000
#define MEMORY_BYTES_MIN (16 * MIB)

/* A slip leaves all but this many characters of a name in place. */
#define SLIP_CHARACTERS_MAX 2

static enum status refuse(struct config_value value, const char *wanted, struct error *error)
{
    return error_set(error, STATUS_INVALID, "'%s' is not %s",
                     text_excerpt(slice_of(value.text)).text, wanted);
}

static enum status set_data(struct config *config, struct config_value value, struct error *error)
{
    return path_beside(&config->data, value.origin, value.text, error);
}

static enum status set_listen(struct config *config, struct config_value value, struct error *error)
{
    return address_parse(value.text, &config->listen, error);
}

static enum status set_http(struct config *config, struct config_value value, struct error *error)
{
    config->http = (struct address){0};
    if (slice_is_word(slice_of(value.text), "off")) {
        config->http_choice = HTTP_OFF;
        return STATUS_OK;
    }

    /* A host alone would get the main port. */
    const char *colon = strrchr(value.text, ':');
    if (colon == NULL || strchr(colon, ']') != NULL || address_is_ip(value.text)) {
        return refuse(value, "HOST:PORT or off", error);
    }
    config->http_choice = HTTP_AT_ADDRESS;
    return address_parse(value.text, &config->http, error);
}

static enum status set_max_connections(struct config *config, struct config_value value,
                                       struct error *error)
{
    uint64_t count = 0;
    if (!text_to_number(slice_of(value.text), &count) || count < 1 || count > CONNECTIONS_MAX) {
        return refuse(value, "a number from 1 to 1000000", error);
    }
    config->max_connections = (size_t)count;
    return STATUS_OK;
}

static enum status set_max_memory(struct config *config, struct config_value value,
                                  struct error *error)
{
    enum status status = units_parse_size(value.text, &config->max_memory, error);
    if (status == STATUS_OK && config->max_memory < MEMORY_BYTES_MIN) {
        return refuse(value, "a size of at least 16MiB", error);
    }
    return status;
}

static enum status set_idle_timeout(struct config *config, struct config_value value,
                                    struct error *error)
{
    enum status status = units_parse_duration(value.text, &config->idle_timeout_ms, error);
    uint64_t ms = config->idle_timeout_ms;
    if (status == STATUS_OK && ms != 0 && (ms < MS_PER_SECOND || ms > DURATION_MS_MAX)) {
        return refuse(value, "0, or from 1s to 3650d", error);
    }
    return status;
}

static enum status set_tls_cert(struct config *config, struct config_value value,
                                struct error *error)
{
    return path_beside(&config->tls_cert, value.origin, value.text, error);
}

static enum status set_tls_key(struct config *config, struct config_value value,
                               struct error *error)
{
    return path_beside(&config->tls_key, value.origin, value.text, error);
}

static enum status set_tls_ca(struct config *config, struct config_value value, struct error *error)
{
    return path_beside(&config->tls_ca, value.origin, value.text, error);
}

static enum status set_tls_name(struct config *config, struct config_value value,
                                struct error *error)
{
    if (!address_is_host(value.text)) {
        return refuse(value, "a host name or an IP address, without a port", error);
    }
    snprintf(config->tls_name, sizeof config->tls_name, "%s", value.text);
    return STATUS_OK;
}

static enum status set_client_ca(struct config *config, struct config_value value,
                                 struct error *error)
{
    return path_beside(&config->client_ca, value.origin, value.text, error);
}

static enum status read_switch(struct config_value value, bool *on, struct error *error)
{
    static const struct {
        const char *yes;
        const char *no;
    } SPELLINGS[] = {{"true", "false"}, {"yes", "no"}, {"on", "off"}, {"1", "0"}};

    struct slice word = slice_of(value.text);
    for (size_t i = 0; i < COUNT_OF(SPELLINGS); i++) {
        if (slice_is_word(word, SPELLINGS[i].yes) || slice_is_word(word, SPELLINGS[i].no)) {
            *on = slice_is_word(word, SPELLINGS[i].yes);
            return STATUS_OK;
        }
    }
    return refuse(value, "true or false", error);
}

static enum status set_read_only(struct config *config, struct config_value value,
                                 struct error *error)
{
    return read_switch(value, &config->read_only, error);
}

static enum status set_plaintext(struct config *config, struct config_value value,
                                 struct error *error)
{
    return read_switch(value, &config->plaintext, error);
}

static enum status set_log_level(struct config *config, struct config_value value,
                                 struct error *error)
{
    for (enum log_level level = LOG_LEVEL_ERROR; level <= LOG_LEVEL_DEBUG; level++) {
        if (slice_is_word(slice_of(value.text), log_level_name(level))) {
            config->log.level = level;
            return STATUS_OK;
        }
    }
    return refuse(value, "one of error, warn, info and debug", error);
}

static enum status set_log_format(struct config *config, struct config_value value,
                                  struct error *error)
{
    if (slice_is_word(slice_of(value.text), "text")) {
        config->log.format = LOG_FORMAT_TEXT;
    } else if (slice_is_word(slice_of(value.text), "json")) {
        config->log.format = LOG_FORMAT_JSON;
    } else {
        return refuse(value, "text or json", error);
    }
    return STATUS_OK;
}

const struct config_key CONFIG_KEYS[] = {
    {
        .name = "data",
        .argument = "DIR",
        .help = "the data folder (default: ~/.local/state/blockq)",
        .set = set_data,
    },
    {
        .name = "listen",
        .argument = "HOST:PORT",
        .fallback = "127.0.0.1:7411",
        .help = "port 0 takes any free one",
        .set = set_listen,
    },
    {
        .name = "http",
        .argument = "HOST:PORT",
        .help = "for HTTPS, or off (default: the next port)",
        .set = set_http,
    },
    {
        .name = "max-connections",
        .argument = "N",
        .fallback = "20000",
        .help = "clients to serve at once",
        .set = set_max_connections,
    },
    {
        .name = "max-memory",
        .argument = "SIZE",
        .fallback = "1GiB",
        .help = "for handshakes, requests and replies",
        .set = set_max_memory,
    },
    {
        .name = "idle-timeout",
        .argument = "TIME",
        .fallback = "1d",
        .help = "close a silent connection; 0 for never",
        .set = set_idle_timeout,
    },
    {
        .name = "read-only",
        .fallback = "false",
        .help = "serve the data folder without changing it",
        .set = set_read_only,
    },
    {
        .name = "tls-cert",
        .argument = "FILE",
        .help = "your own certificate, then its chain, in PEM",
        .set = set_tls_cert,
    },
    {
        .name = "tls-key",
        .argument = "FILE",
        .help = "that certificate's private key, in PEM",
        .set = set_tls_key,
    },
    {
        .name = "tls-ca",
        .argument = "FILE",
        .help = "the CA behind that certificate, for client.conf",
        .set = set_tls_ca,
    },
    {
        .name = "tls-name",
        .argument = "HOST",
        .help = "the name that clients verify, for client.conf",
        .set = set_tls_name,
    },
    {
        .name = "client-ca",
        .argument = "FILE",
        .help = "the CA whose certificates clients may log in with",
        .set = set_client_ca,
    },
    {
        .name = "plaintext",
        .fallback = "false",
        .help = "do without TLS; clients must still log in",
        .set = set_plaintext,
    },
    {
        .name = "log-level",
        .argument = "LEVEL",
        .fallback = "info",
        .help = "error, warn, info or debug",
        .set = set_log_level,
    },
    {
        .name = "log-format",
        .argument = "FORMAT",
        .fallback = "text",
        .help = "text or json",
        .set = set_log_format,
    },
};

const struct config_key *config_key_find(struct slice name)
{
    for (size_t i = 0; i < CONFIG_KEY_COUNT; i++) {
        if (slice_equal(name, slice_of(CONFIG_KEYS[i].name))) {
            return &CONFIG_KEYS[i];
        }
    }
    return NULL;
}

static bool same_letter(char typed, char wanted)
{
    return tolower((unsigned char)typed) == wanted || (typed == '_' && wanted == '-');
}

/* The length of the stretch that differs, once a shared start and a shared end are set aside. */
static size_t difference(struct slice typed, struct slice name)
{
    size_t shortest = smaller(typed.size, name.size);
    size_t start = 0;
    while (start < shortest && same_letter(typed.data[start], name.data[start])) {
        start++;
    }
    size_t end = 0;
    while (start + end < shortest &&
           same_letter(typed.data[typed.size - 1 - end], name.data[name.size - 1 - end])) {
        end++;
    }
    return larger(typed.size, name.size) - start - end;
}

const struct config_key *config_key_like(struct slice name)
{
    const struct config_key *closest = NULL;
    size_t least = SLIP_CHARACTERS_MAX + 1;
    for (size_t i = 0; i < CONFIG_KEY_COUNT; i++) {
        size_t distance = difference(name, slice_of(CONFIG_KEYS[i].name));
        if (distance < least) {
            closest = &CONFIG_KEYS[i];
            least = distance;
        }
    }
    return closest;
}
