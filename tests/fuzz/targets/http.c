/* HTTP requests, through the routes to a real store. An input is a choice of pieces, and a stream.
 */
#include "tests/fuzz/web.h"

#define HEAD " HTTP/1.1\r\nHost: h\r\nAuthorization: Bearer " ADMIN_SECRET "\r\n"

static void run(void *state, struct slice input)
{
    /* A purge has to wait for its compaction, and fails as it may not wait. */
    if (input.size == 0 || memmem(input.data, input.size, "urge", strlen("urge")) != NULL) {
        return;
    }
    unsigned choice = input_take_byte(&input);
    serve_stream(state, choice == 0 ? (struct fragmenter){0} : fragmenter_choose(choice), input);
}

static void add_seeds(const struct seeds *seeds)
{
    static const char *const STREAMS[] = {
        "POST /v1/queues/q/push?delay=0" HEAD "Content-Type: application/json\r\n"
        "Idempotency-Key: \"k\"\r\nContent-Length: "
        "33\r\n\r\n[\"a\",{\"base64\":\"AAE=\"},{\"n\":[1]}]"
        "POST /v1/queues/q/lease" HEAD "Content-Length: 22\r\n\r\n{\"wait\":5,\"count\":\"2\"}"
        "POST /v1/queues/q/ack?token=1-0-1&records=0,1" HEAD "\r\n"
        "GET /metrics" HEAD "\r\n",

        "POST /v1/queues/a%2fb/push" HEAD "Content-Type: text/plain; charset=\"utf-8\"\r\n"
        "Transfer-Encoding: chunked\r\nExpect: 100-continue\r\n\r\n5\r\na\r\nb\n\r\n0\r\nA: "
        "b\r\n\r\n"
        "PATCH /v1/queues/a/b/settings" HEAD "Content-Length: 8\r\n\r\npaused=1"
        "POST /v1/queues//redrive?name=a/b&split" HEAD "\r\n",

        "POST /v1/queues/t/subscribe?queue=q&where-key=k&where-value=v" HEAD "\r\n"
        "POST /v1/queues/t/push?format=csv&group=g&attribute.k=v" HEAD
        "Content-Length: 8\r\n\r\na;b\n1;2\n"
        "POST /v1/queues/q/push?format=envelope" HEAD
        "Content-Length: 37\r\n\r\n{\"record\":\"a\",\"attributes\":{\"k\":\"v\"}}"
        "POST /v1/queues/a/lease?or=b&or=q" HEAD "\r\n"
        "GET /v1/queues/q/records?match=a" HEAD "\r\n"
        "POST /v1/queues/q/cancel" HEAD "Content-Length: 17\r\n\r\n{\"ids\":[\"0-0-0\"]}",

        "PUT /v1/files/f?meta.k=v+w" HEAD "If-None-Match: *\r\nContent-Type: a/b; charset=c\r\n"
        "Content-Length: 5\r\n\r\nhello"
        "GET /v1/files/f?version=0" HEAD "Range: bytes=1-3\r\nIf-None-Match: W/\"a\", \"b\"\r\n\r\n"
        "PATCH /v1/meta/f" HEAD "Content-Length: 19\r\n\r\n{\"k\":null,\"l\":true}"
        "HEAD /v1/files/f" HEAD "\r\nDELETE /v1/files/f" HEAD "If-Match: *\r\n\r\n",

        "POST /v1/versions/f?staged&if-version=none" HEAD "\r\n"
        "PUT /v1/block/f?id=3&version=0" HEAD "Content-Length: 1\r\n\r\n\xff"
        "POST /v1/publish/f?version=0" HEAD "\r\nGET /v1/blocks/f?data=1" HEAD "\r\n"
        "GET /v1/search?q=%22a+b%22" HEAD "\r\nGET http://h/readyz?write HTTP/1.0\r\n\r\n",
    };
    for (size_t i = 0; i < COUNT_OF(STREAMS); i++) {
        const char choice = (char)i;
        seeds_add(seeds, slice_at(&choice, 1), slice_of(STREAMS[i]));
    }
}

const struct target HTTP_TARGET = {
    .name = "http",
    .add_seeds = add_seeds,
    .run = run,
    .open = fixture_open,
    .close = fixture_close,
};
