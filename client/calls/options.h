/* How the typed calls turn a blockq_options into the keywords of a request. */
#ifndef CLIENT_CALLS_OPTIONS_H
#define CLIENT_CALLS_OPTIONS_H

#include "client/handle/failure.h"
#include "common/records/envelope.h"

/* In all of these the options may be NULL, and so may the request, after a lack of memory. */

bool options_have(const blockq_options *options, blockq_option option);

/* An option's texts, for words_take, and how many they are. A number is none. */
struct slice options_words(const blockq_options *options, blockq_option option, size_t *count);

/*
 * For one record of a producer: reads PRIORITY, GROUP and ATTRIBUTES, and refuses any other option.
 * The record then points into `scratch`.
 */
blockq_status options_read_for_record(const blockq_options *options, struct envelope *record,
                                      struct buffer *scratch, struct failure *failure);

/* For a push, which writes its ATTRIBUTES itself. Otherwise as options_write. */
blockq_request *options_write_for_push(const blockq_options *options, blockq_request *request);

/* Adds the options, and returns the request. If they had run out of memory, it frees it instead. */
blockq_request *options_write(const blockq_options *options, blockq_request *request);

/* The same, with a random idempotency key unless the options have a KEY. */
blockq_request *options_write_keyed(const blockq_options *options, blockq_request *request);

/* These add the options and make the call. The number is 0 after a failure. */
blockq_status call_with(blockq_client *client, blockq_request *request,
                        const blockq_options *options, blockq_reply **reply);
blockq_status call_for_number_with(blockq_client *client, blockq_request *request,
                                   const blockq_options *options, uint64_t *number);

/* Calls a bulk command that appends blocks of one name to another, always with a key. */
blockq_status call_transfer(blockq_client *client, const char *command, const char *from,
                            const char *to, const blockq_options *options, uint64_t *blocks);

#endif
