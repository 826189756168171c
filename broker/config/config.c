#include "broker/config/config.h"

#include <arpa/inet.h>

#include "broker/config/keys.h"
#include "broker/config/variables.h"
#include "common/ini_file.h"
#include "common/text.h"

#define FLAG_PREFIX "--"

/* Keys need no section, but some tools that write INI files insist on one. */
#define SECTION_NAME "blockqd"

#define HELP_FLAG_WIDTH 22

#define SHARD_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-"

/* The parsed command line. Its values wait here until the file has been read. */
struct flags {
    const char *const *rest;
    size_t rest_count;
    struct config *config; /* takes the action and the file at once */
    const char *values[CONFIG_KEY_COUNT];
};

struct file_reader {
    struct config *config;
    const char *path;
    size_t lines[CONFIG_KEY_COUNT]; /* where each key was set, or 0 */
};

static enum status refuse_unknown(const char *kind, const char *prefix, struct slice name,
                                  struct error *error)
{
    const struct config_key *similar = config_key_like(name);
    if (similar != NULL) {
        return error_set(error, STATUS_INVALID, "unknown %s '%s%s'; did you mean '%s%s'?", kind,
                         prefix, text_excerpt(name).text, prefix, similar->name);
    }
    return error_set(error, STATUS_INVALID, "unknown %s '%s%s'; see blockqd --help", kind, prefix,
                     text_excerpt(name).text);
}

/* The next argument, unless it is a flag: then a value was forgotten. */
static const char *take_value(struct flags *flags)
{
    if (flags->rest_count == 0 ||
        slice_starts_with(slice_of(*flags->rest), slice_of(FLAG_PREFIX))) {
        return "";
    }
    flags->rest_count--;
    return *flags->rest++;
}

/* Reads NAME, NAME=VALUE, or NAME and the next argument. */
static enum status read_setting_flag(struct flags *flags, const char *flag, struct error *error)
{
    struct slice name = slice_at(flag, strcspn(flag, "="));
    const struct config_key *key = config_key_find(name);
    if (key == NULL && !slice_equal(name, slice_of(CONFIG_FILE_KEY))) {
        return refuse_unknown("option", FLAG_PREFIX, name, error);
    }

    const char **value = key == NULL ? &flags->config->file : &flags->values[key - CONFIG_KEYS];
    if (*value != NULL) {
        return error_set(error, STATUS_INVALID, "--%.*s is given twice", SLICE_ARGS(name));
    }
    if (flag[name.size] == '=') {
        *value = flag + name.size + 1;
    } else {
        *value = key != NULL && key->argument == NULL ? "true" : take_value(flags);
    }
    if (**value == '\0') {
        return error_set(error, STATUS_INVALID, "--%.*s needs a value", SLICE_ARGS(name));
    }
    return STATUS_OK;
}

static enum status read_flag(struct flags *flags, struct error *error)
{
    const char *word = *flags->rest++;
    flags->rest_count--;

    if (strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0) {
        flags->config->action = CONFIG_HELP;
    } else if (strcmp(word, "--version") == 0) {
        flags->config->action = CONFIG_VERSION;
    } else if (strcmp(word, "--check") == 0) {
        flags->config->action = CONFIG_CHECK;
    } else if (slice_starts_with(slice_of(word), slice_of(FLAG_PREFIX))) {
        return read_setting_flag(flags, word + strlen(FLAG_PREFIX), error);
    } else {
        return error_set(error, STATUS_INVALID, "unexpected argument '%s'; see blockqd --help",
                         text_excerpt(slice_of(word)).text);
    }
    return STATUS_OK;
}

static enum status apply_entry(void *context, const struct ini_entry *entry, struct error *error)
{
    struct file_reader *reader = context;
    if (entry->section[0] != '\0' && strcmp(entry->section, SECTION_NAME) != 0) {
        return error_set(error, STATUS_INVALID,
                         "unknown section [%s], begun on line %zu; keys need no section",
                         entry->section, entry->section_line);
    }
    const struct config_key *key = config_key_find(slice_of(entry->key));
    if (key == NULL) {
        return refuse_unknown("key", "", slice_of(entry->key), error);
    }

    size_t *line = &reader->lines[key - CONFIG_KEYS];
    if (*line != 0) {
        return error_set(error, STATUS_INVALID, "'%s' is set on line %zu too", key->name, *line);
    }
    *line = entry->line;

    if (entry->value[0] == '\0') {
        return error_set(error, STATUS_INVALID, "'%s' has no value; for the default, leave it out",
                         key->name);
    }
    struct config_value value = {.text = entry->value, .origin = reader->path};
    if (key->parse((char *)reader->config + key->offset, value, error) != STATUS_OK) {
        return error_wrap(error, "%s", key->name);
    }
    return STATUS_OK;
}

