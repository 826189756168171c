/* The limits of the contract, which the broker enforces and its clients plan around. */
#ifndef COMMON_BOUNDS_H
#define COMMON_BOUNDS_H

#include <stddef.h>
#include <stdint.h>

#define KIB ((size_t)1024)
#define MIB (KIB * KIB)

#define NAME_BYTES_MAX     400
#define DEAD_LETTER_SUFFIX ".dead"
/* A name that ends in the suffix may be longer by that much. */
#define DEAD_NAME_BYTES_MAX (NAME_BYTES_MAX + sizeof DEAD_LETTER_SUFFIX - 1)

#define BLOCK_BYTES_MAX   (64 * MIB)
#define BLOCK_RECORDS_MAX ((size_t)1048576)
#define BLOCK_ID_MAX      ((uint64_t)INT64_MAX - 1)
#define VERSION_MAX       UINT32_MAX

#define KEY_BYTES_MAX         256
#define REASON_BYTES_MAX      1024
#define LEASE_TOKEN_BYTES_MAX 64
#define META_KEY_BYTES_MAX    128

#define SHARD_NAME_BYTES_MAX 64

#define PRIORITY_MAX    255
#define GROUP_BYTES_MAX 256
#define ATTRIBUTES_MAX  64

/* The attributes that an idempotency key leaves out of its comparison, and their list. */
#define IGNORED_KEYS_MAX       16
#define IGNORED_KEYS_BYTES_MAX ((size_t)IGNORED_KEYS_MAX * (META_KEY_BYTES_MAX + 1))

/* Queues that one lease request names, and record ids that one command names. */
#define LEASE_QUEUES_MAX 64
#define RECORD_IDS_MAX   1000

/* Queues that subscribe to one topic, and topics to which one queue does. */
#define SUBSCRIPTIONS_MAX 1000

/* The text of a MATCH, and the value in a subscription's WHERE. */
#define FILTER_BYTES_MAX 1024

/* Blocks in one reply to a lease or a peek, and names in one page of a listing. */
#define REPLY_COUNT_MAX 1000

/* A lease or a peeked block of more records than this comes without their origin ids. */
#define ORIGIN_IDS_SHOWN_MAX 4096

/* Bytes are counted as on the wire. The broker closes a connection that passes a limit. */
#define REQUEST_WIRE_BYTES_MAX     (96 * MIB)
#define REQUEST_ARGUMENTS_MAX      ((size_t)1048640)
#define TRANSACTION_WIRE_BYTES_MAX (128 * MIB)
#define TRANSACTION_COMMANDS_MAX   10000

/* Ten years: any lease length, delay, wait or window. */
#define DURATION_MS_MAX ((uint64_t)3650 * 24 * 60 * 60 * 1000)

#endif
