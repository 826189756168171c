/*
 * Commands and their arguments, from a client that is logged in, on a real store. An input is a
 * stream of requests, with the events and stand-ins of phrases.h. Each request must end, with one
 * well-formed reply. A refusal must change no row, a crash must lose none, and at the end the
 * store must pass its own check.
 */
#include <stdlib.h>
#include <xxhash.h>

#include "broker/commands/dispatch.h"
#include "broker/search/searcher.h"
#include "common/clock.h"
#include "common/text.h"
#include "store/admin/scan.h"
#include "store/admin/verify.h"
#include "tests/fuzz/blank.h"
#include "tests/fuzz/input.h"
#include "tests/fuzz/phrases.h"
#include "tests/fuzz/require.h"
#include "tests/fuzz/target.h"
#include "tests/fuzz/wire.h"

#define REQUESTS_MAX    64
#define STEPS_MAX       10000
#define LONG_WORD_BYTES 5000
#define PHRASES_MAX     3

struct broker {
    struct log log;
    SSL_CTX *tls;
    struct service service;
    struct session session;
    struct moment now; /* ahead of the still clock by the time that has passed */

    struct buffer reply;
    struct buffer token;
    struct buffer secret;
    char long_word[LONG_WORD_BYTES];
};

static void fail_on_finding(void *context, const char *message)
{
    (void)context;
    fail_with(message);
}

static void log_in(struct broker *broker)
{
    struct slice words[] = {slice_of("AUTH"), slice_of(ADMIN_SECRET)};
    session_open(&broker->session, &broker->service, "fuzzer");
    dispatch_resp(&broker->session, &(struct request){.words = words, .count = COUNT_OF(words)},
                  MAY_WAIT, &broker->reply);
    require(broker->session.logged_in);
}

static void start(struct broker *broker, struct store *store)
{
    broker->now = store_moment_now();
    broker->service = (struct service){
        .store = store,
        .cluster_ops = &SINGLE_BROKER_OPS,
        .log = &broker->log,
        .admin_token = ADMIN_SECRET,
        .tls = &broker->tls,
        .clients_max = 1,
    };
    waiters_init(&broker->service.waiters);
    TAILQ_INIT(&broker->service.sessions);

    struct error error;
    require_ok(searcher_open(&broker->service, ".", &broker->service.searcher, &error), &error);
    log_in(broker);
}

/* Of all rows but those of the state table, which each sync changes. */
static uint64_t digest_rows(struct broker *broker)
{
    struct store *store = broker->service.store;
    struct buffer position = {0};
    struct row row;
    struct error error;
    uint64_t digest = 0;

    store_begin(store, broker->now);
    for (enum table table = TABLE_STATE + 1; table < TABLE_COUNT; table++) {
        buffer_truncate(&position, 0);
        while (scan_next(store_change(store), table, &position, &row)) {
            require(!row.damaged);
            digest = XXH3_64bits_withSeed(row.key.data, row.key.size, digest + table);
            digest = XXH3_64bits_withSeed(row.value.data, row.value.size, digest);
        }
    }
    require_ok(store_end(store, &error), &error);
    buffer_free(&position);
    return digest;
}

/* What the broker's loop does between requests. */
static void tend(struct broker *broker)
{
    struct store *store = broker->service.store;
    struct error error;
    for (int steps = 0; store_maintenance_in_us(store, broker->now) == 0; steps++) {
        require(steps < STEPS_MAX);
        store_maintain(store, broker->now);
    }
    require_ok(store_flush(store, FLUSH_NOW, &error), &error);
}

static void crash(struct broker *broker)
{
    uint64_t digest = digest_rows(broker);
    session_close(&broker->session);
    searcher_close(broker->service.searcher);
    store_abandon(broker->service.store);
    start(broker, blank_serve());
    require(store_recovery_note(broker->service.store) == NULL);
    require(digest_rows(broker) == digest);
}

static void keep(struct buffer *kept, struct slice text)
{
    buffer_truncate(kept, 0);
    buffer_append(kept, text.data, text.size);
}

