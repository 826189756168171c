/* Gathering the commands between MULTI and EXEC. */
#ifndef BROKER_COMMANDS_TRANSACTION_H
#define BROKER_COMMANDS_TRANSACTION_H

#include "broker/call/command.h"

/* Nobody else is served during a transaction. */
#define TRANSACTION_WORK_MAX 4000000

/* Keeps the request for EXEC, or fails the change. */
void transaction_queue(struct call *call);

/* Dooms the transaction, because this request was refused. */
void transaction_refuse(struct transaction *transaction, const struct request *request,
                        const struct error *cause);

#endif
