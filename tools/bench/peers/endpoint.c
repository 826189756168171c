#include "tools/bench/peers/endpoint.h"

#include "common/ini_file.h"
#include "common/text.h"
#include "common/text_file.h"

#define TOKEN_FILE_BYTES_MAX (4 * KIB)

struct reading {
    const char *file;
    struct endpoint *endpoint;
};

static enum status read_port(const char *text, struct endpoint *endpoint, struct error *error)
{
    uint64_t port = 0;
    if (!text_to_number(slice_of(text), &port) || port > UINT16_MAX) {
        return error_set(error, STATUS_INVALID, "'%s' is not a port", text);
    }
    endpoint->port = (uint16_t)port;
    return STATUS_OK;
}

static enum status read_entry(void *context, const struct ini_entry *entry, struct error *error)
{
    const struct reading *reading = context;
    struct endpoint *endpoint = reading->endpoint;

    if (strcmp(entry->key, "address") == 0) {
        const char *colon = strrchr(entry->value, ':');
        return read_port(colon != NULL ? colon + 1 : "", endpoint, error);
    }
    if (strcmp(entry->key, "ca") == 0) {
        return path_beside(&endpoint->ca, reading->file, entry->value, error);
    }
    if (strcmp(entry->key, "token-file") == 0) {
        struct path path;
        if (path_beside(&path, reading->file, entry->value, error) != STATUS_OK) {
            return error->status;
        }
        return text_file_read(path.text, TOKEN_FILE_BYTES_MAX, &endpoint->token, error);
    }
    return STATUS_OK;
}

enum status endpoint_read(const char *text, struct endpoint *endpoint, struct error *error)
{
    uint64_t number = 0;
    if (text_to_number(slice_of(text), &number)) {
        return read_port(text, endpoint, error);
    }
    struct reading reading = {.file = text, .endpoint = endpoint};
    return ini_file_read(text, read_entry, &reading, error);
}