static void note_credentials(struct broker *broker, struct slice reply)
{
    bool is_secret =
        broker->session.last_command == command_find(&SINGLE_BROKER_OPS, slice_of("TOKEN.CREATE"));
    struct resp_item before = {0};
    struct resp_item item;
    for (; resp_read(reply, &item) == RESP_COMPLETE; before = item) {
        if (slice_is_word(before.text, "token")) {
            keep(&broker->token, item.text);
        } else if (is_secret) {
            keep(&broker->secret, item.text);
        }
        input_take(&reply, item.size);
    }
}

static void check_reply(struct broker *broker, uint64_t digest_before)
{
    struct slice reply = buffer_slice(&broker->reply);
    require(reply.size > 0 && wire_measure(reply).size == reply.size);
    if (reply.data[0] != RESP_ERROR) {
        note_credentials(broker, reply);
        return;
    }

    require(!slice_starts_with(reply, slice_of("-CORRUPT")));
    require(!slice_starts_with(reply, slice_of("-IOERR")));
    require(text_is_printable(slice_at(reply.data, reply.size - strlen("\r\n"))));
    require(digest_rows(broker) == digest_before);
}

static void run_request(struct broker *broker, const struct request *request)
{
    enum wait_policy wait_policy = MAY_WAIT;
    buffer_truncate(&broker->reply, 0);
    for (int steps = 0;; steps++) {
        uint64_t digest = digest_rows(broker);
        struct outcome outcome =
            dispatch_resp(&broker->session, request, wait_policy, &broker->reply);
        if (outcome.next == NEXT_REQUEST) {
            check_reply(broker, digest);
            return;
        }

        require(steps < STEPS_MAX && broker->reply.size == 0);
        if (outcome.next == NEXT_WAIT) {
            require(wait_policy == MAY_WAIT);
            wait_policy = MUST_ANSWER;
        }
        tend(broker);
    }
}

static struct slice resolve(const struct broker *broker, struct slice word)
{
    if (slice_is_word(word, WORD_TOKEN) && broker->token.size > 0) {
        return buffer_slice(&broker->token);
    }
    if (slice_is_word(word, WORD_SECRET) && broker->secret.size > 0) {
        return buffer_slice(&broker->secret);
    }
    if (slice_is_word(word, WORD_LONG)) {
        return slice_at(broker->long_word, sizeof broker->long_word);
    }
    return slice_is_word(word, WORD_EMPTY) ? slice_of("") : word;
}

/* It goes over the wire again, as a transaction keeps the bytes of a request and not its words. */
static void send_resolved(struct broker *broker, const struct request *written)
{
    struct buffer wire = {0};
    resp_write_array(&wire, written->count);
    for (size_t i = 0; i < written->count; i++) {
        resp_write_bulk(&wire, resolve(broker, written->words[i]));
    }

    struct request_parser parser = {0};
    struct request request;
    struct error error;
    char *copy = input_copy(buffer_slice(&wire));
    require(request_parse(&parser, slice_at(copy, wire.size), session_limits(&broker->session),
                          &request, &error) == REQUEST_COMPLETE);
    run_request(broker, &request);

    request_parser_free(&parser);
    free(copy);
    buffer_free(&wire);
}

static void play(struct broker *broker, const struct request *request)
{
    uint64_t passed_ms = 0;
    if (request->count == 2 && slice_is_word(request->words[0], EVENT_PASS) &&
        text_to_number(request->words[1], &passed_ms)) {
        broker->now.uptime_us += smaller(passed_ms, DURATION_MS_MAX) * US_PER_MS;
    } else if (request->count == 1 && slice_is_word(request->words[0], EVENT_CRASH)) {
        crash(broker);
    } else if (request->count > 0) {
        send_resolved(broker, request);
    }

    if (broker->session.ended || broker->session.killed) {
        session_close(&broker->session);
        log_in(broker);
    }
    tend(broker);
}

static void verify(struct broker *broker)
{
    struct verification check = {.findings.add = fail_on_finding};
    struct error error;
    while (!check.finished) {
        require_ok(verify_step(broker->service.store, broker->now, &check, &error), &error);
    }
    verification_free(&check);
}

