#include "broker/config/keys.h"

#include <ctype.h>

#include "common/bounds.h"
#include "common/clock.h"
#include "common/text.h"
#include "common/units.h"

#define CONNECTIONS_MAX  1000000
#define MEMORY_BYTES_MIN (16 * MIB)
#define QUOTA_BYTES_MIN  (16 * MIB)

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

static bool has_port(const char *address)
{
    const char *colon = strrchr(address, ':');
    return colon != NULL && strchr(colon, ']') == NULL && !address_is_ip(address);
}

static enum status set_http(struct config *config, struct config_value value, struct error *error)
{
    config->http = (struct address){0};
    if (slice_is_word(slice_of(value.text), "off")) {
        config->http_choice = HTTP_OFF;
        return STATUS_OK;
    }

    /* A host alone would get the main port. */
    if (!has_port(value.text)) {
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

static enum status set_allow_remote_data(struct config *config, struct config_value value,
                                         struct error *error)
{
    return read_switch(value, &config->allow_remote_data, error);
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

static enum status set_admin_token(struct config *config, struct config_value value,
                                   struct error *error)
{
    return path_beside(&config->admin_token, value.origin, value.text, error);
}

static enum status read_urls(struct config_value value, char urls[ETCD_URLS_SIZE],
                             struct error *error)
{
    if (strlen(value.text) >= ETCD_URLS_SIZE || !text_is_printable(slice_of(value.text))) {
        return refuse(value, "a list of URLs, in under 1024 bytes", error);
    }
    snprintf(urls, ETCD_URLS_SIZE, "%s", value.text);
    return STATUS_OK;
}

static enum status set_etcd(struct config *config, struct config_value value, struct error *error)
{
    return read_urls(value, config->cluster.etcd, error);
}

static enum status set_log_etcd(struct config *config, struct config_value value,
                                struct error *error)
{
    return read_urls(value, config->cluster.log_etcd, error);
}

static enum status set_shard(struct config *config, struct config_value value, struct error *error)
{
    if (!config_is_shard_name(value.text)) {
        return refuse(value, "a name of up to 64 letters, digits and . _ -", error);
    }
    snprintf(config->cluster.shard, sizeof config->cluster.shard, "%s", value.text);
    return STATUS_OK;
}

static enum status set_advertise(struct config *config, struct config_value value,
                                 struct error *error)
{
    struct address *address = &config->cluster.advertise;
    enum status status = address_parse(value.text, address, error);
    address->port = has_port(value.text) ? address->port : 0;
    return status;
}

static enum status set_etcd_ca(struct config *config, struct config_value value,
                               struct error *error)
{
    return path_beside(&config->cluster.etcd_ca, value.origin, value.text, error);
}

static enum status set_etcd_cert(struct config *config, struct config_value value,
                                 struct error *error)
{
    return path_beside(&config->cluster.etcd_cert, value.origin, value.text, error);
}

static enum status set_etcd_key(struct config *config, struct config_value value,
                                struct error *error)
{
    return path_beside(&config->cluster.etcd_key, value.origin, value.text, error);
}

static enum status set_etcd_quota(struct config *config, struct config_value value,
                                  struct error *error)
{
    enum status status = units_parse_size(value.text, &config->cluster.etcd_quota, error);
    if (status == STATUS_OK && config->cluster.etcd_quota < QUOTA_BYTES_MIN) {
        return refuse(value, "a size of at least 16MiB", error);
    }
    return status;
}

static enum status set_replicas(struct config *config, struct config_value value,
                                struct error *error)
{
    uint64_t *count = &config->cluster.replicas;
    if (!text_to_number(slice_of(value.text), count) || *count < 1 || *count > REPLICAS_MAX) {
        return refuse(value, "a number from 1 to 9", error);
    }
    return STATUS_OK;
}

static enum status set_seed(struct config *config, struct config_value value, struct error *error)
{
    return read_switch(value, &config->cluster.seed, error);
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
        .name = "allow-remote-data",
        .fallback = "false",
        .help = "make a new data folder even on NFS or FUSE",
        .set = set_allow_remote_data,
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
        .name = "admin-token",
        .argument = "FILE",
        .help = "the admin token (default: DIR/admin.token)",
        .set = set_admin_token,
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
    {
        .name = "etcd",
        .argument = "URL,...",
        .help = "join the cluster on this etcd, as https://HOST:PORT",
        .set = set_etcd,
    },
    {
        .name = "shard",
        .argument = "NAME",
        .help = "the shard of which this broker is a replica",
        .set = set_shard,
    },
    {
        .name = "advertise",
        .argument = "HOST:PORT",
        .help = "where others reach it (default: listen)",
        .set = set_advertise,
    },
    {
        .name = "etcd-ca",
        .argument = "FILE",
        .help = "the CA behind etcd's certificates (default: tls-ca)",
        .set = set_etcd_ca,
    },
    {
        .name = "etcd-cert",
        .argument = "FILE",
        .help = "the certificate for etcd (default: tls-cert)",
        .set = set_etcd_cert,
    },
    {
        .name = "etcd-key",
        .argument = "FILE",
        .help = "its private key (default: tls-key)",
        .set = set_etcd_key,
    },
    {
        .name = "etcd-quota",
        .argument = "SIZE",
        .fallback = "2GiB",
        .help = "etcd's quota-backend-bytes",
        .set = set_etcd_quota,
    },
    {
        .name = "replicas",
        .argument = "N",
        .fallback = "3",
        .help = "for a new shard: its brokers",
        .set = set_replicas,
    },
    {
        .name = "log-etcd",
        .argument = "URL,...",
        .help = "for a new shard: an etcd of its own for its log",
        .set = set_log_etcd,
    },
    {
        .name = "seed",
        .fallback = "false",
        .help = "found the shard with this folder's data",
        .set = set_seed,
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
