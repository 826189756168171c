/* SendMessage and its batch. */
#include <inttypes.h>

#include "broker/http/sqs/handlers.h"
#include "broker/http/sqs/message_attributes.h"
#include "broker/http/sqs/queue_attributes.h"
#include "common/clock.h"
#include "store/model/queues/push.h"

struct sent_message {
    struct batch_entry *pushed;
    struct buffer attributes; /* as its record has them */
    struct digest content_id;
    struct digest body_md5;
    struct digest attributes_md5;
    struct digest system_md5;
};

struct sending {
    struct sqs_call *sqs;
    struct sent_message messages[BATCH_ENTRIES_MAX]; /* in the places of their entries */
    struct batch_entry pushes[BATCH_ENTRIES_MAX];
    size_t push_count;
    size_t bytes;

    uint64_t message_bytes_max;
    bool deduplicates_by_content;
    bool deduplicates_by_group;
};

/* What a FIFO queue lacks fails a whole batch, as the entries behind it would lose their order. */
static void read_fifo_ids(struct sending *sending, struct entry *entry,
                          struct sent_message *message)
{
    struct sqs_call *sqs = sending->sqs;
    struct batch_entry *push = message->pushed;
    if (push->group.data == NULL) {
        fault_set(&sqs->fault, sqs_is_batch(sqs) ? FAULT_INVALID_VALUE : FAULT_MISSING_PARAMETER,
                  WORDS_MISSING_PARAMETER, "MessageGroupId");
    }
    if (push->key.data == NULL && sending->deduplicates_by_content) {
        message->content_id = hasher_hash(sqs->hasher, DIGEST_SHA256, push->record);
        push->key = digest_hex(&message->content_id);
    } else if (push->key.data == NULL) {
        fault_set(&sqs->fault, FAULT_INVALID_VALUE,
                  "a message for a FIFO queue needs a MessageDeduplicationId, unless the queue has "
                  "ContentBasedDeduplication");
    }
    if (push->delay_ms != QUEUE_DELAY && push->delay_ms != 0) {
        fault_set(&entry->fault, FAULT_INVALID_VALUE,
                  "a message for a FIFO queue cannot have DelaySeconds; set them on the queue");
    }
    push->delay_ms = QUEUE_DELAY;
    push->key_scope = sending->deduplicates_by_group ? push->group : slice_of("");
}

static void read_delivery(struct sending *sending, struct entry *entry,
                          struct sent_message *message)
{
    struct fault *fault = &entry->fault;
    struct batch_entry *push = message->pushed;
    struct number_range delays = {.most = DELAY_SECONDS_MAX, .fallback = QUEUE_DELAY};
    uint64_t delay = input_number(entry->input, "DelaySeconds", delays, fault);
    push->delay_ms = delay == QUEUE_DELAY ? QUEUE_DELAY : delay * MS_PER_SECOND;
    push->group = sqs_read_id(entry->input, "MessageGroupId", fault);
    push->key = sqs_read_id(entry->input, "MessageDeduplicationId", fault);

    if (sqs_is_fifo(sending->sqs)) {
        read_fifo_ids(sending, entry, message);
    } else if (push->key.data != NULL) {
        fault_set(fault, FAULT_INVALID_VALUE, "MessageDeduplicationId is only for FIFO queues");
    }
}

static void read_contents(struct sending *sending, struct entry *entry,
                          struct sent_message *message)
{
    struct sqs_call *sqs = sending->sqs;
    struct fault *fault = &entry->fault;
    struct batch_entry *push = message->pushed;
    struct message_attributes attributes;
    struct message_attributes system;
    sqs->scratch.size = 0;
    message_attributes_read(&attributes, entry->input, &sqs->scratch, fault);
    system_attributes_read(&system, entry->input, fault);

    size_t bytes = push->record.size + message_attributes_size(&attributes);
    sending->bytes += bytes;
    if (bytes > sending->message_bytes_max) {
        fault_set(fault, FAULT_INVALID_VALUE,
                  "the message has %zu bytes with its attributes; the queue's MaximumMessageSize "
                  "is %" PRIu64,
                  bytes, sending->message_bytes_max);
    }
    if (!is_sqs_text(push->record)) {
        fault_set(fault, FAULT_MESSAGE_CONTENTS,
                  "the body must be UTF-8 without U+FFFE, U+FFFF and control characters other than "
                  "tabs and line ends");
    }
    if (fault_is_set(fault)) {
        return;
    }

    struct system_attributes kept = {
        .trace_header = system.count > 0 ? system.items[0].value : sqs->trace_header,
        .deduplication_id = push->key,
    };
    message_attributes_store(&attributes, kept, &message->attributes, &sqs->fault);
    push->attributes = buffer_slice(&message->attributes);
    message->body_md5 = hasher_hash(sqs->hasher, DIGEST_MD5, push->record);
    message->attributes_md5 = message_attributes_md5(&attributes, sqs->hasher);
    message->system_md5 = message_attributes_md5(&system, sqs->hasher);
}

static void read_message(struct sending *sending, struct entry *entry, struct sent_message *message)
{
    message->pushed = &sending->pushes[sending->push_count];
    *message->pushed =
        (struct batch_entry){.record = input_required(entry->input, "MessageBody", &entry->fault)};
    read_delivery(sending, entry, message);
    read_contents(sending, entry, message);
    sending->push_count += fault_is_set(&entry->fault) ? 0 : 1;
}

static void write_digest(struct output *output, const char *key, const struct digest *digest)
{
    if (digest->size > 0) {
        output_text(output, key, digest_hex(digest));
    }
}

static void write_sent(struct sqs_call *sqs, size_t position, const void *context)
{
    const struct sent_message *message = (const struct sent_message *)context + position;
    struct output *output = &sqs->output;
    output_text(output, "MessageId", slice_of(uuid_of(message->pushed->lasting_id).text));
    write_digest(output, "MD5OfMessageBody", &message->body_md5);
    write_digest(output, "MD5OfMessageAttributes", &message->attributes_md5);
    write_digest(output, "MD5OfMessageSystemAttributes", &message->system_md5);
    if (sqs_is_fifo(sqs)) {
        output_text(output, "SequenceNumber", sqs_sequence_number(sqs, message->pushed->id));
    }
}

void sqs_send(struct sqs_call *sqs)
{
    struct entries entries;
    if (!entries_read(sqs, &entries)) {
        return;
    }

    struct sending sending = {
        .sqs = sqs,
        .message_bytes_max = queue_attribute(sqs, ATTRIBUTE_MESSAGE_SIZE),
        .deduplicates_by_content = queue_attribute(sqs, ATTRIBUTE_CONTENT_DEDUPLICATION) != 0,
        .deduplicates_by_group = queue_attribute(sqs, ATTRIBUTE_DEDUPLICATION_SCOPE) != 0,
    };
    for (size_t i = 0; i < entries.count; i++) {
        read_message(&sending, &entries.items[i], &sending.messages[i]);
    }
    if (sqs_is_batch(sqs) && sending.bytes > MESSAGE_BYTES_MAX) {
        fault_set(&sqs->fault, FAULT_BATCH_TOO_LONG,
                  "the batch's messages have %zu bytes together; the limit is %zu", sending.bytes,
                  MESSAGE_BYTES_MAX);
    }

    if (!sqs_failed(sqs)) {
        queue_push_batch(sqs->change, &sqs->queue, sending.pushes, sending.push_count);
        entries_write(sqs, &entries, write_sent, sending.messages);
    }
    for (size_t i = 0; i < entries.count; i++) {
        buffer_free(&sending.messages[i].attributes);
    }
}
