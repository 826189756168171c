#include "tools/bench/checker.h"

#include <assert.h>
#include <inttypes.h>
#include <openssl/rand.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "common/bounds.h"

/* Each takes a bit of address space, and of memory only once it is used. */
#define RECORDS_MAX ((uint64_t)1 << 32)
#define WORD_BITS   64

/* The stride is odd, so the serial numbers visit every start before one repeats. */
#define RANDOM_STARTS MIB
#define RANDOM_STRIDE 648055

#define SERIAL_BYTES sizeof(uint64_t)

/* In text, a serial number is in base 16, with the first of these for its digits. */
#define DIGIT_BITS 4
#define DIGIT_BASE (1U << DIGIT_BITS)
static const char ALPHABET[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";

static_assert(RECORDS_MAX <= (uint64_t)1 << (SERIAL_BYTES * DIGIT_BITS), "too few digits");

struct checker {
    size_t record_bytes;
    bool is_text;
    unsigned char *random;
    _Atomic uint64_t *seen; /* a bit for each serial number */
    _Atomic uint64_t issued;
    _Atomic uint64_t received;
    _Atomic uint64_t duplicated;
    _Atomic uint64_t damaged;
};

enum status checker_new(size_t record_bytes, bool is_text, struct checker **checker,
                        struct error *error)
{
    assert(record_bytes >= CHECKER_RECORD_BYTES_MIN && record_bytes <= BLOCK_BYTES_MAX);
    struct checker *created = calloc(1, sizeof *created);
    if (created == NULL) {
        return error_no_memory(error);
    }

    size_t random_bytes = RANDOM_STARTS + record_bytes;
    created->record_bytes = record_bytes;
    created->is_text = is_text;
    created->random = malloc(random_bytes);
    created->seen = calloc(RECORDS_MAX / WORD_BITS, sizeof *created->seen);
    if (created->random == NULL || created->seen == NULL) {
        checker_free(created);
        return error_no_memory(error);
    }
    if (RAND_bytes(created->random, (int)random_bytes) != 1) {
        checker_free(created);
        return error_set(error, STATUS_ERR, "there are no random bytes for the records");
    }
    for (size_t i = 0; is_text && i < random_bytes; i++) {
        created->random[i] = (unsigned char)ALPHABET[created->random[i] % (sizeof ALPHABET - 1)];
    }
    *checker = created;
    return STATUS_OK;
}

void checker_free(struct checker *checker)
{
    if (checker != NULL) {
        free((void *)checker->seen);
        free(checker->random);
        free(checker);
    }
}

static struct slice body_of(const struct checker *checker, uint64_t serial)
{
    return slice_at(checker->random + serial * RANDOM_STRIDE % RANDOM_STARTS,
                    checker->record_bytes - SERIAL_BYTES);
}

static void write_serial(const struct checker *checker, uint64_t serial, char *record)
{
    if (!checker->is_text) {
        memcpy(record, &serial, SERIAL_BYTES);
        return;
    }
    for (size_t i = 0; i < SERIAL_BYTES; i++) {
        record[i] = ALPHABET[(serial >> (i * DIGIT_BITS)) % DIGIT_BASE];
    }
}

static bool read_serial(const struct checker *checker, const char *record, uint64_t *serial)
{
    if (!checker->is_text) {
        memcpy(serial, record, SERIAL_BYTES);
        return true;
    }
    *serial = 0;
    for (size_t i = 0; i < SERIAL_BYTES; i++) {
        uint64_t digit = (uint64_t)(record[i] - ALPHABET[0]);
        if (digit >= DIGIT_BASE) {
            return false;
        }
        *serial |= digit << (i * DIGIT_BITS);
    }
    return true;
}

enum status checker_issue(struct checker *checker, char *records, size_t count, struct error *error)
{
    uint64_t first = atomic_fetch_add(&checker->issued, count);
    if (first + count > RECORDS_MAX) {
        return error_set(error, STATUS_TOOBIG,
                         "a run can check %" PRIu64 " records at most; make it shorter",
                         RECORDS_MAX);
    }
    for (uint64_t serial = first; serial < first + count; serial++) {
        struct slice body = body_of(checker, serial);
        write_serial(checker, serial, records);
        memcpy(records + SERIAL_BYTES, body.data, body.size);
        records += checker->record_bytes;
    }
    return STATUS_OK;
}

static bool is_intact(const struct checker *checker, struct slice record, uint64_t *serial)
{
    if (record.size != checker->record_bytes || !read_serial(checker, record.data, serial)) {
        return false;
    }
    return *serial < smaller(checker->issued, RECORDS_MAX) &&
           slice_equal(slice_after(record, SERIAL_BYTES), body_of(checker, *serial));
}

void checker_receive(struct checker *checker, struct slice record)
{
    uint64_t serial = 0;
    if (!is_intact(checker, record, &serial)) {
        checker->damaged++;
        return;
    }

    uint64_t bit = (uint64_t)1 << (serial % WORD_BITS);
    if ((atomic_fetch_or(&checker->seen[serial / WORD_BITS], bit) & bit) != 0) {
        checker->duplicated++;
    } else {
        checker->received++;
    }
}

uint64_t checker_issued(const struct checker *checker)
{
    return checker->issued;
}

uint64_t checker_outstanding(const struct checker *checker)
{
    uint64_t received = checker->received; /* read first, so that it cannot be the larger */
    return checker->issued - received;
}

bool checker_has_failed(const struct checker *checker)
{
    return checker->damaged > 0 || checker->duplicated > 0;
}

enum status checker_result(const struct checker *checker, struct error *error)
{
    if (checker_has_failed(checker)) {
        return error_set(error, STATUS_CORRUPT, "the check failed: a record came back %s",
                         checker->damaged > 0 ? "damaged" : "twice");
    }
    if (checker_outstanding(checker) > 0) {
        return error_set(error, STATUS_CORRUPT,
                         "the check failed: %" PRIu64 " of %" PRIu64 " records never came back",
                         checker_outstanding(checker), checker_issued(checker));
    }
    return STATUS_OK;
}
