/*
 * The bodies of SQS requests, which the target signs, through the actions to a real store. Each
 * line of an input is one request: the Query form, or else an action's name and its JSON.
 */
#include <openssl/hmac.h>
#include <openssl/sha.h>

#include "common/text.h"
#include "tests/fuzz/web.h"

#define REQUESTS_MAX 20

#define TIME  "19700101T000000Z"
#define SCOPE "19700101/r/sqs/aws4_request"

struct hash {
    unsigned char bytes[SHA256_DIGEST_LENGTH];
    char hex[2 * SHA256_DIGEST_LENGTH + 1];
};

/* SHA-256, or with a key its HMAC. */
static struct hash hash_of(struct slice key, struct slice text)
{
    struct hash hash = {0};
    const unsigned char *bytes = (const unsigned char *)text.data;
    require(key.size > 0
                ? HMAC(EVP_sha256(), key.data, (int)key.size, bytes, text.size, hash.bytes, NULL)
                : SHA256(bytes, text.size, hash.bytes));
    text_to_hex(slice_at(hash.bytes, sizeof hash.bytes), hash.hex);
    return hash;
}

/* The fixture's signing key is all zeros. */
static struct hash admin_key(void)
{
    const char zeros[SIGNING_KEY_BYTES] = {0};
    struct hash token = hash_of(slice_of(""), slice_of(ADMIN_SECRET));
    struct hash key =
        hash_of(slice_at(zeros, sizeof zeros), slice_at(token.bytes, sizeof token.bytes));
    struct slice scope = slice_of(SCOPE);
    char first[sizeof "AWS4" + sizeof key.hex];
    snprintf(first, sizeof first, "AWS4%s", key.hex);

    key = hash_of(slice_of(first), text_take_until(&scope, '/'));
    while (scope.size > 0) {
        key = hash_of(slice_at(key.bytes, sizeof key.bytes), text_take_until(&scope, '/'));
    }
    return key;
}

static void add_request(struct buffer *stream, const struct hash *key, struct slice line)
{
    const char *brace = memchr(line.data, '{', line.size);
    struct slice action = slice_at(line.data, brace != NULL ? (size_t)(brace - line.data) : 0);
    bool is_json = action.size > 0 && text_is_made_of(action, "");
    struct slice body = slice_after(line, is_json ? action.size : 0);
    const char *headers = is_json ? "host;x-amz-target" : "host";

    struct buffer text = {0};
    buffer_format(&text, "POST\n/\n\nhost:h\n");
    if (is_json) {
        buffer_format(&text, "x-amz-target:AmazonSQS.%.*s\n", SLICE_ARGS(action));
    }
    buffer_format(&text, "\n%s\n%s", headers, hash_of(slice_of(""), body).hex);
    struct hash request = hash_of(slice_of(""), buffer_slice(&text));
    buffer_truncate(&text, 0);
    buffer_format(&text, "AWS4-HMAC-SHA256\n" TIME "\n" SCOPE "\n%s", request.hex);

    buffer_format(stream, "POST / HTTP/1.1\r\nHost: h\r\nX-Amz-Date: " TIME "\r\n");
    if (is_json) {
        buffer_format(stream, "X-Amz-Target: AmazonSQS.%.*s\r\n", SLICE_ARGS(action));
    }
    buffer_format(stream,
                  "Authorization: AWS4-HMAC-SHA256 Credential=admin/" SCOPE
                  ", SignedHeaders=%s, Signature=%s\r\nContent-Length: %zu\r\n\r\n",
                  headers,
                  hash_of(slice_at(key->bytes, sizeof key->bytes), buffer_slice(&text)).hex,
                  body.size);
    buffer_append(stream, body.data, body.size);
    buffer_free(&text);
}

static void run(void *state, struct slice input)
{
    struct hash key = admin_key();
    struct buffer stream = {0};
    for (size_t count = 0; input.size > 0 && count < REQUESTS_MAX; count++) {
        add_request(&stream, &key, text_take_until(&input, '\n'));
    }
    require(stream.size == 0 || serve_stream(state, (struct fragmenter){0}, buffer_slice(&stream)));
    buffer_free(&stream);
}

#define ARN "arn:aws:sqs:r:0:"