static enum status apply_flag(struct config *config, const struct config_key *key, const char *text,
                              struct error *error)
{
    struct config_value value = {.text = text, .origin = ""};
    if (text != NULL && key->parse((char *)config + key->offset, value, error) != STATUS_OK) {
        return error_wrap(error, "--%s", key->name);
    }
    return STATUS_OK;
}

static enum status apply_variable(struct config *config, const struct config_key *key,
                                  struct error *error)
{
    struct config_value value = {.origin = ""};
    enum status status = variable_read(key->name, &value.text, error);
    if (status == STATUS_OK && value.text != NULL &&
        key->parse((char *)config + key->offset, value, error) != STATUS_OK) {
        return error_wrap(error, "%s", variable_for(key->name).text);
    }
    return status;
}

static enum status apply_file(struct config *config, struct error *error)
{
    bool has_flag = config->file != NULL;
    if (!has_flag && variable_read(CONFIG_FILE_KEY, &config->file, error) != STATUS_OK) {
        return error->status;
    }

    struct file_reader reader = {.config = config, .path = config->file};
    if (config->file == NULL ||
        ini_file_read(config->file, apply_entry, &reader, error) == STATUS_OK) {
        return STATUS_OK;
    }
    return has_flag ? error->status : error_wrap(error, "%s", variable_for(CONFIG_FILE_KEY).text);
}

static enum status apply_all(struct config *config, const struct flags *flags, struct error *error)
{
    enum status status = STATUS_OK;
    for (size_t i = 0; status == STATUS_OK && i < CONFIG_KEY_COUNT; i++) {
        status = apply_flag(config, &CONFIG_KEYS[i], CONFIG_KEYS[i].fallback, error);
    }
    if (status == STATUS_OK) {
        status = apply_file(config, error);
    }
    for (size_t i = 0; status == STATUS_OK && i < CONFIG_KEY_COUNT; i++) {
        status = flags->values[i] != NULL
                     ? apply_flag(config, &CONFIG_KEYS[i], flags->values[i], error)
                     : apply_variable(config, &CONFIG_KEYS[i], error);
    }
    return status;
}

static enum status check_tls_keys(const struct config *config, struct error *error)
{
    bool has_cert = config_has_own_certificate(config);
    bool has_key = config->tls_key.text[0] != '\0';
    bool has_ca = config->tls_ca.text[0] != '\0';
    bool has_name = config->tls_names.count > 0;

    if (config->plaintext && (has_cert || has_key || has_ca || has_name)) {
        return error_set(error, STATUS_INVALID,
                         "plaintext turns TLS off, so it cannot go with the tls-* settings");
    }
    if (config->plaintext && config->client_ca.text[0] != '\0') {
        return error_set(error, STATUS_INVALID,
                         "plaintext turns TLS off, so it cannot go with client-ca");
    }
    if (has_cert != has_key) {
        return error_set(error, STATUS_INVALID, "tls-cert and tls-key go together; %s is missing",
                         has_cert ? "tls-key" : "tls-cert");
    }
    if (has_ca && !has_cert) {
        return error_set(error, STATUS_INVALID,
                         "tls-ca names the CA of your own certificate, so it needs tls-cert");
    }
    return STATUS_OK;
}

/* The loopback address of a wildcard's family, or NULL if the host is no wildcard. */
static const char *loopback_for_wildcard(const char *host)
{
    struct in_addr ipv4;
    if (inet_pton(AF_INET, host, &ipv4) == 1 && ipv4.s_addr == htonl(INADDR_ANY)) {
        return LOOPBACK_IPV4;
    }
    struct in6_addr ipv6;
    if (inet_pton(AF_INET6, host, &ipv6) == 1 && IN6_IS_ADDR_UNSPECIFIED(&ipv6)) {
        return LOOPBACK_IPV6;
    }
    return NULL;
}

bool config_is_wildcard(const char *host)
{
    return loopback_for_wildcard(host) != NULL;
}

static bool has_cluster_keys(const struct cluster_config *cluster)
{
    return cluster->shard[0] != '\0' || cluster->log_etcd[0] != '\0' || cluster->seed ||
           cluster->advertise.host[0] != '\0' || cluster->etcd_ca.text[0] != '\0' ||
           cluster->etcd_cert.text[0] != '\0' || cluster->etcd_key.text[0] != '\0';
}

static enum status check_cluster_keys(const struct config *config, struct error *error)
{
    const struct cluster_config *cluster = &config->cluster;
    const char *host =
        cluster->advertise.host[0] != '\0' ? cluster->advertise.host : config->listen.host;
    const char *problem = NULL;

