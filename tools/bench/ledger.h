/*
 * Makes a run's records, and accounts for those that come back. A record is a serial number and
 * then a stretch of random bytes that the number picks, so checking one costs a memcmp and a bit.
 * Any number of threads may issue and receive at once.
 */
#ifndef TOOLS_BENCH_LEDGER_H
#define TOOLS_BENCH_LEDGER_H

#include <stdint.h>

#include "common/status.h"

#define LEDGER_RECORD_BYTES_MIN 16

struct ledger;

enum status ledger_new(size_t record_bytes, struct ledger **ledger, struct error *error);
void ledger_free(struct ledger *ledger);

/* Writes `count` new records, end to end. */
enum status ledger_issue(struct ledger *ledger, char *records, size_t count, struct error *error);

void ledger_receive(struct ledger *ledger, struct slice record);

uint64_t ledger_issued(const struct ledger *ledger);

/* How many of the issued records have not come back intact. */
uint64_t ledger_outstanding(const struct ledger *ledger);

/* Whether a record came back damaged, or a second time. */
bool ledger_has_strays(const struct ledger *ledger);

/* CORRUPT, unless every record came back intact and once. */
enum status ledger_audit(const struct ledger *ledger, struct error *error);

#endif
