#include "client/net/endpoint.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/ini_file.h"
#include "common/text.h"
#include "common/text_file.h"

#define TOKEN_FILE_BYTES_MAX (16 * KIB)
#define PLAINTEXT_VARIABLE   "BLOCKQ_PLAINTEXT"
#define PLAINTEXT_KEY        "plaintext"
#define NO_BROKER_HINT       "start blockqd, or set BLOCKQ_ADDRESS or BLOCKQ_CONFIG"

static const struct {
    const char *variable; /* if it has one */
    const char *key;      /* in client.conf, if it may stand there */
    bool is_path;
} TEXTS[TEXT_SETTINGS] = {
    [BLOCKQ_CLIENT_CONFIG] = {.variable = "BLOCKQ_CONFIG"},
    [BLOCKQ_CLIENT_ADDRESS] = {.variable = "BLOCKQ_ADDRESS", .key = "address"},
    [BLOCKQ_CLIENT_CA] = {.variable = "BLOCKQ_CA", .key = "ca", .is_path = true},
    [BLOCKQ_CLIENT_TOKEN] = {.variable = "BLOCKQ_TOKEN"},
    [BLOCKQ_CLIENT_TOKEN_FILE] = {.variable = "BLOCKQ_TOKEN_FILE",
                                  .key = "token-file",
                                  .is_path = true},
    [BLOCKQ_CLIENT_SERVER_NAME] = {.variable = "BLOCKQ_SERVER_NAME", .key = "server-name"},
    [BLOCKQ_CLIENT_CERT] = {.variable = "BLOCKQ_CERT", .key = "cert", .is_path = true},
    [BLOCKQ_CLIENT_KEY] = {.variable = "BLOCKQ_KEY", .key = "key", .is_path = true},
};

/* One source of settings. It does not own its texts. */
struct layer {
    const char *texts[TEXT_SETTINGS];
    struct number plaintext;
};

struct config_file {
    struct path path;
    struct settings settings;
};

static enum status read_flag(const char *what, const char *text, struct number *flag,
                             struct error *error)
{
    bool is_on = false;
    if (text_to_flag(slice_of(text), &is_on)) {
        *flag = number_of(is_on);
        return STATUS_OK;
    }
    return error_set(error, STATUS_INVALID, "%s must be 1 or 0, not '%s'", what,
                     text_excerpt(slice_of(text)).text);
}

static const char *variable(const char *name)
{
    const char *text = name != NULL ? secure_getenv(name) : NULL;
    return text != NULL && text[0] != '\0' ? text : NULL;
}

static enum status read_environment(struct layer *layer, struct error *error)
{
    for (size_t i = 0; i < TEXT_SETTINGS; i++) {
        layer->texts[i] = variable(TEXTS[i].variable);
    }
    const char *plaintext = variable(PLAINTEXT_VARIABLE);
    if (plaintext == NULL) {
        return STATUS_OK;
    }
    return read_flag(PLAINTEXT_VARIABLE, plaintext, &layer->plaintext, error);
}

static struct layer layer_of(const struct settings *settings)
{
    struct layer layer = {.plaintext = settings->numbers[BLOCKQ_CLIENT_PLAINTEXT]};
    for (size_t i = 0; i < TEXT_SETTINGS; i++) {
        layer.texts[i] = settings->texts[i];
    }
    return layer;
}

static void inherit_unset(struct layer *upper, struct layer lower)
{
    /* A token and a token file are two ways to give one setting. */
    if (upper->texts[BLOCKQ_CLIENT_TOKEN_FILE] != NULL) {
        lower.texts[BLOCKQ_CLIENT_TOKEN] = NULL;
    }
    /* A client that names a certificate logs in with it, and not with client.conf's token. */
    bool has_certificate = upper->texts[BLOCKQ_CLIENT_CERT] != NULL;
    if (has_certificate) {
        lower.texts[BLOCKQ_CLIENT_TOKEN] = NULL;
        lower.texts[BLOCKQ_CLIENT_TOKEN_FILE] = NULL;
    }
    if (has_certificate && lower.texts[BLOCKQ_CLIENT_CERT] != NULL) {
        lower.texts[BLOCKQ_CLIENT_KEY] = NULL;
    }
    if (!upper->plaintext.is_set) {
        bool expects_tls = has_certificate || upper->texts[BLOCKQ_CLIENT_CA] != NULL;
        upper->plaintext = expects_tls ? number_of(0) : lower.plaintext;
    }
    for (size_t i = 0; i < TEXT_SETTINGS; i++) {
        if (upper->texts[i] == NULL) {
            upper->texts[i] = lower.texts[i];
        }
    }
}

