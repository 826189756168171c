#include "broker/http/sqs/input.h"

#include <inttypes.h>

#include "broker/http/exchange/fields.h"
#include "broker/http/exchange/json.h"
#include "common/json_syntax.h"
#include "common/text.h"

/* Neither buffer grows after this, so pointers into them last. */
static bool reserve(struct input *input, size_t text_bytes, struct fault *fault)
{
    size_t nodes = smaller(text_bytes + 1, INPUT_NODES_MAX);
    return (buffer_reserve(&input->nodes, nodes * sizeof(struct node)) != NULL &&
            buffer_reserve(&input->texts, text_bytes + 1) != NULL) ||
           fault_no_memory(fault);
}

/* Puts a new node in the place of this link, ahead of the one that was there. */
static struct node *insert(struct input *input, struct node **link, struct slice key, size_t depth,
                           struct fault *fault)
{
    struct buffer *nodes = &input->nodes;
    if (depth > INPUT_DEPTH_MAX ||
        nodes->size + sizeof **link > smaller(nodes->capacity, INPUT_NODES_MAX * sizeof **link)) {
        fault_set(fault, FAULT_INVALID_VALUE,
                  "a request has at most %d values, nested at most %d deep", INPUT_NODES_MAX,
                  INPUT_DEPTH_MAX);
        return NULL;
    }

    struct node *node = (void *)buffer_extend(nodes, sizeof *node);
    *node = (struct node){.key = key, .next = *link};
    *link = node;
    return node;
}

static const struct node *find(const struct node *parent, struct slice key)
{
    const struct node *member = parent->first_member;
    while (member != NULL && !slice_equal(member->key, key)) {
        member = member->next;
    }
    return member;
}

void input_free(struct input *input)
{
    buffer_free(&input->nodes);
    buffer_free(&input->texts);
    input->root = (struct node){0};
}

/* The JSON form. */

struct json_reader {
    struct input *input;
    struct slice text;
    size_t position;
    struct fault *fault;
};

static bool refuse_json(const struct json_reader *reader, const char *cause)
{
    return fault_set(reader->fault, FAULT_MALFORMED_JSON, "this is not JSON, at byte %zu: %s",
                     reader->position + 1,
                     reader->position < reader->text.size ? cause : JSON_ENDS_TOO_SOON);
}

static bool skip(struct json_reader *reader, char character)
{
    return json_skip(reader->text, &reader->position, character);
}

static bool is_next(struct json_reader *reader, char character)
{
    bool found = skip(reader, character);
    reader->position -= found ? 1 : 0;
    return found;
}

/* A string, a number or a truth value. A null gives no `data`. */
static bool read_scalar(struct json_reader *reader, struct slice *text)
{
    size_t start = json_syntax_skip_blanks(reader->text, reader->position);
    const char *cause = json_syntax_take(reader->text, &reader->position);
    if (cause != NULL) {
        return refuse_json(reader, cause);
    }

    struct slice value = slice_at(reader->text.data + start, reader->position - start);
    if (memchr(value.data, '\\', value.size) == NULL) {
        *text = value.data[0] == 'n' ? (struct slice){0} : text_unquote(value);
        return true;
    }

    struct buffer *texts = &reader->input->texts;
    size_t before = texts->size;
    if (!json_syntax_unquote(value, texts)) {
        buffer_append(texts, "\xFF", 1);
    }
    *text = slice_after(buffer_slice(texts), before);
    return true;
}

static bool read_key(struct json_reader *reader, struct slice *key)
{
    if (!is_next(reader, '"')) {
        return refuse_json(reader, "a key in double quotes expected");
    }
    return read_scalar(reader, key) && (skip(reader, ':') || refuse_json(reader, "':' expected"));
}

/* An object or an array. */
static bool read_members(struct json_reader *reader, struct node *parent, size_t depth)
{
    bool is_object = skip(reader, '{') || !skip(reader, '[');
    char closing = is_object ? '}' : ']';
    struct node **link = &parent->first_member;
    if (skip(reader, closing)) {
        return true;
    }

    do {
        struct slice key = slice_of("");
        if (is_object && !read_key(reader, &key)) {
            return false;
        }
        bool is_scalar = !is_next(reader, '{') && !is_next(reader, '[');
        struct node *node = insert(reader->input, link, key, depth, reader->fault);
        if (node == NULL || !(is_scalar ? read_scalar(reader, &node->text)
                                        : read_members(reader, node, depth + 1))) {
            return false;
        }
        if (is_scalar && node->text.data == NULL) {
            *link = NULL;
        } else {
            link = &node->next;
        }
    } while (skip(reader, ','));

    return skip(reader, closing) || refuse_json(reader, "',' or a closing bracket expected");
}

