/* gRPC on one channel: a call at a time, and beside it one stream that only listens. */
#ifndef BROKER_CLUSTER_ETCD_GRPC_H
#define BROKER_CLUSTER_ETCD_GRPC_H

#include <nghttp2/nghttp2.h>
#include <protobuf-c/protobuf-c.h>

#include "broker/cluster/etcd/channel.h"
#include "common/buffer.h"

#define GRPC_MESSAGE_SIZE 256

struct grpc_stream {
    int32_t id; /* 0 once it has ended */
    bool stays_open;
    struct buffer output;
    size_t sent;
    struct buffer input;
    size_t taken;

    bool has_code;
    uint64_t code;
    char message[GRPC_MESSAGE_SIZE];
};

/* Set up the channel as its header says, and zero the rest. It must stay where it is. */
struct grpc {
    struct channel channel;
    struct address_text authority;
    nghttp2_session *session; /* NULL while it is closed */
    struct buffer frames;
    struct grpc_stream call;
    struct grpc_stream listener;
};

/*
 * All of these wait until the channel's deadline at most. After IOERR, close the connection; the
 * other failures are etcd's refusals.
 */
enum status grpc_open(struct grpc *grpc, const struct etcd_access *access,
                      const struct address *member, struct error *error);

/* The response lasts until the next call. */
enum status grpc_call(struct grpc *grpc, const char *method, const ProtobufCMessage *request,
                      struct slice *response, struct error *error);

/* Begins the listening stream, in place of any earlier one. The next call sends the request. */
enum status grpc_listen(struct grpc *grpc, const char *method, const ProtobufCMessage *request,
                        struct error *error);

/* Takes a message that this stream got during the calls so far. */
bool grpc_take_event(struct grpc *grpc, struct slice *message);

/* Whether it may have got one, then or since. */
bool grpc_has_events(const struct grpc *grpc);

void grpc_close(struct grpc *grpc);

#endif
