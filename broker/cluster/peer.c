#include "broker/cluster/peer.h"

#include <stdlib.h>

#define TIMEOUT_MS 10000
#define HEX_BASE   16

static bool set_up(blockq_client *client, const struct setup *setup, const char *address)
{
    const struct identity *identity = &setup->identity;
    return blockq_client_set_number(client, BLOCKQ_CLIENT_ISOLATED, 1) == BLOCKQ_OK &&
           blockq_client_set_text(client, BLOCKQ_CLIENT_NAME, "blockqd copy") == BLOCKQ_OK &&
           blockq_client_set_text(client, BLOCKQ_CLIENT_ADDRESS, address) == BLOCKQ_OK &&
           blockq_client_set_text(client, BLOCKQ_CLIENT_CA, identity->tls.ca.text) == BLOCKQ_OK &&
           blockq_client_set_text(client, BLOCKQ_CLIENT_TOKEN, identity->token.text) == BLOCKQ_OK &&
           blockq_client_set_text(client, BLOCKQ_CLIENT_SERVER_NAME, setup->config.tls_name) ==
               BLOCKQ_OK &&

           blockq_client_set_number(client, BLOCKQ_CLIENT_TIMEOUT_MS, TIMEOUT_MS) == BLOCKQ_OK &&
           blockq_client_set_number(client, BLOCKQ_CLIENT_CONNECT_MS, 0) == BLOCKQ_OK &&
           blockq_client_set_number(client, BLOCKQ_CLIENT_RECONNECT_MS, 0) == BLOCKQ_OK;
}

enum status peer_choose(struct peer *peer, const struct setup *setup,
                        const struct address_text *address, struct error *error)
{
    if (peer->client != NULL && strcmp(peer->address.text, address->text) == 0) {
        return STATUS_OK;
    }

    peer_close(peer);
    peer->address = *address;
    peer->client = blockq_client_new();
    if (peer->client == NULL || !set_up(peer->client, setup, address->text)) {
        peer_close(peer);
        return error_no_memory(error);
    }
    return STATUS_OK;
}

static struct slice field_bytes(const blockq_reply *reply, const char *key)
{
    size_t size = 0;
    const char *bytes = blockq_reply_bytes(blockq_reply_find(reply, key), &size);
    return slice_at(bytes, bytes == NULL ? 0 : size);
}

enum status peer_fetch(struct peer *peer, struct slice cursor, struct page *page,
                       struct error *error)
{
    blockq_request *request = blockq_request_new("CLUSTER.COPY");
    if (cursor.size > 0) {
        blockq_request_add_text(request, "FROM");
        blockq_request_add_bytes(request, cursor.data, cursor.size);
    }
    blockq_reply_free(peer->reply);
    if (blockq_client_call(peer->client, request, &peer->reply) != BLOCKQ_OK) {
        return error_set(error, STATUS_IOERR, "cannot copy from %s: %s", peer->address.text,
                         blockq_client_message(peer->client));
    }

    const char *origin = field_bytes(peer->reply, "origin").data;
    *page = (struct page){
        .position.origin = origin == NULL ? 0 : strtoull(origin, NULL, HEX_BASE),
        .position.group = (uint64_t)blockq_reply_integer(blockq_reply_find(peer->reply, "group")),
        .rows = field_bytes(peer->reply, "rows"),
        .next = field_bytes(peer->reply, "next"),
    };
    return STATUS_OK;
}

void peer_interrupt(struct peer *peer)
{
    if (peer->client != NULL) {
        blockq_client_interrupt(peer->client);
    }
}

void peer_close(struct peer *peer)
{
    blockq_reply_free(peer->reply);
    blockq_client_free(peer->client);
    *peer = (struct peer){0};
}
