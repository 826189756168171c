/*
 * Makes a run's records, and checks that each comes back intact and once. A record is a serial
 * number and then a range of random bytes that the number selects, so checking one costs a memcmp
 * and a bit. Any number of threads may issue and receive at once.
 */
#ifndef TOOLS_BENCH_CHECKER_H
#define TOOLS_BENCH_CHECKER_H

#include <stdint.h>

#include "common/status.h"

#define CHECKER_RECORD_BYTES_MIN 16

struct checker;

/* With `is_text`, records have only letters, digits, '-' and '_', which no format escapes. */
enum status checker_new(size_t record_bytes, bool is_text, struct checker **checker,
                        struct error *error);
void checker_free(struct checker *checker);

/* Writes `count` new records, end to end. */
enum status checker_issue(struct checker *checker, char *records, size_t count,
                          struct error *error);

void checker_receive(struct checker *checker, struct slice record);

uint64_t checker_issued(const struct checker *checker);

/* How many of the issued records have not come back intact. */
uint64_t checker_outstanding(const struct checker *checker);

/* Whether a record came back damaged, or a second time. */
bool checker_has_failed(const struct checker *checker);

/* CORRUPT, unless every record came back intact and once. */
enum status checker_result(const struct checker *checker, struct error *error);

#endif
