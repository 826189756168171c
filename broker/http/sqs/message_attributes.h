/*
 * A message's attributes, and how a record keeps them. Each is a record attribute with its plain
 * value, so that any worker can read it. One more, AWS.types, has a line "NAME TYPE" for each that
 * is no String. A name that is too long for a key has such a line too, and the key AWS.LINE.
 * SQS reserves the names that start with AWS., so none of these can be a message's own.
 */
#ifndef BROKER_HTTP_SQS_MESSAGE_ATTRIBUTES_H
#define BROKER_HTTP_SQS_MESSAGE_ATTRIBUTES_H

#include "broker/http/sqs/digest.h"
#include "broker/http/sqs/input.h"
#include "broker/http/sqs/output.h"
#include "common/bounds.h"

struct message_attribute {
    struct slice name;
    struct slice type;
    struct slice value;
};

/* They are sorted by name. A record may have more than a message that is sent. */
struct message_attributes {
    size_t count;
    struct message_attribute items[ATTRIBUTES_MAX + 1];
};

/* What SQS keeps of a message beside those. Each is empty if there is none. */
struct system_attributes {
    struct slice trace_header;
    struct slice deduplication_id;
};

/* From MessageAttributes. Binary values go into `space`, which must be empty. */
void message_attributes_read(struct message_attributes *attributes, const struct node *message,
                             struct buffer *space, struct fault *fault);

/* From MessageSystemAttributes, which may hold only the trace header. */
void system_attributes_read(struct message_attributes *attributes, const struct node *message,
                            struct fault *fault);

/* What they add to a message's size. */
size_t message_attributes_size(const struct message_attributes *attributes);

struct digest message_attributes_md5(const struct message_attributes *attributes,
                                     struct hasher *hasher);

/* Appends them as a record's attributes. */
void message_attributes_store(const struct message_attributes *attributes,
                              struct system_attributes system, struct buffer *out,
                              struct fault *fault);

/* The reverse, for any record. A value that is not text counts as Binary. */
void message_attributes_load(struct message_attributes *attributes,
                             struct system_attributes *system, struct slice stored);

/* It replaces one of the same name. */
void message_attributes_put(struct message_attributes *attributes,
                            struct message_attribute attribute);

/* Keeps those that a list of MessageAttributeNames asks for, by name, with PREFIX.* or with All. */
void message_attributes_select(struct message_attributes *attributes, const struct node *names);

/* The two fields of a message, unless there are none. */
void message_attributes_write(const struct message_attributes *attributes, struct output *output,
                              struct hasher *hasher);

#endif
