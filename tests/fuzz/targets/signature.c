/*
 * The signatures of SQS requests, in headers and in presigned URLs. An input is a choice of pieces,
 * and a stream. The seeds are right in all but their digits, so that none may ever log in.
 */
#include "tests/fuzz/web.h"

#define DIGITS "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef"

static void run(void *state, struct slice input)
{
    unsigned choice = input_take_byte(&input);
    bool may_log_in = memmem(input.data, input.size, ADMIN_SECRET, strlen(ADMIN_SECRET)) != NULL;
    bool has_logged_in = serve_stream(
        state, choice == 0 ? (struct fragmenter){0} : fragmenter_choose(choice), input);
    require(may_log_in || !has_logged_in);
}

static void add_seeds(const struct seeds *seeds)
{
    static const char *const STREAMS[] = {
        "POST / HTTP/1.1\r\nHost: h\r\nX-Amz-Date: 19700101T000000Z\r\n"
        "X-Amz-Target: AmazonSQS.ListQueues\r\nX-A:  a \t b\r\nx-a: c\r\nContent-Length: 2\r\n"
        "Authorization: AWS4-HMAC-SHA256 Credential=admin/19700101/r-1/sqs/aws4_request, "
        "SignedHeaders=host;x-a;x-amz-date;x-amz-target, Signature=" DIGITS "\r\n\r\n{}",

        "POST /0//q%20/?b=%7e&a+=1&a=&%zz HTTP/1.1\r\nHost: h\r\nX-Amz-Date: 19700101T001000Z\r\n"
        "Authorization: AWS4-HMAC-SHA256 Credential=admin/19700101/r/sqs/aws4_request,"
        "SignedHeaders=host,Signature=" DIGITS "\r\nTransfer-Encoding: chunked\r\n\r\n"
        "1\r\na\r\n0\r\n\r\n",

        "GET /0/q?Action=ReceiveMessage&X-Amz-Algorithm=AWS4-HMAC-SHA256&X-Amz-Expires=60"
        "&X-Amz-Credential=admin%2F19700101%2Fr%2Fsqs%2Faws4_request&X-Amz-Date=19700101T000000Z"
        "&X-Amz-SignedHeaders=host&X-Amz-Signature=" DIGITS " HTTP/1.1\r\nHost: h\r\n\r\n",
    };
    for (size_t i = 0; i < COUNT_OF(STREAMS); i++) {
        const char choice = (char)i;
        seeds_add(seeds, slice_at(&choice, 1), slice_of(STREAMS[i]));
    }
}

const struct target SIGNATURE_TARGET = {
    .name = "signature",
    .add_seeds = add_seeds,
    .run = run,
    .open = fixture_open,
    .close = fixture_close,
};
