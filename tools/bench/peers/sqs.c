/*
 * blockq's SQS API, used as an SDK does: HTTP/1.1 over verified TLS, with one signed request at a
 * time. So a worker waits for its delete before it receives again. A record is a message, and a
 * load with one record in a push uses the actions for single messages.
 *
 * To keep the driver cheap, replies are searched and not parsed. That holds for blockq's compact
 * JSON and for records that need no escapes, and the checker would notice if it did not.
 */

#include <jansson.h>

#include "common/text.h"
#include "tools/bench/peers/channel.h"
#include "tools/bench/peers/peers.h"
#include "tools/bench/peers/signer.h"

#define SCHEME       "https://"
#define LOOPBACK_URL SCHEME PEER_HOST ":"

/* What comes before a member's string. */
#define MEMBER(name) "\"" name "\":\""

/* The shortest long poll that the API can express. */
#define WAIT_SECONDS 1

struct connection {
    const struct load *load;
    json_t *key; /* it owns the signer's strings */
    struct signer signer;
    struct channel channel;
    struct buffer queue_url;
    struct buffer body; /* of the next request; between two takes, the delete of what is held */
    size_t entry_count; /* in that body */
};

/* ---- Requests and replies ------------------------------------------------------------------- */

/* Drops all of the text up to the end of the next marker. */
static bool skip_past(struct slice *text, const char *marker)
{
    size_t size = strlen(marker);
    const char *found = text->size > 0 ? memmem(text->data, text->size, marker, size) : NULL;
    if (found != NULL) {
        *text = slice_after(*text, (size_t)(found - text->data) + size);
    }
    return found != NULL;
}

static bool take_string(struct slice *text, const char *member, struct slice *string)
{
    if (!skip_past(text, member)) {
        return false;
    }
    *string = text_take_until(text, '"');
    return true;
}

static enum status unexpected(const char *what, struct slice reply, struct error *error)
{
    struct slice shown = text_clip(reply, ERROR_MESSAGE_SIZE);
    return error_set(error, STATUS_ERR, "%s: %.*s", what, SLICE_ARGS(shown));
}

static enum status read_content_length(struct channel *channel, uint64_t *size, struct error *error)
{
    bool is_known = false;
    struct slice line = {0};
    while (channel_read_line(channel, &line, error) == STATUS_OK) {
        if (line.size == 0) {
            return is_known ? STATUS_OK : error_set(error, STATUS_ERR, "a reply has no length");
        }
        if (slice_is_word(text_take_until(&line, ':'), "Content-Length")) {
            is_known = text_to_number(text_trim(line), size);
        }
    }
    return error->status;
}

static enum status read_reply(struct channel *channel, struct slice *reply, struct error *error)
{
    struct slice line = {0};
    if (channel_read_line(channel, &line, error) != STATUS_OK) {
        return error->status;
    }
    bool is_ok = slice_starts_with(line, slice_of("HTTP/1.1 200 "));
    struct excerpt refusal = is_ok ? (struct excerpt){0} : text_excerpt(line);

    uint64_t size = 0;
    if (read_content_length(channel, &size, error) != STATUS_OK ||
        channel_read_bytes(channel, size, reply, error) != STATUS_OK) {
        return error->status;
    }
    return is_ok ? STATUS_OK : unexpected(refusal.text, *reply, error);
}

/* Sends the body, and empties it. The reply lasts until the next call. */
static enum status call(struct connection *connection, const char *action, struct slice *reply,
                        struct error *error)
{
    struct channel *channel = &connection->channel;
    if (connection->body.failed ||
        !signer_write_request(&connection->signer, action, buffer_slice(&connection->body),
                              &channel->out)) {
        return error_set(error, STATUS_ERR, "%s: OpenSSL failed, or memory ran out", action);
    }
    buffer_truncate(&connection->body, 0);
    connection->entry_count = 0;

    if (channel_flush(channel, error) != STATUS_OK ||
        read_reply(channel, reply, error) != STATUS_OK) {
        return error_wrap(error, "%s", action);
    }
    return STATUS_OK;
}

/* ---- Sends and deletes, of one entry or a batch --------------------------------------------- */

static bool uses_batches(const struct connection *connection)
{
    return connection->load->records > 1 || connection->load->take > 1;
}

static void begin_body(struct connection *connection)
{
    buffer_append_text(&connection->body, "{" MEMBER("QueueUrl"));
    buffer_append(&connection->body, connection->queue_url.data, connection->queue_url.size);
    buffer_append_text(&connection->body, "\",");
}

static void add_entry(struct connection *connection, const char *member, struct slice string)
{
    size_t index = connection->entry_count++;
    if (index == 0) {
        begin_body(connection);
    }
    if (uses_batches(connection)) {
        buffer_append_text(&connection->body, index == 0 ? "\"Entries\":[" : "},");
        buffer_format(&connection->body, "{" MEMBER("Id") "%zu\",", index);
    }
    buffer_append_text(&connection->body, member);
    buffer_append(&connection->body, string.data, string.size);
    buffer_append_text(&connection->body, "\"");
}

/* A batch gets status 200 even if its entries fail. Only a failed one says whose fault it is. */
static enum status check_entries(struct slice reply, size_t count, struct error *error)
{
    struct slice rest = reply;
    if (skip_past(&rest, "\"SenderFault\"")) {
        skip_past(&reply, "\"Failed\":");
        return unexpected("an entry of a batch failed", reply, error);
    }
    size_t answered = 0;
    while (skip_past(&rest, MEMBER("Id"))) {
        answered++;
    }
    return answered == count ? STATUS_OK
                             : unexpected("not every entry of a batch was answered", reply, error);
}

