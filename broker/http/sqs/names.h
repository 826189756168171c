/* How SQS names things: queues, their URLs and ARNs, and messages. */
#ifndef BROKER_HTTP_SQS_NAMES_H
#define BROKER_HTTP_SQS_NAMES_H

#include "broker/http/sqs/fault.h"
#include "common/buffer.h"
#include "store/model/bodies/body.h"

/* URLs and ARNs are made with this account number, and read with any. */
#define ACCOUNT_NUMBER "000000000000"

#define QUEUE_NAME_BYTES_MAX 80

/* Whether SQS allows a queue this name. */
bool is_queue_name(struct slice name);

/* That, or the name of such a queue's default dead-letter queue. */
bool is_reachable_name(struct slice name);

bool is_fifo_name(struct slice name);

/* The name in a queue's URL or in its path. It may be one that no queue can have. */
struct slice name_in_url(struct slice url);

/* If the text is no queue's ARN, it sets the fault, which is about this parameter. */
struct slice name_in_arn(struct slice arn, const char *parameter, struct fault *fault);

/* These append. The origin is SCHEME://HOST. */
void url_format(struct buffer *out, struct slice origin, struct slice name);
void arn_format(struct buffer *out, struct slice region, struct slice name);

struct uuid {
    char text[sizeof "00000000-0000-0000-0000-000000000000"];
};

/* One of version 4, from 122 of these bits. */
struct uuid uuid_of(struct fingerprint bits);

#endif
