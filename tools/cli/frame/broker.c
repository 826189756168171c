#include "tools/cli/frame/broker.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/slice.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/stop.h"

/* Where etc/blockqd.service.in has the broker keep its data. */
#define SERVICE_DATA "/var/lib/blockq"

#define CLIENT_NAME_SIZE 64

static const struct {
    enum common_option option;
    blockq_client_text setting;
} TEXT_SETTINGS[] = {
    {COMMON_CONFIG, BLOCKQ_CLIENT_CONFIG},
    {COMMON_ADDRESS, BLOCKQ_CLIENT_ADDRESS},
    {COMMON_CA, BLOCKQ_CLIENT_CA},
    {COMMON_TOKEN_FILE, BLOCKQ_CLIENT_TOKEN_FILE},
    {COMMON_CLIENT_CERT, BLOCKQ_CLIENT_CERT},
    {COMMON_CLIENT_KEY, BLOCKQ_CLIENT_KEY},
    {COMMON_SERVER_NAME, BLOCKQ_CLIENT_SERVER_NAME},
    {COMMON_SHARD, BLOCKQ_CLIENT_SHARD},
};

static blockq_status apply_options(blockq_client *client, const struct option_value *options)
{
    blockq_status status = BLOCKQ_OK;
    for (size_t i = 0; status == BLOCKQ_OK && i < COUNT_OF(TEXT_SETTINGS); i++) {
        status = blockq_client_set_text(client, TEXT_SETTINGS[i].setting,
                                        options[TEXT_SETTINGS[i].option].text);
    }
    if (status == BLOCKQ_OK && options[COMMON_PLAINTEXT].given) {
        status = blockq_client_set_number(client, BLOCKQ_CLIENT_PLAINTEXT, 1);
    }
    if (status == BLOCKQ_OK && options[COMMON_STALE].given) {
        status = blockq_client_set_number(client, BLOCKQ_CLIENT_STALE, 1);
    }

    const struct option_value *retry = &options[COMMON_RETRY_FOR];
    if (status == BLOCKQ_OK && retry->given) {
        status = blockq_client_set_number(client, BLOCKQ_CLIENT_CONNECT_MS, retry->number);
    }
    if (status == BLOCKQ_OK && retry->given) {
        status = blockq_client_set_number(client, BLOCKQ_CLIENT_RECONNECT_MS, retry->number);
    }
    return status;
}

/* So that `blockq clients` and `blockq leases` tell which process a connection is. */
static blockq_status set_name(const struct invocation *call)
{
    char name[CLIENT_NAME_SIZE];
    snprintf(name, sizeof name, "blockq %s[%ld]", call->command->name, (long)getpid());
    return blockq_client_set_text(call->client, BLOCKQ_CLIENT_NAME, name);
}

enum exit_code broker_prepare(struct invocation *call)
{
    call->client = blockq_client_new();
    if (call->client == NULL) {
        return report_no_memory();
    }
    blockq_status status = set_name(call);
    if (status == BLOCKQ_OK) {
        status = apply_options(call->client, call->common);
    }
    return broker_check(call->client, status);
}

void broker_mention_service(const struct invocation *call)
{
    bool named_one = call->common[COMMON_CONFIG].given || call->common[COMMON_ADDRESS].given ||
                     getenv("BLOCKQ_CONFIG") != NULL || getenv("BLOCKQ_ADDRESS") != NULL;
    if (!named_one && access(SERVICE_DATA, F_OK) == 0) {
        report_note("root reaches this machine's blockqd service with --config " SERVICE_DATA
                    "/client.conf; 'man blockqd' shows how to let other users in");
    }
}

enum exit_code broker_be_impatient(const struct invocation *call, uint64_t timeout_ms)
{
    blockq_client *client = call->client;
    uint64_t retry_ms = call->common[COMMON_RETRY_FOR].number;

    blockq_status status = blockq_client_set_number(client, BLOCKQ_CLIENT_TIMEOUT_MS, timeout_ms);
    if (status == BLOCKQ_OK) {
        status = blockq_client_set_number(client, BLOCKQ_CLIENT_CONNECT_MS, retry_ms);
    }
    if (status == BLOCKQ_OK) {
        status = blockq_client_set_number(client, BLOCKQ_CLIENT_RECONNECT_MS, retry_ms);
    }
    return broker_check(client, status);
}

static enum exit_code exit_code_for(blockq_status status)
{
    switch (status) {
    case BLOCKQ_INVALID:
    case BLOCKQ_TOOBIG:
    case BLOCKQ_CONFIG:
        return EXIT_USAGE;
    case BLOCKQ_UNREACHABLE:
    case BLOCKQ_TIMEOUT:
    case BLOCKQ_PROTOCOL:
    case BLOCKQ_NOTLEADER:
        return EXIT_UNREACHABLE;
    case BLOCKQ_NOAUTH:
    case BLOCKQ_WRONGPASS:
    case BLOCKQ_NOPERM:
    case BLOCKQ_TLS:
        return EXIT_DENIED;
    case BLOCKQ_BAD_TEXT:
        return EXIT_BAD_RECORD;
    case BLOCKQ_NOTFOUND:
        return EXIT_NOT_FOUND;
    case BLOCKQ_STALE:
        return EXIT_STALE;
    case BLOCKQ_CONFLICT:
        return EXIT_CONFLICT;
    case BLOCKQ_FULL:
        return EXIT_FULL;
    case BLOCKQ_CORRUPT:
    case BLOCKQ_IOERR:
        return EXIT_STORAGE;
    case BLOCKQ_IN_DOUBT:
        return EXIT_IN_DOUBT;
    case BLOCKQ_INTERRUPTED:
        return stop_requested() ? stop_exit_code() : EXIT_FAILED;
    default:
        return EXIT_FAILED;
    }
}

enum exit_code broker_failure(blockq_status status, const char *message)
{
    return report_failure(exit_code_for(status), "%s", message);
}

enum exit_code broker_check(const blockq_client *client, blockq_status status)
{
    return status == BLOCKQ_OK ? EXIT_OK : broker_failure(status, blockq_client_message(client));
}

blockq_request *broker_request(const char *command, const char *queue)
{
    blockq_request *request = blockq_request_new(command);
    blockq_request_add_text(request, queue);
    return request;
}

void broker_add_option(blockq_request *request, const char *keyword,
                       const struct option_value *option)
{
    if (option->text != NULL) {
        blockq_request_add_option(request, keyword, option->number);
    }
}

void broker_add_text(blockq_request *request, const char *keyword, const char *text)
{
    if (text != NULL && *text != '\0') {
        blockq_request_add_text(request, keyword);
        blockq_request_add_text(request, text);
    }
}

void broker_add_flag(blockq_request *request, const char *keyword, const struct option_value *flag)
{
    if (flag->given) {
        blockq_request_add_text(request, keyword);
    }
}

enum exit_code broker_call(blockq_client *client, blockq_request *request, blockq_reply **reply)
{
    return broker_check(client, blockq_client_call(client, request, reply));
}

void broker_give_up_if_overdue(void *client)
{
    if (stop_is_overdue(STOP_GRACE_MS)) {
        blockq_client_interrupt(client);
    }
}
