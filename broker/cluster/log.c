#include "broker/cluster/log.h"

#include <assert.h>
#include <inttypes.h>
#include <poll.h>

#include "common/bounds.h"
#include "common/clock.h"

/*
 * etcd keeps its last few thousand requests in memory, so this size bounds that. Most commits must
 * fit, though, as one in several pieces takes a second round trip. A reader takes any size.
 */
#define PIECE_BYTES (512 * KIB)

/* What a commit costs etcd beside its bytes, so that a log of tiny commits is bounded too. */
#define COMMIT_OVERHEAD_BYTES KIB

/* This outlasts an election in etcd, which then renews all leases. */
#define GIVE_UP_MS 6000
#define RETRY_MS   50

/*
 * A request is lost if etcd's leader dies, so the first tries are short. If no member answers that
 * soon, etcd may just be slow, and the next tries outlast the 7 s that it allows a request.
 */
#define FIRST_TIMEOUT_MS 1500
#define LATER_TIMEOUT_MS 7500

static void note_progress(void *heartbeat)
{
    heartbeat_note_progress(heartbeat);
}

void appender_begin_term(struct appender *appender, int64_t term, struct head head, uint64_t origin)
{
    appender->term = term;
    appender->head = head;
    appender->head.position.origin = head.revision == 0 ? origin : head.position.origin;
    appender->end_offset = head.offset;
    etcd_set_timeout(appender->etcd, FIRST_TIMEOUT_MS);
    etcd_on_progress(appender->etcd, note_progress, appender->heartbeat);
}

/* A transaction that succeeds only if this broker still leads and the head has not moved. */
static struct etcd_transaction fenced(const struct appender *appender)
{
    const struct shard_keys *keys = appender->keys;
    return (struct etcd_transaction){
        .checks = {{keys->leader.text, ETCD_CREATED_AT, appender->term},
                   {keys->head.text, ETCD_CHANGED_AT, appender->head.revision}},
        .otherwise = {{.verb = ETCD_GET, .key = keys->head.text}},
    };
}

static enum status run_with_retries(struct appender *appender,
                                    const struct etcd_transaction *transaction, struct error *error)
{
    uint64_t give_up_ms = clock_uptime_ms() + GIVE_UP_MS;
    enum status status = etcd_run(appender->etcd, transaction, error);
    if (status == STATUS_IOERR) {
        etcd_set_timeout(appender->etcd, LATER_TIMEOUT_MS);
        do {
            poll(NULL, 0, RETRY_MS);
            status = etcd_run(appender->etcd, transaction, error);
        } while (status == STATUS_IOERR && clock_uptime_ms() < give_up_ms);
        etcd_set_timeout(appender->etcd, FIRST_TIMEOUT_MS);
    }

    if (status != STATUS_OK) {
        error->status = STATUS_NOTLEADER;
        return error_wrap(error, "cannot reach the log");
    }
    return STATUS_OK;
}

static enum status fail_term_over(struct error *error)
{
    return error_set(error, STATUS_NOTLEADER, "etcd says that this broker's term is over");
}

static enum status run_fenced(struct appender *appender, const struct etcd_transaction *transaction,
                              struct error *error)
{
    if (run_with_retries(appender, transaction, error) != STATUS_OK) {
        return error->status;
    }
    return etcd_checks_held(appender->etcd) ? STATUS_OK : fail_term_over(error);
}

static struct etcd_transaction put_piece(const struct appender *appender, const char *key,
                                         struct slice bytes)
{
    struct etcd_transaction transaction = fenced(appender);
    transaction.then[0] = (struct etcd_operation){.verb = ETCD_PUT, .key = key, .value = bytes};
    return transaction;
}

/* The head moves with the last piece, and only then does the commit count. */
static enum status append_last_piece(struct appender *appender, struct piece last,
                                     struct slice bytes, struct error *error)
{
    struct head next = {
        .format = *appender->format,
        .position = {appender->head.position.origin, last.commit, last.link},
        .offset = appender->end_offset,
    };
    struct etcd_text key = piece_key(appender->keys, last);
    struct etcd_text head = head_format(&next);
    struct etcd_transaction transaction = put_piece(appender, key.text, bytes);
    transaction.then[1] = (struct etcd_operation){
        .verb = ETCD_PUT, .key = appender->keys->head.text, .value = slice_of(head.text)};
    if (run_with_retries(appender, &transaction, error) != STATUS_OK) {
        return error->status;
    }

