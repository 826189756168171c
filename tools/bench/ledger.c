#include "tools/bench/ledger.h"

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
#define NOISE_STARTS MIB
#define NOISE_STRIDE 648055

struct ledger {
    size_t record_bytes;
    unsigned char *noise;
    _Atomic uint64_t *seen; /* a bit for each serial number */
    _Atomic uint64_t issued;
    _Atomic uint64_t received;
    _Atomic uint64_t doubled;
    _Atomic uint64_t damaged;
};

enum status ledger_new(size_t record_bytes, struct ledger **ledger, struct error *error)
{
    assert(record_bytes >= LEDGER_RECORD_BYTES_MIN && record_bytes <= BLOCK_BYTES_MAX);
    struct ledger *made = calloc(1, sizeof *made);
    if (made == NULL) {
        return error_no_memory(error);
    }

    size_t noise_bytes = NOISE_STARTS + record_bytes;
    made->record_bytes = record_bytes;
    made->noise = malloc(noise_bytes);
    made->seen = calloc(RECORDS_MAX / WORD_BITS, sizeof *made->seen);
    if (made->noise == NULL || made->seen == NULL) {
        ledger_free(made);
        return error_no_memory(error);
    }
    if (RAND_bytes(made->noise, (int)noise_bytes) != 1) {
        ledger_free(made);
        return error_set(error, STATUS_ERR, "there are no random bytes for the records");
    }
    *ledger = made;
    return STATUS_OK;
}

void ledger_free(struct ledger *ledger)
{
    if (ledger != NULL) {
        free((void *)ledger->seen);
        free(ledger->noise);
        free(ledger);
    }
}

static struct slice body_of(const struct ledger *ledger, uint64_t serial)
{
    return slice_at(ledger->noise + serial * NOISE_STRIDE % NOISE_STARTS,
                    ledger->record_bytes - sizeof serial);
}

enum status ledger_issue(struct ledger *ledger, char *records, size_t count, struct error *error)
{
    uint64_t first = atomic_fetch_add(&ledger->issued, count);
    if (first + count > RECORDS_MAX) {
        return error_set(error, STATUS_TOOBIG,
                         "a run can check %" PRIu64 " records at most; make it shorter",
                         RECORDS_MAX);
    }
    for (uint64_t serial = first; serial < first + count; serial++) {
        struct slice body = body_of(ledger, serial);
        memcpy(records, &serial, sizeof serial);
        memcpy(records + sizeof serial, body.data, body.size);
        records += ledger->record_bytes;
    }
    return STATUS_OK;
}

static bool is_intact(const struct ledger *ledger, struct slice record, uint64_t *serial)
{
    if (record.size != ledger->record_bytes) {
        return false;
    }
    memcpy(serial, record.data, sizeof *serial);
    return *serial < smaller(ledger->issued, RECORDS_MAX) &&
           slice_equal(slice_after(record, sizeof *serial), body_of(ledger, *serial));
}

void ledger_receive(struct ledger *ledger, struct slice record)
{
    uint64_t serial = 0;
    if (!is_intact(ledger, record, &serial)) {
        ledger->damaged++;
        return;
    }

    uint64_t bit = (uint64_t)1 << (serial % WORD_BITS);
    if ((atomic_fetch_or(&ledger->seen[serial / WORD_BITS], bit) & bit) != 0) {
        ledger->doubled++;
    } else {
        ledger->received++;
    }
}

uint64_t ledger_issued(const struct ledger *ledger)
{
    return ledger->issued;
}

uint64_t ledger_outstanding(const struct ledger *ledger)
{
    uint64_t received = ledger->received; /* read first, so that it cannot be the larger */
    return ledger->issued - received;
}

bool ledger_has_strays(const struct ledger *ledger)
{
    return ledger->damaged > 0 || ledger->doubled > 0;
}

enum status ledger_audit(const struct ledger *ledger, struct error *error)
{
    if (ledger_has_strays(ledger)) {
        return error_set(error, STATUS_CORRUPT, "the check failed: a record came back %s",
                         ledger->damaged > 0 ? "damaged" : "twice");
    }
    if (ledger_outstanding(ledger) > 0) {
        return error_set(error, STATUS_CORRUPT,
                         "the check failed: %" PRIu64 " of %" PRIu64 " records never came back",
                         ledger_outstanding(ledger), ledger_issued(ledger));
    }
    return STATUS_OK;
}