bool input_read_json(struct input *input, struct slice text, struct fault *fault)
{
    struct json_reader reader = {.input = input, .text = text, .fault = fault};
    if (!is_next(&reader, '{')) {
        return refuse_json(&reader, "an object expected");
    }
    if (!reserve(input, text.size, fault) || !read_members(&reader, &input->root, 1)) {
        return false;
    }
    reader.position = json_syntax_skip_blanks(text, reader.position);
    return reader.position == text.size || refuse_json(&reader, "text after the object");
}

/* The Query form. A parameter's name is a path, in which lists and maps number their members. */

#define PARAMETER_NAME_BYTES_MAX 256

static const struct collection {
    const char *query_name;
    const char *name;
    const char *key_field; /* of a map; its other field is Value */
} COLLECTIONS[] = {
    {"Attribute", "Attributes", "Name"},
    {"MessageAttribute", "MessageAttributes", "Name"},
    {"MessageSystemAttribute", "MessageSystemAttributes", "Name"},
    {"Tag", "Tags", "Key"},
    {"AttributeName", "AttributeNames", NULL},
    {"MessageAttributeName", "MessageAttributeNames", NULL},
    {"MessageSystemAttributeName", "MessageSystemAttributeNames", NULL},
    {"StringListValue", "StringListValues", NULL},
    {"BinaryListValue", "BinaryListValues", NULL},
    {"TagKey", "TagKeys", NULL},
    {"SendMessageBatchRequestEntry", "Entries", NULL},
    {"DeleteMessageBatchRequestEntry", "Entries", NULL},
    {"ChangeMessageVisibilityBatchRequestEntry", "Entries", NULL},
};

/* By either of its names. */
static const struct collection *find_collection(struct slice name)
{
    for (size_t i = 0; i < COUNT_OF(COLLECTIONS); i++) {
        if (slice_equal(name, slice_of(COLLECTIONS[i].query_name)) ||
            slice_equal(name, slice_of(COLLECTIONS[i].name))) {
            return &COLLECTIONS[i];
        }
    }
    return NULL;
}

/* Finds or adds a member. Shorter keys come first, which puts numbers in their order. */
static struct node *enter(struct input *input, struct node *parent, struct slice key, size_t depth,
                          struct fault *fault)
{
    struct node **link = &parent->first_member;
    while (*link != NULL &&
           ((*link)->key.size != key.size ? (*link)->key.size < key.size
                                          : slice_compare((*link)->key, key) < 0)) {
        link = &(*link)->next;
    }
    return *link != NULL && slice_equal((*link)->key, key) ? *link
                                                           : insert(input, link, key, depth, fault);
}

/* A collection's only member may come without its number. */
static struct slice take_number(struct slice *path)
{
    struct slice rest = *path;
    struct slice first = text_take_until(&rest, '.');
    uint64_t ignored = 0;
    if (!text_to_number(first, &ignored)) {
        return slice_of("1");
    }
    *path = rest;
    return first;
}

static bool add_parameter(struct input *input, struct slice name, struct slice value,
                          struct fault *fault)
{
    struct node *node = &input->root;
    struct slice path = name;
    if (name.size > PARAMETER_NAME_BYTES_MAX) {
        return fault_set(fault, FAULT_INVALID_VALUE,
                         "the name of the parameter '%s' has over %d bytes",
                         text_excerpt(name).text, PARAMETER_NAME_BYTES_MAX);
    }
    for (size_t depth = 1; node != NULL && path.size > 0; depth++) {
        struct slice key = text_take_until(&path, '.');
        const struct collection *collection = find_collection(key);
        if (collection != NULL && path.size == 0 && value.size == 0) {
            return true; /* this is how SDKs write an empty list */
        }
        node =
            enter(input, node, collection != NULL ? slice_of(collection->name) : key, depth, fault);
        if (node != NULL && collection != NULL) {
            node = enter(input, node, take_number(&path), ++depth, fault);
        }
    }