    /* If the head is this commit, an earlier attempt succeeded and its response was lost. */
    struct etcd_entry found = etcd_entry(appender->etcd, 0, 0);
    if (etcd_checks_held(appender->etcd)) {
        next.revision = etcd_revision(appender->etcd);
    } else if (slice_equal(found.value, slice_of(head.text))) {
        next.revision = found.changed_at;
    } else {
        return fail_term_over(error);
    }
    appender->head = next;
    return STATUS_OK;
}

/* The pieces of a commit before its last. They are all full. */
struct early_pieces {
    const struct appender *appender;
    const struct commit *commit;
    struct etcd_text key;
};

static struct etcd_transaction put_early_piece(void *context, size_t index)
{
    struct early_pieces *pieces = context;
    const struct appender *appender = pieces->appender;
    size_t start = index * PIECE_BYTES;
    struct piece piece = {.commit = pieces->commit->number,
                          .offset = appender->head.offset + start};
    pieces->key = piece_key(appender->keys, piece);
    return put_piece(appender, pieces->key.text,
                     slice_at(pieces->commit->effects.data + start, PIECE_BYTES));
}

/* In parallel. After any trouble the rest go one by one, with retries that find its cause. */
static enum status append_early_pieces(struct appender *appender, const struct commit *commit,
                                       size_t count, struct error *error)
{
    struct early_pieces pieces = {.appender = appender, .commit = commit};
    size_t done = count > 1 ? etcd_run_many(appender->etcd, count, put_early_piece, &pieces) : 0;
    for (; done < count; done++) {
        struct etcd_transaction put = put_early_piece(&pieces, done);
        if (run_fenced(appender, &put, error) != STATUS_OK) {
            return error->status;
        }
    }
    return STATUS_OK;
}

enum status appender_append(struct appender *appender, const struct commit *commit,
                            struct error *error)
{
    struct slice effects = commit->effects;
    if (effects.size == 0) {
        struct etcd_transaction check = fenced(appender);
        return run_fenced(appender, &check, error);
    }

    size_t early_count = (effects.size - 1) / PIECE_BYTES;
    size_t early_bytes = early_count * PIECE_BYTES;
    appender->end_offset = appender->head.offset + effects.size + COMMIT_OVERHEAD_BYTES;
    if (append_early_pieces(appender, commit, early_count, error) != STATUS_OK) {
        return error->status;
    }

    struct piece last = {
        .commit = commit->number,
        .offset = appender->head.offset + early_bytes,
        .is_last = true,
        .link = commit->link,
    };
    return append_last_piece(appender, last, slice_after(effects, early_bytes), error);
}

#define PIECES_PER_READ   16
#define TAIL_BYTES_ENOUGH (4 * MIB)

#define HEAD_TIMEOUT_MS 1000
#define READ_TIMEOUT_MS 5000

struct tail_reader {
    struct tail *tail;
    const struct shard_keys *keys;
    struct etcd_text next_key;
    size_t commit_start; /* in the effects */
};

static enum status fail_diverged(const struct tail *tail, struct error *error)
{
    return error_set(error, STATUS_CORRUPT,
                     "the log in etcd does not go on from this broker's group %" PRIu64
                     "; %setcd has lost or changed what it had confirmed",
                     tail->end.commit,
                     tail->head.revision == 0 ? "the shard was removed, or " : "");
}

static enum status take_piece(struct tail_reader *reader, struct etcd_entry entry,
                              struct error *error)
{
    struct tail *tail = reader->tail;
    struct piece piece;
    if (piece_parse(reader->keys, entry.key, &piece, error) != STATUS_OK) {
        return error->status;
    }
    reader->next_key = etcd_text_of("%.*s!", SLICE_ARGS(entry.key));
    buffer_append(&tail->effects, entry.value.data, entry.value.size);
    if (tail->effects.failed) {
        return error_no_memory(error);
    }
    if (!piece.is_last) {
        return STATUS_OK;
    }

