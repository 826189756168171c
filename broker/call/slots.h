/*
 * A session that has logged in holds one of the max-connections slots. While some are free, anyone
 * may take them. Once none is, they are shared equally among the tokens that ask.
 */
#ifndef BROKER_CALL_SLOTS_H
#define BROKER_CALL_SLOTS_H

#include "broker/call/session.h"

enum slot_outcome {
    SLOT_TAKEN,
    SLOT_REFUSED,
    SLOT_NO_MEMORY,
};

/*
 * Gives the session a slot in the account's name, in the place of the one it has. To free one, it
 * may kill the idlest session of the token that holds the most.
 */
enum slot_outcome slot_take(struct session *session, const struct account *account);

/* Does nothing if it has none. */
void slot_release(struct session *session);

#endif
