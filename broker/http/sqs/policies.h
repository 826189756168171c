/* The attributes of a queue whose values are JSON. */
#ifndef BROKER_HTTP_SQS_POLICIES_H
#define BROKER_HTTP_SQS_POLICIES_H

#include "broker/http/sqs/action.h"

#define ALLOW_POLICY_LABEL "RedriveAllowPolicy"

/* Only a queue that was created through this API has it. */
#define CREATED_LABEL "CreatedTimestamp"

/* These check a policy, and append it as it is stored and shown. */
bool access_policy_check(struct slice text, struct buffer *out, struct fault *fault);
bool allow_policy_check(struct slice text, struct buffer *out, struct fault *fault);
bool redrive_policy_check(struct slice text, struct buffer *out, struct fault *fault);

/* Puts a checked RedrivePolicy, or the lack of one, into the settings. The caller saves the queue.
 */
void redrive_policy_apply(struct sqs_call *sqs, struct slice text, struct settings *settings);

/* By the name of its target, since any region and account stand for the same queue. */
bool redrive_policy_is_in_force(const struct sqs_call *sqs, struct slice text, struct fault *fault);

/* Appends the one that the queue's settings amount to, if they do. */
void redrive_policy_describe(struct sqs_call *sqs, struct buffer *out);

/* The name of the queue to which these settings send messages in the end. Empty if none. */
struct slice redrive_target(const struct settings *settings);

#endif
