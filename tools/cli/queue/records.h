/* Shows people the records of a leased or peeked block. */
#ifndef TOOLS_CLI_QUEUE_RECORDS_H
#define TOOLS_CLI_QUEUE_RECORDS_H

#include "client/blockq.h"
#include "tools/cli/frame/exit_code.h"

/* Each unfinished record with its index, escaped. Unless `full`, only the start of the first few.
 */
enum exit_code records_print(const blockq_reply *records, bool full);

#endif