    if (node != NULL && node->text.data != NULL && !slice_equal(node->text, value)) {
        return fault_set(fault, FAULT_MALFORMED_QUERY, "the parameter '%s' is given twice",
                         text_excerpt(name).text);
    }
    if (node != NULL) {
        node->text = value;
    }
    return node != NULL;
}

static bool decode(struct input *input, struct slice *text, struct fault *fault)
{
    size_t before = input->texts.size;
    if (!form_decode(&input->texts, *text)) {
        return fault_set(fault, FAULT_MALFORMED_QUERY, "'%s' has a %% without two hex digits",
                         text_excerpt(*text).text);
    }
    *text = slice_after(buffer_slice(&input->texts), before);
    return true;
}

static bool read_form(struct input *input, struct slice form, struct fault *fault)
{
    for (size_t count = 0; form.size > 0; count++) {
        struct slice value = text_take_until(&form, '&');
        struct slice name = text_take_until(&value, '=');
        if (count == INPUT_NODES_MAX) {
            return fault_set(fault, FAULT_INVALID_VALUE, "a request has at most %d parameters",
                             INPUT_NODES_MAX);
        }
        if (name.size > 0 && (!decode(input, &name, fault) || !decode(input, &value, fault) ||
                              !add_parameter(input, name, value, fault))) {
            return false;
        }
    }
    return true;
}

/* Makes each numbered pair of fields below this node a member of its map. */
static bool fold_maps(struct node *parent, struct fault *fault)
{
    const struct collection *map = find_collection(parent->key);
    for (struct node *member = parent->first_member; member != NULL; member = member->next) {
        if (!fold_maps(member, fault)) {
            return false;
        }
        if (map == NULL || map->key_field == NULL) {
            continue;
        }

        const struct node *key = find(member, slice_of(map->key_field));
        const struct node *value = find(member, slice_of("Value"));
        if (key == NULL || key->text.data == NULL) {
            return fault_set(fault, FAULT_MISSING_PARAMETER, "the parameter %s.%s.%s is missing",
                             map->query_name, text_excerpt(member->key).text, map->key_field);
        }
        member->key = key->text;
        member->text = value != NULL ? value->text : slice_of("");
        member->first_member = value != NULL ? value->first_member : NULL;
    }
    return true;
}

bool input_read_query(struct input *input, struct slice query, struct slice body,
                      struct fault *fault)
{
    return reserve(input, query.size + body.size, fault) && read_form(input, query, fault) &&
           read_form(input, body, fault) && fold_maps(&input->root, fault);
}

/* Members. */

struct slice node_text(const struct node *node, struct fault *fault)
{
    if (node->text.data == NULL) {
        fault_set(fault, FAULT_MALFORMED_JSON, "%s must be a single value, not a list or an object",
                  node->key.size > 0 ? text_excerpt(node->key).text : "an item");
    }
    return node->text;
}

struct slice input_text(const struct node *parent, const char *key, struct fault *fault)
{
    const struct node *member = find(parent, slice_of(key));
    return member != NULL ? node_text(member, fault) : (struct slice){0};
}

struct slice input_required(const struct node *parent, const char *key, struct fault *fault)
{
    struct slice text = input_text(parent, key, fault);
    if (text.size == 0) {
        fault_set(fault, FAULT_MISSING_PARAMETER, WORDS_MISSING_PARAMETER, key);
        return slice_of("");
    }
    return text;
}

uint64_t input_number(const struct node *parent, const char *key, struct number_range range,
                      struct fault *fault)
{
    struct slice text = input_text(parent, key, fault);
    uint64_t number = range.fallback;
    if (text.data != NULL &&
        (!text_to_number(text, &number) || number < range.least || number > range.most)) {
        fault_set(fault, FAULT_INVALID_VALUE,
                  "%s must be a whole number from %" PRIu64 " to %" PRIu64 ", not '%s'", key,
                  range.least, range.most, text_excerpt(text).text);
        return range.fallback;
    }
    return number;
}

const struct node *input_members(const struct node *parent, const char *key, struct fault *fault)
{
    const struct node *member = find(parent, slice_of(key));
    if (member != NULL && member->text.size > 0) {
        fault_set(fault, FAULT_MALFORMED_JSON, "%s must be a list or an object, not '%s'", key,
                  text_excerpt(member->text).text);
    }
    return member != NULL ? member->first_member : NULL;
}
