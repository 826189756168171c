/* The environment for an AWS SDK, from the broker's access key and the client's own settings. */
#include "client/calls/options.h"
#include "client/dispatch/client.h"
#include "client/net/endpoint.h"
#include "common/resp.h"

/* The broker takes any. */
#define REGION "us-east-1"

/* An SDK verifies the host that it connects to, so that is the server name, if there is one. */
static void format_url(struct buffer *url, const blockq_reply *key, const struct endpoint *endpoint)
{
    struct address address = endpoint->addresses[0];
    struct slice given = reply_slice(key, "url");
    address.port = (uint16_t)reply_number(key, "port");
    if (endpoint->server_name[0] != '\0') {
        memcpy(address.host, endpoint->server_name, sizeof address.host);
    }

    if (given.size > 0) {
        buffer_append(url, given.data, given.size);
    } else {
        buffer_format(url, "%s://%s", endpoint->plaintext ? "http" : "https",
                      address_format(&address).text);
    }
}

static void write_variables(struct buffer *map, const blockq_reply *key,
                            const struct endpoint *endpoint)
{
    struct buffer url = {0};
    struct path ca;
    struct error ignored;
    bool has_ca = !endpoint->plaintext && endpoint->ca.text[0] != '\0';
    if (has_ca && path_absolute(&ca, endpoint->ca.text, &ignored) != STATUS_OK) {
        ca = endpoint->ca;
    }
    format_url(&url, key, endpoint);

    const struct {
        const char *name;
        struct slice value;
    } variables[] = {
        {"AWS_ENDPOINT_URL_SQS", buffer_slice(&url)},
        {"AWS_ACCESS_KEY_ID", reply_slice(key, "access-key-id")},
        {"AWS_SECRET_ACCESS_KEY", reply_slice(key, "secret-access-key")},
        {"AWS_REGION", slice_of(REGION)},
        {"AWS_CA_BUNDLE", slice_of(has_ca ? ca.text : "")},
    };
    size_t count = COUNT_OF(variables) - (has_ca ? 0 : 1);
    resp_write_map(map, RESP_3, count);
    for (size_t i = 0; i < count; i++) {
        resp_write_text(map, variables[i].name);
        resp_write_bulk(map, variables[i].value);
    }
    map->failed = map->failed || url.failed;
    buffer_free(&url);
}

blockq_status blockq_token_aws(blockq_client *client, const blockq_options *options,
                               blockq_reply **variables)
{
    blockq_reply *key = NULL;
    struct endpoint endpoint;
    struct scanner scanner = {0};
    blockq_status status = call_with(client, blockq_request_new("TOKEN.AWS"), options, &key);
    if (variables != NULL) {
        *variables = NULL;
    }
    if (status == BLOCKQ_OK && variables != NULL) {
        status = endpoint_find(&endpoint, &client->router.context.settings, &client->failure);
    }
    if (status == BLOCKQ_OK && variables != NULL) {
        write_variables(&scanner.input, key, &endpoint);
        status = scanner.input.failed ? failure_no_memory(&client->failure)
                                      : scanner_take(&scanner, variables, &client->failure);
    }
    scanner_free(&scanner);
    blockq_reply_free(key);
    return status;
}