    if (!config_is_clustered(config)) {
        problem = has_cluster_keys(cluster)
                      ? "shard, seed, advertise, log-etcd and the etcd-* settings need etcd"
                      : NULL;
    } else if (cluster->shard[0] == '\0') {
        problem = "etcd needs shard, the name of this broker's shard, such as 'main'";
    } else if (config->plaintext || config->read_only) {
        problem = "a cluster cannot go with plaintext or read-only";
    } else if (config->apply.text[0] != '\0') {
        problem = "a cluster cannot go with apply; run 'blockq apply FILE' once it has a leader";
    } else if ((cluster->etcd_cert.text[0] == '\0') != (cluster->etcd_key.text[0] == '\0')) {
        problem = "etcd-cert and etcd-key go together";
    } else if (config_is_wildcard(host)) {
        problem = "others cannot reach a wildcard address; set advertise to this broker's own";
    }
    return problem == NULL ? STATUS_OK : error_set(error, STATUS_INVALID, "%s", problem);
}

enum status config_load(struct config *config, size_t count, const char *const *arguments,
                        struct error *error)
{
    *config = (struct config){0};

    struct flags flags = {.rest = arguments, .rest_count = count, .config = config};
    while (flags.rest_count > 0) {
        if (read_flag(&flags, error) != STATUS_OK) {
            return error->status;
        }
        if (config->action == CONFIG_HELP || config->action == CONFIG_VERSION) {
            return STATUS_OK;
        }
    }

    if (apply_all(config, &flags, error) != STATUS_OK) {
        return error->status;
    }

    /* A missing token file is created, so a path that was meant to be expanded must be caught. */
    if (path_check_literal(config->admin_token.text, error) != STATUS_OK) {
        return error_wrap(error, "admin-token");
    }
    if (config->data.text[0] == '\0' && path_default_data(&config->data, error) != STATUS_OK) {
        return error_wrap(error, "name a folder with --data");
    }
    return check_tls_keys(config, error) == STATUS_OK ? check_cluster_keys(config, error)
                                                      : error->status;
}

bool config_is_clustered(const struct config *config)
{
    return config->cluster.etcd[0] != '\0';
}

bool config_is_shard_name(const char *name)
{
    size_t size = strlen(name);
    return size > 0 && size < SHARD_NAME_SIZE && strspn(name, SHARD_LETTERS) == size;
}

struct address config_advertised(const struct config *config, uint16_t port)
{
    struct address address = config->cluster.advertise;
    if (address.host[0] == '\0') {
        const char *loopback = loopback_for_wildcard(config->listen.host);
        snprintf(address.host, sizeof address.host, "%s",
                 loopback != NULL ? loopback : config->listen.host);
    }
    address.port = address.port == 0 ? port : address.port;
    return address;
}

bool config_has_own_certificate(const struct config *config)
{
    return config->tls_cert.text[0] != '\0';
}

static void print_key(FILE *out, const struct config_key *key)
{
    int width = HELP_FLAG_WIDTH - (int)strlen(FLAG_PREFIX " ") - (int)strlen(key->name);
    fprintf(out, "  --%s %-*s %s", key->name, width, key->argument == NULL ? "" : key->argument,
            key->help);
    if (key->fallback != NULL) {
        fprintf(out, " (default: %s)", key->fallback);
    }
    fputc('\n', out);
}

void config_print_help(FILE *out)
{
    fputs("Usage: blockqd [OPTION...]\n"
          "\n"
          "Runs the blockq broker. It needs no set-up: the first start creates certificates\n"
          "and a token in the data folder, where the blockq command finds them.\n"
          "\n"
          "Options:\n"
          "  --config FILE          read settings from an INI file\n"
          "  --check                check the settings and change nothing\n"
          "  --help, --version\n"
          "\n"
          "Settings, which are also keys of the file, and variables such as BLOCKQD_TLS_NAME.\n"
          "Flags beat variables, which beat the file. BLOCKQD_CONFIG stands for --config.\n",
          out);
    for (size_t i = 0; i < CONFIG_KEY_COUNT; i++) {
        print_key(out, &CONFIG_KEYS[i]);
    }
    fputs(
        "\n"
        "Examples:\n"
        "  blockqd &\n"
        "  blockqd --data /var/lib/blockq --listen 0.0.0.0:7411\n"
        "  BLOCKQD_DATA=/data BLOCKQD_TLS_NAME=queue,queue.example.com blockqd\n"
        "  blockqd --config /etc/blockq/blockqd.conf --check\n"
        "  blockqd --config node1.conf --etcd https://e1:2379,https://e2:2379 --shard main\n"
        "\n"
        "SIGHUP reloads the configuration file, the certificates, admin.token and --apply's file.\n"
        "Exit status: 0 after SIGTERM or SIGINT, 1 on failure, 2 for bad usage or settings.\n",
        out);
}