static void add_seeds(const struct seeds *seeds)
{
    static const char *const INPUTS[] = {
        "Action=CreateQueue&QueueName=q&Attribute.1.Name=VisibilityTimeout&Attribute.1.Value=5"
        "&Tag.Key=%3Ck&Tag.Value=v+%26\n"
        "Action=SendMessageBatch&QueueUrl=http://h/0/q&SendMessageBatchRequestEntry.1.Id=a"
        "&SendMessageBatchRequestEntry.1.MessageBody=%3C%0D%C3%A9"
        "&SendMessageBatchRequestEntry.1.MessageAttribute.1.Name=n"
        "&SendMessageBatchRequestEntry.1.MessageAttribute.1.Value.DataType=Number.x"
        "&SendMessageBatchRequestEntry.1.MessageAttribute.1.Value.StringValue=-1.5e3"
        "&SendMessageBatchRequestEntry.2.Id=b&SendMessageBatchRequestEntry.2.MessageBody=%00\n"
        "Action=ReceiveMessage&QueueUrl=q&AttributeName.1=All&MessageAttributeName=.*\n"
        "Action=ChangeMessageVisibility&QueueUrl=q&ReceiptHandle=1-0-102&VisibilityTimeout=0\n"
        "Action=DeleteMessageBatch&QueueUrl=q&DeleteMessageBatchRequestEntry.1.Id=a"
        "&DeleteMessageBatchRequestEntry.1.ReceiptHandle=1-0-102\n"
        "Action=ListQueueTags&QueueUrl=q\nAction=UntagQueue&QueueUrl=q&TagKey.1=%3Ck\n"
        "Action=ListQueues&MaxResults=1&NextToken=YQ%3D%3D\nAction=PurgeQueue&QueueUrl=q\n",

        "CreateQueue{\"QueueName\":\"q.fifo\",\"tags\":{\"k\":\"\"},\"Attributes\":{\"FifoQueue\":"
        "\"true\",\"ContentBasedDeduplication\":true,\"Policy\":\"{}\"}}\n"
        "SendMessage{\"QueueUrl\":\"q.fifo\",\"MessageBody\":\"\\ud83d\\ude00\\n\","
        "\"DelaySeconds\":"
        "null,\"MessageGroupId\":\"g\",\"MessageAttributes\":{\"b\":{\"DataType\":\"Binary\","
        "\"BinaryValue\":\"AAE=\"}},\"MessageSystemAttributes\":{\"AWSTraceHeader\":{\"DataType\":"
        "\"String\",\"StringValue\":\"t\"}}}\n"
        "ReceiveMessage{\"QueueUrl\":\"q.fifo\",\"ReceiveRequestAttemptId\":\"a\"}\n"
        "ReceiveMessage{\"QueueUrl\":\"q.fifo\",\"ReceiveRequestAttemptId\":\"a\","
        "\"WaitTimeSeconds\""
        ":1,\"MessageAttributeNames\":[\"All\"],\"MessageSystemAttributeNames\":[\"All\"]}\n"
        "GetQueueAttributes{\"QueueUrl\":\"q.fifo\",\"AttributeNames\":[\"All\"]}\n"
        "DeleteQueue{\"QueueUrl\":\"q.fifo\"}\n",

        "Action=CreateQueue&QueueName=d&Attribute.Name=RedriveAllowPolicy&Attribute.Value="
        "{\"redrivePermission\":\"byQueue\",\"sourceQueueArns\":[\"" ARN "q\"]}\n"
        "Action=CreateQueue&QueueName=q&Attribute.Name=RedrivePolicy&Attribute.Value="
        "{\"deadLetterTargetArn\":\"" ARN "d\",\"maxReceiveCount\":1}\n"
        "Action=SendMessage&QueueUrl=q&MessageBody=a\n"
        "Action=ReceiveMessage&QueueUrl=q&VisibilityTimeout=0\nAction=ReceiveMessage&QueueUrl=q\n"
        "Action=ListDeadLetterSourceQueues&QueueUrl=d\n"
        "Action=StartMessageMoveTask&SourceArn=" ARN "d&MaxNumberOfMessagesPerSecond=1\n"
        "Action=ListMessageMoveTasks&SourceArn=" ARN "d\n"
        "Action=CancelMessageMoveTask&TaskHandle=d:105\n",
    };
    for (size_t i = 0; i < COUNT_OF(INPUTS); i++) {
        seeds_add(seeds, slice_of(""), slice_of(INPUTS[i]));
    }
}

const struct target SQS_TARGET = {
    .name = "sqs",
    .add_seeds = add_seeds,
    .run = run,
    .open = fixture_open,
    .close = fixture_close,
};
