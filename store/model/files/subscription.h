/*
 * Which queues get the pushes to a topic. A subscription has a row under its topic, and an index
 * leads to it from its queue. The topic's own row counts them, so that a push to any other name
 * need not look. fan_out.h has the commands.
 */
#ifndef STORE_MODEL_FILES_SUBSCRIPTION_H
#define STORE_MODEL_FILES_SUBSCRIPTION_H

#include "store/model/files/file.h"

struct subscription {
    struct name topic;
    struct name queue;
    bool drops;       /* what a full queue refuses, rather than have the push fail */
    uint64_t dropped; /* records */

    /* With a key, it gets only the records that have this attribute. */
    size_t key_size;
    size_t value_size;
    char key[META_KEY_BYTES_MAX];
    char value[FILTER_BYTES_MAX];
};

void subscription_code(struct codec *codec, void *subject);

bool subscription_load(struct change *change, struct slice topic, struct slice queue,
                       struct subscription *subscription);

/* A topic's first subscription whose queue is at or after this name, and the one after another. */
bool subscription_seek(struct change *change, struct slice topic, struct slice from,
                       struct subscription *subscription);
bool subscription_next(struct change *change, struct subscription *subscription);

/* To how many topics a queue subscribes. */
uint64_t subscription_count_topics(struct change *change, struct slice queue);

/* Replaces one that is there. */
void subscription_save(struct change *change, struct subscription *subscription);

/* These two count it in the topic, which the caller saves. */
void subscription_add(struct change *change, struct file *topic, struct subscription *subscription);
bool subscription_remove(struct change *change, struct file *topic, struct slice queue);

/* Whether its queue leads to it. */
bool subscription_is_indexed(struct change *change, const struct subscription *subscription);

/*
 * Hands all of a name's subscriptions, as a topic or as a queue, to another name that has none, or
 * for NULL ends them. The caller saves both.
 */
void subscriptions_move(struct change *change, struct file *from, struct file *to);

#endif