static enum status keep_text(struct config_file *file, blockq_client_text setting, const char *text,
                             struct error *error)
{
    struct path path;
    if (TEXTS[setting].is_path && text[0] != '\0') {
        if (path_beside(&path, file->path.text, text, error) != STATUS_OK) {
            return error->status;
        }
        text = path.text;
    }

    struct failure failure;
    if (settings_set_text(&file->settings, setting, text, &failure) != BLOCKQ_OK) {
        return error_no_memory(error);
    }
    return STATUS_OK;
}

static enum status visit_entry(void *context, const struct ini_entry *entry, struct error *error)
{
    struct config_file *file = context;
    if (entry->section[0] != '\0') {
        return error_set(error, STATUS_INVALID,
                         "a client's configuration has no sections, such as [%s]", entry->section);
    }
    if (strcmp(entry->key, PLAINTEXT_KEY) == 0) {
        return read_flag(PLAINTEXT_KEY, entry->value,
                         &file->settings.numbers[BLOCKQ_CLIENT_PLAINTEXT], error);
    }
    for (size_t i = 0; i < TEXT_SETTINGS; i++) {
        if (TEXTS[i].key != NULL && strcmp(entry->key, TEXTS[i].key) == 0) {
            return keep_text(file, (blockq_client_text)i, entry->value, error);
        }
    }
    return error_set(error, STATUS_INVALID,
                     "unknown key '%s'; use address, ca, token-file, cert, key, server-name or "
                     "plaintext",
                     text_excerpt(slice_of(entry->key)).text);
}

static enum status read_config_file(struct config_file *file, const char *named,
                                    struct error *error)
{
    enum status status = named != NULL ? path_join(&file->path, "", named, error)
                                       : path_default_data(&file->path, error);
    if (status == STATUS_OK && named == NULL) {
        status = path_join(&file->path, file->path.text, CLIENT_CONFIG_NAME, error);
    }
    return status == STATUS_OK ? ini_file_read(file->path.text, visit_entry, file, error) : status;
}

static enum status add_address(struct endpoint *endpoint, struct slice item, struct error *error)
{
    if (endpoint->address_count == ADDRESSES_MAX) {
        return error_set(error, STATUS_INVALID, "a client takes at most %d addresses",
                         ADDRESSES_MAX);
    }
    /* What is cut off here is too long for an address in any case. */
    char text[2 * ADDRESS_TEXT_SIZE];
    snprintf(text, sizeof text, "%.*s", SLICE_ARGS(item));
    return address_parse(text, &endpoint->addresses[endpoint->address_count++], error);
}

static enum status read_addresses(struct endpoint *endpoint, const char *list, struct error *error)
{
    struct slice rest = slice_of(list);
    enum status status = STATUS_OK;
    endpoint->address_count = 0;
    do {
        status = add_address(endpoint, text_trim(text_take_until(&rest, ',')), error);
    } while (status == STATUS_OK && rest.size > 0);
    return status;
}

/* Whether each address of the first list is in the second. */
static bool is_among(const char *list, const char *other_list)
{
    struct endpoint ones;
    struct endpoint others;
    struct error error;
    bool is_covered = other_list != NULL && read_addresses(&ones, list, &error) == STATUS_OK &&
                      read_addresses(&others, other_list, &error) == STATUS_OK;
    for (size_t i = 0; is_covered && i < ones.address_count; i++) {
        is_covered = address_is_among(&ones.addresses[i], others.addresses, others.address_count);
    }
    return is_covered;
}

static blockq_status add_config_file(struct layer *chosen, struct config_file *file,
                                     struct failure *failure)
{
    const char *named = chosen->texts[BLOCKQ_CLIENT_CONFIG];
    const char *address = chosen->texts[BLOCKQ_CLIENT_ADDRESS];

    struct error error;
    enum status status = read_config_file(file, named, &error);
    struct layer layer = layer_of(&file->settings);
    bool elsewhere = address != NULL && !is_among(address, layer.texts[BLOCKQ_CLIENT_ADDRESS]);

    if (elsewhere && named == NULL) {
        return BLOCKQ_OK;
    }
    if (status == STATUS_NOTFOUND) {
        return failure_set(failure, BLOCKQ_UNREACHABLE, "found no broker: %s; %s", error.message,
                           named == NULL ? NO_BROKER_HINT : "check the path, or start blockqd");
    }
    if (status != STATUS_OK) {
        return failure_set(failure, BLOCKQ_CONFIG, "%s", error.message);
    }
    if (elsewhere) {
        layer.plaintext = (struct number){0};
    }
    inherit_unset(chosen, layer);
    return BLOCKQ_OK;
}

