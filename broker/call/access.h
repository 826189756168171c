/* The gate that every command passes. A refusal fails the change. */
#ifndef BROKER_CALL_ACCESS_H
#define BROKER_CALL_ACCESS_H

#include "broker/call/command.h"

/* What can be told from the command alone: the login, and whether the broker is read-only. */
bool gate_admit(struct call *call);

/* The rights that the command table asks for, on the names in the arguments. */
bool gate_authorize(struct call *call);

/* For a name that a command touches, although it is not among the arguments. */
bool gate_require(struct call *call, struct slice name, unsigned any_of);

#endif