    struct slice effects = slice_after(buffer_slice(&tail->effects), reader->commit_start);
    if (piece.commit != tail->end.commit + 1 ||
        piece.link != commit_link(tail->end.link, effects)) {
        return fail_diverged(tail, error);
    }
    assert(tail->count < TAIL_COMMITS_MAX);
    tail->commits[tail->count++] =
        (struct commit){.number = piece.commit, .effects.size = effects.size, .link = piece.link};
    tail->end = (struct position){tail->head.position.origin, piece.commit, piece.link};
    reader->commit_start = tail->effects.size;
    return STATUS_OK;
}

/* Pieces past the head may be of a commit that is never finished, so the range ends there. */
static enum status read_pieces(struct tail_reader *reader, struct etcd *etcd, struct error *error)
{
    struct tail *tail = reader->tail;
    uint64_t last = smaller(tail->head.position.commit, tail->end.commit + PIECES_PER_READ);
    struct etcd_text end = commit_key(reader->keys, last + 1);
    struct etcd_transaction read = {
        .then = {{.verb = ETCD_GET, .key = reader->keys->base.text},
                 {.verb = ETCD_GET,
                  .key = reader->next_key.text,
                  .end = end.text,
                  .limit = PIECES_PER_READ}},
    };
    struct base base;
    if (etcd_run(etcd, &read, error) != STATUS_OK ||
        base_parse(etcd_entry(etcd, 0, 0), &base, error) != STATUS_OK) {
        return error->status;
    }

    tail->was_trimmed = base.commit > tail->end.commit;
    if (tail->was_trimmed) {
        return STATUS_OK;
    }
    size_t count = smaller(etcd_count(etcd, 1), TAIL_COMMITS_MAX - tail->count);
    enum status status = count == 0 ? fail_diverged(tail, error) : STATUS_OK;
    for (size_t i = 0; status == STATUS_OK && i < count; i++) {
        status = take_piece(reader, etcd_entry(etcd, 1, i), error);
    }
    return status;
}

static bool wants_more(const struct tail_reader *reader)
{
    const struct tail *tail = reader->tail;
    return !tail->was_trimmed && tail->end.commit < tail->head.position.commit &&
           reader->commit_start < TAIL_BYTES_ENOUGH && tail->count < TAIL_COMMITS_MAX;
}

enum status tail_read(struct tail *tail, struct etcd *etcd, const struct shard_keys *keys,
                      struct position from, struct error *error)
{
    tail_clear(tail);
    tail->end = from;
    tail->was_trimmed = false;

    struct etcd_transaction read_head = {.then = {{.verb = ETCD_GET, .key = keys->head.text}}};
    etcd_set_timeout(etcd, HEAD_TIMEOUT_MS);
    if (etcd_run(etcd, &read_head, error) != STATUS_OK ||
        head_parse(etcd_entry(etcd, 0, 0), &tail->head, error) != STATUS_OK) {
        return error->status;
    }
    struct position head = tail->head.position;
    if ((from.commit != 0 && from.origin != head.origin) ||
        (from.commit >= head.commit && !position_equal(from, head))) {
        return fail_diverged(tail, error);
    }

    struct tail_reader reader = {
        .tail = tail, .keys = keys, .next_key = commit_key(keys, from.commit + 1)};
    enum status status = STATUS_OK;
    etcd_set_timeout(etcd, READ_TIMEOUT_MS);
    while (status == STATUS_OK && wants_more(&reader)) {
        status = read_pieces(&reader, etcd, error);
    }

    /* The buffer of effects moves as it grows, so only now can the commits point into it. */
    const char *effects = tail->effects.data;
    for (size_t i = 0; i < tail->count; i++) {
        tail->commits[i].effects.data = effects;
        effects += tail->commits[i].effects.size;
    }
    return status;
}

void tail_clear(struct tail *tail)
{
    buffer_reset(&tail->effects, 2 * TAIL_BYTES_ENOUGH);
    tail->count = 0;
}
