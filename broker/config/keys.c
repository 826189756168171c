#include "broker/config/keys.h"

#include <ctype.h>
#include <stddef.h>

#include "common/bounds.h"
#include "common/clock.h"
#include "common/text.h"
#include "common/units.h"

#define CONNECTIONS_MAX 1000000
#define SIZE_BYTES_MIN  (16 * MIB)

/* A typo leaves all but this many characters of a name in place. */
#define TYPO_CHARACTERS_MAX 2

static enum status refuse(struct config_value value, const char *wanted, struct error *error)
{
    return error_set(error, STATUS_INVALID, "'%s' is not %s",
                     text_excerpt(slice_of(value.text)).text, wanted);
}

static enum status parse_path(void *field, struct config_value value, struct error *error)
{
    return path_beside(field, value.origin, value.text, error);
}

static enum status parse_switch(void *field, struct config_value value, struct error *error)
{
    bool valid = text_to_flag(slice_of(value.text), field);
    return valid ? STATUS_OK : refuse(value, "true or false", error);
}

static enum status parse_size(void *field, struct config_value value, struct error *error)
{
    uint64_t *bytes = field;
    enum status status = units_parse_size(value.text, bytes, error);
    if (status == STATUS_OK && *bytes < SIZE_BYTES_MIN) {
        return refuse(value, "a size of at least 16MiB", error);
    }
    return status;
}

static enum status parse_timeout(void *field, struct config_value value, struct error *error)
{
    uint64_t *ms = field;
    enum status status = units_parse_duration(value.text, ms, error);
    if (status == STATUS_OK && *ms != 0 && (*ms < MS_PER_SECOND || *ms > DURATION_MS_MAX)) {
        return refuse(value, "0, or from 1s to 3650d", error);
    }
    return status;
}

static enum status parse_connections(void *field, struct config_value value, struct error *error)
{
    uint64_t count = 0;
    if (!text_to_number(slice_of(value.text), &count) || count < 1 || count > CONNECTIONS_MAX) {
        return refuse(value, "a number from 1 to 1000000", error);
    }
    *(size_t *)field = (size_t)count;
    return STATUS_OK;
}

static enum status parse_replicas(void *field, struct config_value value, struct error *error)
{
    uint64_t *count = field;
    if (!text_to_number(slice_of(value.text), count) || *count < 1 || *count > REPLICAS_MAX) {
        return refuse(value, "a number from 1 to 9", error);
    }
    return STATUS_OK;
}

static enum status parse_address(void *field, struct config_value value, struct error *error)
{
    return address_parse(value.text, field, error);
}

static bool has_port(const char *address)
{
    const char *colon = strrchr(address, ':');
    return colon != NULL && strchr(colon, ']') == NULL && !address_is_ip(address);
}

static enum status parse_advertised(void *field, struct config_value value, struct error *error)
{
    struct address *address = field;
    enum status status = address_parse(value.text, address, error);
    address->port = has_port(value.text) ? address->port : 0;
    return status;
}

