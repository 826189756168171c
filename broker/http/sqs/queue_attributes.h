/*
 * A queue's attributes. Those that the model acts on are its settings, so that both APIs show the
 * same. The others are labels, by their names.
 */
#ifndef BROKER_HTTP_SQS_QUEUE_ATTRIBUTES_H
#define BROKER_HTTP_SQS_QUEUE_ATTRIBUTES_H

#include "broker/http/sqs/action.h"

enum queue_attribute {
    ATTRIBUTE_ARN,
    ATTRIBUTE_VISIBLE,
    ATTRIBUTE_NOT_VISIBLE,
    ATTRIBUTE_DELAYED,
    ATTRIBUTE_CREATED,
    ATTRIBUTE_MODIFIED,

    ATTRIBUTE_VISIBILITY_TIMEOUT,
    ATTRIBUTE_DELAY,
    ATTRIBUTE_RETENTION,
    ATTRIBUTE_MESSAGE_SIZE,
    ATTRIBUTE_WAIT_TIME,
    ATTRIBUTE_POLICY,
    ATTRIBUTE_REDRIVE_POLICY,
    ATTRIBUTE_REDRIVE_ALLOW_POLICY,
    ATTRIBUTE_KMS_KEY,
    ATTRIBUTE_KMS_REUSE,
    ATTRIBUTE_MANAGED_ENCRYPTION,

    ATTRIBUTE_FIFO,
    ATTRIBUTE_CONTENT_DEDUPLICATION,
    ATTRIBUTE_DEDUPLICATION_SCOPE, /* 1 for each group */
    ATTRIBUTE_THROUGHPUT_LIMIT,
    ATTRIBUTE_COUNT,
};

/* Of queues and of messages. */
extern const struct shape ATTRIBUTE_MAP;

/* The value of a label that is a number, or the place of its word: 0 for the default. */
uint64_t queue_attribute(struct sqs_call *sqs, enum queue_attribute attribute);

/* For CreateQueue: makes the queue with the given ones, or checks that an existing one has them. */
void queue_attributes_create(struct sqs_call *sqs);
void queue_attributes_compare(struct sqs_call *sqs);

#endif