/* The messages never quote the text: it may be a secret. */
static enum status keep_token(struct endpoint *endpoint, struct slice text, struct error *error)
{
    struct slice token = text_file_trim(text);
    if (token.size == 0 || token.size > TOKEN_BYTES_MAX || !text_is_printable(token)) {
        return error_set(error, STATUS_INVALID, "a token is one line of 1 to %d bytes of text",
                         TOKEN_BYTES_MAX);
    }
    memcpy(endpoint->token, token.data, token.size);
    return STATUS_OK;
}

static enum status read_token_file(struct endpoint *endpoint, const char *path, struct error *error)
{
    struct buffer text = {0};
    enum status status = text_file_read(path, TOKEN_FILE_BYTES_MAX, &text, error);
    if (status == STATUS_OK && keep_token(endpoint, buffer_slice(&text), error) != STATUS_OK) {
        status = error_wrap(error, "%s holds no token", path);
    }
    if (text.data != NULL) {
        explicit_bzero(text.data, text.capacity);
    }
    buffer_free(&text);
    return status;
}

static enum status find_token(struct endpoint *endpoint, const struct layer *chosen,
                              struct error *error)
{
    const char *token = chosen->texts[BLOCKQ_CLIENT_TOKEN];
    const char *path = chosen->texts[BLOCKQ_CLIENT_TOKEN_FILE];
    if (token != NULL) {
        return keep_token(endpoint, slice_of(token), error);
    }
    endpoint->has_login_file = path != NULL || endpoint->certificate.text[0] != '\0';
    return path != NULL ? read_token_file(endpoint, path, error) : STATUS_OK;
}

static const char *text_or(const struct layer *layer, blockq_client_text setting,
                           const char *fallback)
{
    return layer->texts[setting] != NULL ? layer->texts[setting] : fallback;
}

static enum status find_certificate(struct endpoint *endpoint, const struct layer *chosen,
                                    struct error *error)
{
    const char *certificate = text_or(chosen, BLOCKQ_CLIENT_CERT, "");
    const char *key = text_or(chosen, BLOCKQ_CLIENT_KEY, certificate);
    if (certificate[0] == '\0' && key[0] != '\0') {
        return error_set(error, STATUS_INVALID,
                         "the key %s has no certificate; set BLOCKQ_CERT too", key);
    }
    if (certificate[0] != '\0' && endpoint->plaintext) {
        return error_set(error, STATUS_INVALID,
                         "the certificate %s needs TLS, but plaintext is set", certificate);
    }
    if (path_join(&endpoint->certificate, "", certificate, error) != STATUS_OK) {
        return error->status;
    }
    return path_join(&endpoint->key, "", key, error);
}

static enum status fill_endpoint(struct endpoint *endpoint, const struct layer *chosen,
                                 struct error *error)
{
    *endpoint = (struct endpoint){.plaintext = chosen->plaintext.value == 1};
    const char *address = text_or(chosen, BLOCKQ_CLIENT_ADDRESS, DEFAULT_HOST);
    if (read_addresses(endpoint, address, error) != STATUS_OK ||
        path_join(&endpoint->ca, "", text_or(chosen, BLOCKQ_CLIENT_CA, ""), error) != STATUS_OK) {
        return error->status;
    }

    const char *name = text_or(chosen, BLOCKQ_CLIENT_SERVER_NAME, "");
    if (strlen(name) >= HOST_SIZE || !text_is_printable(slice_of(name))) {
        return error_set(error, STATUS_INVALID, "the server name '%s' is not a host name",
                         text_excerpt(slice_of(name)).text);
    }
    snprintf(endpoint->server_name, sizeof endpoint->server_name, "%s", name);
    snprintf(endpoint->client_name, sizeof endpoint->client_name, "%s",
             text_or(chosen, BLOCKQ_CLIENT_NAME, ""));
    if (find_certificate(endpoint, chosen, error) != STATUS_OK) {
        return error->status;
    }
    return find_token(endpoint, chosen, error);
}

blockq_status endpoint_find(struct endpoint *endpoint, const struct settings *settings,
                            struct failure *failure)
{
    struct error error;
    struct layer environment = {0};
    bool is_isolated = settings_get(settings, BLOCKQ_CLIENT_ISOLATED) == 1;
    if (!is_isolated && read_environment(&environment, &error) != STATUS_OK) {
        return failure_set(failure, BLOCKQ_CONFIG, "%s", error.message);
    }
    struct layer chosen = layer_of(settings);
    inherit_unset(&chosen, environment);

    struct config_file file = {0};
    bool has_file = !is_isolated || chosen.texts[BLOCKQ_CLIENT_CONFIG] != NULL;
    blockq_status status = has_file ? add_config_file(&chosen, &file, failure) : BLOCKQ_OK;
    if (status == BLOCKQ_OK && fill_endpoint(endpoint, &chosen, &error) != STATUS_OK) {
        status = failure_set(failure, BLOCKQ_CONFIG, "%s", error.message);
    }
    settings_free(&file.settings);
    return status;
}
