/* gRPC on one channel: a few calls at a time, and beside them one stream that only listens. */
#ifndef BROKER_CLUSTER_ETCD_GRPC_H
#define BROKER_CLUSTER_ETCD_GRPC_H

#include <nghttp2/nghttp2.h>
#include <protobuf-c/protobuf-c.h>

#include "broker/cluster/etcd/channel.h"
#include "common/buffer.h"

#define GRPC_CALLS_MAX    8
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
    size_t window;            /* for all that the member sends */
    struct buffer frames;
    struct grpc_stream calls[GRPC_CALLS_MAX]; /* a ring */
    size_t oldest_call;
    size_t call_count;
    struct grpc_stream listener;
};

/* After IOERR from any of these, close the connection. The other failures are etcd's refusals. */
enum status grpc_open(struct grpc *grpc, const struct etcd_access *access, struct error *error);

/* Begins a call, and returns once its request is sent. GRPC_CALLS_MAX may be under way. */
enum status grpc_send(struct grpc *grpc, const char *method, const ProtobufCMessage *request,
                      struct error *error);

/* Ends the oldest call. The response lasts until the next is sent. */
enum status grpc_receive(struct grpc *grpc, struct slice *response, struct error *error);

/* Begins the listening stream, in place of any earlier one. The next call sends the request. */
enum status grpc_listen(struct grpc *grpc, const char *method, const ProtobufCMessage *request,
                        struct error *error);

/* Takes a message that this stream got during the calls so far. */
bool grpc_take_event(struct grpc *grpc, struct slice *message);

/* Whether it may have got one, then or since. */
bool grpc_has_events(const struct grpc *grpc);

void grpc_close(struct grpc *grpc);

#endif