static void run(void *state, struct slice input)
{
    struct blank_store *blank = state;
    struct broker broker = {.log.level = LOG_LEVEL_ERROR};
    memset(broker.long_word, 'x', sizeof broker.long_word);
    start(&broker, blank->store);

    struct request_parser parser = {0};
    struct request request;
    struct error error;
    for (int i = 0; i < REQUESTS_MAX; i++) {
        if (request_parse(&parser, input, session_limits(&broker.session), &request, &error) !=
            REQUEST_COMPLETE) {
            break;
        }
        play(&broker, &request);
        input_take(&input, request.raw.size);
        request_next(&parser);
    }
    request_parser_free(&parser);

    verify(&broker);
    session_close(&broker.session);
    searcher_close(broker.service.searcher);
    blank->store = broker.service.store;
    blank_restore(blank->store);
    buffer_free(&broker.secret);
    buffer_free(&broker.token);
    buffer_free(&broker.reply);
}

/* Puts new lines between two of the input's. */
static void mutate(struct buffer *input, uint64_t seed)
{
    size_t place = dice_roll(&seed, input->size + 1);
    while (place > 0 && place < input->size && input->data[place - 1] != '\n') {
        place++;
    }

    struct buffer changed = {0};
    buffer_append(&changed, input->data, place);
    for (size_t left = 1 + dice_roll(&seed, PHRASES_MAX); left > 0; left--) {
        phrases_add(&changed, &seed);
    }
    buffer_append(&changed, input->data + place, input->size - place);
    buffer_free(input);
    *input = changed;
}

static void sow(const struct seeds *seeds)
{
    static const char *const SCRIPTS[] = {
        "QUEUE.PUSH q KEY k RECORDS a b @long\nQUEUE.LEASE q\nQUEUE.ACK q @token RECORDS 1\n"
        "QUEUE.EXTEND q @token TTL 5\n@pass 31000\nQUEUE.LEASE q WAIT 9\n",

        "QUEUE.SET q max-deliveries 1\nQUEUE.PUSH q COMPRESS zstd RECORDS @long @empty\n"
        "QUEUE.LEASE q\nQUEUE.NACK q @token REASON why\nQUEUE.PEEK q.dead\n"
        "QUEUE.MOVE q.dead q SPLIT\n",

        "ZONE.SET @empty keep-blocks 5000 quota 90000\nQUEUE.PUSH q RECORDS a\nQUEUE.LEASE q\n"
        "QUEUE.ACK q @token\nQUEUE.REPLAY q z/a\nBLOCK.READ q 0 AT 102\n@pass 90000000\n",

        "FILE.CREATE z/a STAGED META k v\nBLOCK.APPEND z/a VERSION 0 DATA @long\n"
        "FILE.PUBLISH z/a VERSION 0\nFILE.PIN z/a\nBLOCK.COPY z/a q\nFILE.RENAME z/a z/b\n"
        "FILE.DELETE z/b\nFILE.RESTORE z/b VERSION 0\n",

        "HELLO 3\nMULTI\nBLOCK.WRITE q 2 DATA a\nBLOCK.DELETE q 2\nEXEC\n"
        "MULTI\nQUEUE.PUSH q RECORDS a\nQUEUE.ACK q 1-1-1\nEXEC\n",

        "QUEUE.PUSH q RECORDS a\nQUEUE.LEASE q\n@crash\nQUEUE.ACK q @token\n",

        "TOKEN.CREATE worker GRANT consume q\nAUTH @secret\nQUEUE.PUSH q RECORDS a\nTOKEN.SELF\n",

        "QUEUE.PUSH q RECORDS a\nADMIN.BACKUP\nADMIN.NEXT\nADMIN.VERIFY\nADMIN.NEXT\n",

        "*3\r\n$4\r\nECHO\r\n$1\r\n\n\r\n$0\r\n\r\nQUEUE.PUSH q RECORDS a\nFILE.DELETE q PURGE\n",
    };
    for (size_t i = 0; i < COUNT_OF(SCRIPTS); i++) {
        seeds->add(seeds->context, slice_of(SCRIPTS[i]));
    }
}

const struct target COMMANDS_TARGET = {
    .name = "commands",
    .sow = sow,
    .run = run,
    .open = blank_store_open,
    .close = blank_store_close,
    .mutate = mutate,
};
