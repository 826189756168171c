/*
 * Fan-out: a push to a topic becomes a block in each of its subscribers, all in one change. They
 * share its body. One whose WHERE selects only some records gets a body of those alone, as all of a
 * body can be read and replayed; subscribers with the same WHERE share that.
 */
#ifndef STORE_MODEL_QUEUES_FAN_OUT_H
#define STORE_MODEL_QUEUES_FAN_OUT_H

#include "store/model/files/subscription.h"
#include "store/model/queues/queue.h"

/* Adds it, or replaces its options. It creates both names if need be. */
void fan_out_subscribe(struct change *change, struct subscription *subscription);

bool fan_out_unsubscribe(struct change *change, struct slice topic, struct slice queue);

/* Gives each subscriber a block like this one of the topic's, whose records these are. */
void fan_out(struct change *change, const struct version *topic, const struct block *block,
             struct records records);

/* The same for one subscriber and a past block. False if that has no record for it. */
bool fan_out_replay(struct change *change, const struct subscription *subscription,
                    const struct version *topic, const struct block *block);

#endif
