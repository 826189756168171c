/*
 * An action's parameters as a tree. The JSON form gives its shape, and the Query form is read into
 * the same one, so that `Attribute.1.Name=a&Attribute.1.Value=b` is {"Attributes": {"a": "b"}}.
 */
#ifndef BROKER_HTTP_SQS_INPUT_H
#define BROKER_HTTP_SQS_INPUT_H

#include "broker/http/sqs/fault.h"
#include "common/buffer.h"

#define INPUT_NODES_MAX 2048
#define INPUT_DEPTH_MAX 8

/* Numbers and truth values are text too. */
struct node {
    struct slice key;  /* not for the item of a list */
    struct slice text; /* without `data` for a list, a map or a structure */
    struct node *first_member;
    struct node *next;
};

/* Zero it, read one request into it, and free it. The text that was read must outlast it. */
struct input {
    struct node root;
    struct buffer nodes;
    struct buffer texts; /* those that had to be decoded */
};

/* A null is left out. Half a surrogate pair becomes a byte that is not UTF-8. */
bool input_read_json(struct input *input, struct slice text, struct fault *fault);

/* The parameters may be in the URL's query, in the body, or in both. */
bool input_read_query(struct input *input, struct slice query, struct slice body,
                      struct fault *fault);

void input_free(struct input *input);

/* Reading a structure's members. One of the wrong type sets the fault, and counts as missing. */

/* The text of a node itself. */
struct slice node_text(const struct node *node, struct fault *fault);

/* Without `data` if it is missing. */
struct slice input_text(const struct node *parent, const char *key, struct fault *fault);

/* One that is missing or empty sets the fault. */
struct slice input_required(const struct node *parent, const char *key, struct fault *fault);

struct number_range {
    uint64_t least;
    uint64_t most;
    uint64_t fallback; /* for one that is missing */
};

uint64_t input_number(const struct node *parent, const char *key, struct number_range range,
                      struct fault *fault);

/* The first member of a list or a map, or NULL. */
const struct node *input_members(const struct node *parent, const char *key, struct fault *fault);

#endif