/* It sets two fields, so its offset is 0 and it gets the whole configuration. */
static enum status parse_http(void *field, struct config_value value, struct error *error)
{
    struct config *config = field;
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

static enum status add_tls_name(struct tls_names *list, struct slice name, struct error *error)
{
    if (list->count == TLS_NAMES_MAX) {
        return error_set(error, STATUS_INVALID, "it takes at most %d names", TLS_NAMES_MAX);
    }
    char *host = list->names[list->count++];
    snprintf(host, HOST_SIZE, "%.*s", SLICE_ARGS(name));
    if (name.size >= HOST_SIZE || !address_is_host(host)) {
        return refuse((struct config_value){.text = host},
                      "a host name or an IP address, without a port; put commas between names",
                      error);
    }
    return STATUS_OK;
}

/* A template leaves an empty place where one of its names is not set. */
static enum status parse_tls_names(void *field, struct config_value value, struct error *error)
{
    struct tls_names *list = field;
    list->count = 0;
    for (struct slice rest = slice_of(value.text); rest.size > 0;) {
        struct slice name = text_trim(text_take_until(&rest, ','));
        if (name.size > 0 && add_tls_name(list, name, error) != STATUS_OK) {
            return error->status;
        }
    }
    return list->count > 0 ? STATUS_OK : refuse(value, "a list of names", error);
}

/* It has no path, since a client signs that, and a proxy would take it off. */
static enum status parse_public_url(void *field, struct config_value value, struct error *error)
{
    struct slice url = slice_of(value.text);
    url.size -= slice_ends_with(url, slice_of("/")) ? 1 : 0;
    bool has_scheme =
        slice_starts_with(url, slice_of("https://")) || slice_starts_with(url, slice_of("http://"));
    struct address address;
    snprintf(field, PUBLIC_URL_SIZE, "%.*s", SLICE_ARGS(url));
    const char *host = has_scheme ? strstr(field, "//") + strlen("//") : "";
    if (url.size >= PUBLIC_URL_SIZE || !text_is_made_of(slice_of(host), ".-_:[]") ||
        address_parse(host, &address, error) != STATUS_OK) {
        return refuse(value, "a URL without a path, such as https://queues.example.com:8443",
                      error);
    }
    return STATUS_OK;
}

static enum status parse_urls(void *field, struct config_value value, struct error *error)
{
    if (strlen(value.text) >= ETCD_URLS_SIZE || !text_is_printable(slice_of(value.text))) {
        return refuse(value, "a list of URLs, in under 1024 bytes", error);
    }
    snprintf(field, ETCD_URLS_SIZE, "%s", value.text);
    return STATUS_OK;
}

static enum status parse_shard(void *field, struct config_value value, struct error *error)
{
    if (!config_is_shard_name(value.text)) {
        return refuse(value, "a name of up to 64 letters, digits and . _ -", error);
    }
    snprintf(field, SHARD_NAME_SIZE, "%s", value.text);
    return STATUS_OK;
}

static enum status parse_log_level(void *field, struct config_value value, struct error *error)
{
    for (enum log_level level = LOG_LEVEL_ERROR; level <= LOG_LEVEL_DEBUG; level++) {
        if (slice_is_word(slice_of(value.text), log_level_name(level))) {
            *(enum log_level *)field = level;
            return STATUS_OK;
        }
    }
    return refuse(value, "one of error, warn, info and debug", error);
}

static enum status parse_log_format(void *field, struct config_value value, struct error *error)
{
    enum log_format *format = field;
    if (slice_is_word(slice_of(value.text), "text")) {
        *format = LOG_FORMAT_TEXT;
    } else if (slice_is_word(slice_of(value.text), "json")) {
        *format = LOG_FORMAT_JSON;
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
        .parse = parse_path,
        .offset = offsetof(struct config, data),
    },
    {
        .name = "listen",
        .argument = "HOST:PORT",
        .fallback = "127.0.0.1:7411",
        .help = "port 0 takes any free one",
        .parse = parse_address,
        .offset = offsetof(struct config, listen),
    },
    {
        .name = "http",
        .argument = "HOST:PORT",
        .help = "for HTTPS, or off (default: the next port)",
        .parse = parse_http,
    },
    {
        .name = "sqs",
        .argument = "on|off",
        .fallback = "on",
        .help = "serve the Amazon SQS API on the HTTP port",
        .parse = parse_switch,
        .offset = offsetof(struct config, serves_sqs),
    },
    {
        .name = "public-url",
        .argument = "URL",
        .help = "where SQS clients reach that port behind a proxy",
        .parse = parse_public_url,
        .offset = offsetof(struct config, public_url),
    },
    {
        .name = "max-connections",
        .argument = "N",
        .fallback = "20000",
        .help = "clients to serve at once",
        .parse = parse_connections,
        .offset = offsetof(struct config, max_connections),
    },
    {
        .name = "max-memory",
        .argument = "SIZE",
        .fallback = "1GiB",
        .help = "for handshakes, requests and replies",
        .parse = parse_size,
        .offset = offsetof(struct config, max_memory),
    },
    {
        .name = "idle-timeout",
        .argument = "TIME",
        .fallback = "1d",
        .help = "close a silent connection; 0 for never",
        .parse = parse_timeout,
        .offset = offsetof(struct config, idle_timeout_ms),
    },
    {
        .name = "read-only",
        .help = "serve the data folder without changing it",
        .parse = parse_switch,
        .offset = offsetof(struct config, read_only),
    },
    {
        .name = "allow-remote-data",
        .help = "make a new data folder even on NFS or FUSE",
        .parse = parse_switch,
        .offset = offsetof(struct config, allow_remote_data),
    },
    {
        .name = "tls-cert",
        .argument = "FILE",
        .help = "your own certificate, then its chain, in PEM",
        .parse = parse_path,
        .offset = offsetof(struct config, tls_cert),
    },
    {
        .name = "tls-key",
        .argument = "FILE",
        .help = "that certificate's private key, in PEM",
        .parse = parse_path,
        .offset = offsetof(struct config, tls_key),
    },
    {
        .name = "tls-ca",
        .argument = "FILE",
        .help = "the CA behind that certificate, for client.conf",
        .parse = parse_path,
        .offset = offsetof(struct config, tls_ca),
    },
    {
        .name = "tls-name",
        .argument = "HOST,...",
        .help = "the certificate's names; client.conf gets the first",
        .parse = parse_tls_names,
        .offset = offsetof(struct config, tls_names),
    },
    {
        .name = "client-ca",
        .argument = "FILE",
        .help = "the CA whose certificates clients may log in with",
        .parse = parse_path,
        .offset = offsetof(struct config, client_ca),
    },
    {
        .name = "admin-token",
        .argument = "FILE",
        .help = "the admin token (default: DIR/admin.token)",
        .parse = parse_path,
        .offset = offsetof(struct config, admin_token),
    },
    {
        .name = "apply",
        .argument = "FILE",
        .help = "tokens, zones and queues to set up at the start",
        .parse = parse_path,
        .offset = offsetof(struct config, apply),
    },
    {
        .name = "plaintext",
        .help = "do without TLS; clients must still log in",
        .parse = parse_switch,
        .offset = offsetof(struct config, plaintext),
    },
    {
        .name = "log-level",
        .argument = "LEVEL",
        .fallback = "info",
        .help = "error, warn, info or debug",
        .parse = parse_log_level,
        .offset = offsetof(struct config, log.level),
    },
    {
        .name = "log-format",
        .argument = "FORMAT",
        .fallback = "text",
        .help = "text or json",
        .parse = parse_log_format,
        .offset = offsetof(struct config, log.format),
    },
    {
        .name = "etcd",
        .argument = "URL,...",
        .help = "join the cluster on this etcd, as https://HOST:PORT",
        .parse = parse_urls,
        .offset = offsetof(struct config, cluster.etcd),
    },
    {
        .name = "shard",
        .argument = "NAME",
        .help = "the shard of which this broker is a replica",
        .parse = parse_shard,
        .offset = offsetof(struct config, cluster.shard),
    },
    {
        .name = "forward",
        .argument = "on|off",
        .fallback = "on",
        .help = "pass requests on to their leader",
        .parse = parse_switch,
        .offset = offsetof(struct config, cluster.forwards),
    },
    {
        .name = "advertise",
        .argument = "HOST:PORT",
        .help = "where others reach it (default: listen)",
        .parse = parse_advertised,
        .offset = offsetof(struct config, cluster.advertise),
    },
    {
        .name = "etcd-ca",
        .argument = "FILE",
        .help = "the CA behind etcd's certificates (default: tls-ca)",
        .parse = parse_path,
        .offset = offsetof(struct config, cluster.etcd_ca),
    },
    {
        .name = "etcd-cert",
        .argument = "FILE",
        .help = "the certificate for etcd (default: tls-cert)",
        .parse = parse_path,
        .offset = offsetof(struct config, cluster.etcd_cert),
    },
    {
        .name = "etcd-key",
        .argument = "FILE",
        .help = "its private key (default: tls-key)",
        .parse = parse_path,
        .offset = offsetof(struct config, cluster.etcd_key),
    },
    {
        .name = "etcd-quota",
        .argument = "SIZE",
        .fallback = "2GiB",
        .help = "etcd's quota-backend-bytes",
        .parse = parse_size,
        .offset = offsetof(struct config, cluster.etcd_quota),
    },
    {
        .name = "replicas",
        .argument = "N",
        .fallback = "3",
        .help = "for a new shard: its brokers",
        .parse = parse_replicas,
        .offset = offsetof(struct config, cluster.replicas),
    },
    {
        .name = "log-etcd",
        .argument = "URL,...",
        .help = "for a new shard: an etcd of its own for its log",
        .parse = parse_urls,
        .offset = offsetof(struct config, cluster.log_etcd),
    },
    {
        .name = "seed",
        .help = "found the shard with this folder's data",
        .parse = parse_switch,
        .offset = offsetof(struct config, cluster.seed),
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

/* The length of what is left without their common prefix and suffix. */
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
    size_t least = TYPO_CHARACTERS_MAX + 1;
    for (size_t i = 0; i < CONFIG_KEY_COUNT; i++) {
        size_t distance = difference(name, slice_of(CONFIG_KEYS[i].name));
        if (distance < least) {
            closest = &CONFIG_KEYS[i];
            least = distance;
        }
    }
    return closest;
}