static enum status send_entries(struct connection *connection, const char *single_action,
                                const char *batch_action, struct error *error)
{
    struct slice reply = {0};
    if (!uses_batches(connection)) {
        buffer_append_text(&connection->body, "}");
        return call(connection, single_action, &reply, error);
    }

    size_t count = connection->entry_count;
    buffer_append_text(&connection->body, "}]}");
    if (call(connection, batch_action, &reply, error) != STATUS_OK) {
        return error->status;
    }
    return check_entries(reply, count, error);
}

/* ---- The backend ---------------------------------------------------------------------------- */

static enum status connect_with_key(struct connection *connection, const char *path,
                                    struct error *error)
{
    struct signer *signer = &connection->signer;
    const char *url = NULL;
    const char *ca_file = NULL;
    json_error_t fault;
    connection->key = json_load_file(path, 0, &fault);
    if (connection->key == NULL ||
        json_unpack_ex(connection->key, &fault, 0, "{ss ss ss ss ss}", "AWS_ENDPOINT_URL_SQS", &url,
                       "AWS_ACCESS_KEY_ID", &signer->key_id, "AWS_SECRET_ACCESS_KEY",
                       &signer->secret, "AWS_REGION", &signer->region, "AWS_CA_BUNDLE",
                       &ca_file) != 0) {
        return error_set(error, STATUS_INVALID,
                         "%s is not what `blockq token aws --json` prints for TLS: %s", path,
                         fault.text);
    }

    uint64_t port = 0;
    if (!slice_starts_with(slice_of(url), slice_of(LOOPBACK_URL)) ||
        !text_to_number(slice_of(url + strlen(LOOPBACK_URL)), &port) || port > UINT16_MAX) {
        return error_set(error, STATUS_INVALID, "the endpoint must be %sPORT, and is '%s'",
                         LOOPBACK_URL, url);
    }
    signer->host = url + strlen(SCHEME);
    if (channel_open(&connection->channel, (uint16_t)port, error) != STATUS_OK) {
        return error->status;
    }
    return channel_start_tls(&connection->channel, ca_file, error);
}

static enum status open_connection(const struct target *target, void *handle, struct error *error)
{
    struct connection *connection = handle;
    struct slice reply = {0};
    connection->load = &target->load;
    buffer_format(&connection->body, "{" MEMBER("QueueName") "%s\"}", target->queue);
    if (connect_with_key(connection, target->server, error) != STATUS_OK ||
        call(connection, "CreateQueue", &reply, error) != STATUS_OK) {
        return error->status;
    }

    struct slice url = {0};
    if (!take_string(&reply, MEMBER("QueueUrl"), &url)) {
        return unexpected("CreateQueue gave no URL", reply, error);
    }
    buffer_append(&connection->queue_url, url.data, url.size);
    return connection->queue_url.failed ? error_no_memory(error) : STATUS_OK;
}

static enum status push(void *handle, const char *records, struct error *error)
{
    struct connection *connection = handle;
    const struct load *load = connection->load;
    for (size_t i = 0; i < load->records; i++) {
        add_entry(connection, MEMBER("MessageBody"),
                  slice_at(records + i * load->record_bytes, load->record_bytes));
    }
    return send_entries(connection, "SendMessage", "SendMessageBatch", error);
}

static enum status hold_messages(struct connection *connection, struct slice reply,
                                 struct checker *checker, struct error *error)
{
    struct slice bodies = reply;
    struct slice receipts = reply;
    struct slice body = {0};
    struct slice receipt = {0};
    while (take_string(&bodies, MEMBER("Body"), &body)) {
        if (!take_string(&receipts, MEMBER("ReceiptHandle"), &receipt)) {
            return unexpected("a message has no receipt handle", reply, error);
        }
        checker_receive(checker, body);
        add_entry(connection, MEMBER("ReceiptHandle"), receipt);
    }
    return STATUS_OK;
}

static enum status take(void *handle, struct checker *checker, size_t *taken, struct error *error)
{
    struct connection *connection = handle;
    if (connection->entry_count > 0 &&
        send_entries(connection, "DeleteMessage", "DeleteMessageBatch", error) != STATUS_OK) {
        return error->status;
    }

    struct slice reply = {0};
    begin_body(connection);
    buffer_format(&connection->body, "\"MaxNumberOfMessages\":%zu,\"WaitTimeSeconds\":%d}",
                  connection->load->take, WAIT_SECONDS);
    if (call(connection, "ReceiveMessage", &reply, error) != STATUS_OK ||
        hold_messages(connection, reply, checker, error) != STATUS_OK) {
        return error->status;
    }
    *taken += connection->entry_count;
    return STATUS_OK;
}

static void close_connection(void *handle)
{
    struct connection *connection = handle;
    channel_close(&connection->channel);
    signer_free(&connection->signer);
    buffer_free(&connection->queue_url);
    buffer_free(&connection->body);
    json_decref(connection->key);
}

const struct backend SQS_BACKEND = {
    .connection_size = sizeof(struct connection),
    .needs_text = true,
    .open = open_connection,
    .push = push,
    .take = take,
    .close = close_connection,
};
