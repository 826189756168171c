/* The table of actions, and their handlers. */
#ifndef BROKER_HTTP_SQS_HANDLERS_H
#define BROKER_HTTP_SQS_HANDLERS_H

#include "broker/http/sqs/action.h"

/* table.c. NULL if there is none. */
const struct action *action_find(struct slice name);

/* queues.c */
void sqs_create_queue(struct sqs_call *sqs);
void sqs_delete_queue(struct sqs_call *sqs);
void sqs_purge_queue(struct sqs_call *sqs);
void sqs_get_queue_url(struct sqs_call *sqs);
void sqs_list_queues(struct sqs_call *sqs);
void sqs_list_sources(struct sqs_call *sqs);
void sqs_tag_queue(struct sqs_call *sqs);
void sqs_untag_queue(struct sqs_call *sqs);
void sqs_list_tags(struct sqs_call *sqs);
void sqs_add_permission(struct sqs_call *sqs);
void sqs_remove_permission(struct sqs_call *sqs);

/* queue_attributes.c */
void sqs_get_attributes(struct sqs_call *sqs);
void sqs_set_attributes(struct sqs_call *sqs);

/* send.c and receive.c. One that has a batch form serves that too. */
void sqs_send(struct sqs_call *sqs);
void sqs_receive(struct sqs_call *sqs);
void sqs_delete(struct sqs_call *sqs);
void sqs_change_visibility(struct sqs_call *sqs);

/* moves.c */
void sqs_start_move(struct sqs_call *sqs);
void sqs_cancel_move(struct sqs_call *sqs);
void sqs_list_moves(struct sqs_call *sqs);

/* The name of the queue from which the task moves, and when that started. */
struct slice task_handle_parse(struct slice handle, uint64_t *start_time);

#endif
