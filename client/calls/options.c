#include "client/calls/options.h"

#include <stdlib.h>

#include "client/dispatch/client.h"
#include "common/bounds.h"

enum option_form {
    FORM_UNKNOWN,
    FORM_VALUE,  /* a number or a text */
    FORM_NUMBER, /* a number that options_write handles itself */
    FORM_FLAG,
    FORM_PAIRS, /* they take the rest of the request, so they go last */
};

/* A new option is an enumerator in blockq.h, and a row here. */
static const struct {
    const char *keyword;
    enum option_form form;
} OPTIONS[] = {
    [BLOCKQ_OPTION_VERSION] = {"VERSION", FORM_VALUE},
    [BLOCKQ_OPTION_AT_US] = {"AT", FORM_VALUE},
    [BLOCKQ_OPTION_PREFIX] = {"PREFIX", FORM_VALUE},
    [BLOCKQ_OPTION_FROM] = {"FROM", FORM_VALUE},
    [BLOCKQ_OPTION_TO] = {"TO", FORM_VALUE},
    [BLOCKQ_OPTION_COUNT] = {"COUNT", FORM_VALUE},
    [BLOCKQ_OPTION_SINCE_US] = {"SINCE", FORM_VALUE},
    [BLOCKQ_OPTION_UNTIL_US] = {"UNTIL", FORM_VALUE},
    [BLOCKQ_OPTION_QUEUE] = {"QUEUE", FORM_VALUE},
    [BLOCKQ_OPTION_ORIGIN] = {"ORIGIN", FORM_VALUE},
    [BLOCKQ_OPTION_TO_VERSION] = {"TO-VERSION", FORM_VALUE},
    [BLOCKQ_OPTION_TTL_MS] = {"TTL", FORM_VALUE},
    [BLOCKQ_OPTION_WAIT_MS] = {"WAIT", FORM_VALUE},
    [BLOCKQ_OPTION_DELAY_MS] = {"DELAY", FORM_VALUE},
    [BLOCKQ_OPTION_FORGET_MS] = {"FORGET", FORM_VALUE},
    [BLOCKQ_OPTION_REASON] = {"REASON", FORM_VALUE},
    [BLOCKQ_OPTION_COMPRESS] = {"COMPRESS", FORM_VALUE},
    [BLOCKQ_OPTION_REMOVE] = {"REMOVE", FORM_VALUE},
    [BLOCKQ_OPTION_IF_VERSION] = {"IF-VERSION", FORM_VALUE},
    [BLOCKQ_OPTION_IF_ID] = {"IF-ID", FORM_VALUE},
    [BLOCKQ_OPTION_IF_NEXT] = {"IF-NEXT", FORM_VALUE},
    [BLOCKQ_OPTION_IF_TIME_US] = {"IF-TIME", FORM_VALUE},
    [BLOCKQ_OPTION_KEY] = {"KEY", FORM_VALUE},
    [BLOCKQ_OPTION_MAX] = {"MAX", FORM_VALUE},
    [BLOCKQ_OPTION_DEDUP_WINDOW_MS] = {NULL, FORM_NUMBER},
    [BLOCKQ_OPTION_OFFSET] = {NULL, FORM_NUMBER},
    [BLOCKQ_OPTION_LENGTH] = {NULL, FORM_NUMBER},
    [BLOCKQ_OPTION_DRAIN] = {"DRAIN", FORM_FLAG},
    [BLOCKQ_OPTION_DEAD] = {"DEAD", FORM_FLAG},
    [BLOCKQ_OPTION_SPLIT] = {"SPLIT", FORM_FLAG},
    [BLOCKQ_OPTION_PARKED] = {"PARKED", FORM_FLAG},
    [BLOCKQ_OPTION_REPLACE] = {"REPLACE", FORM_FLAG},
    [BLOCKQ_OPTION_STAGED] = {"STAGED", FORM_FLAG},
    [BLOCKQ_OPTION_PURGE] = {"PURGE", FORM_FLAG},
    [BLOCKQ_OPTION_NO_DOCUMENTS] = {"NO-DOCUMENTS", FORM_FLAG},
    [BLOCKQ_OPTION_WITH_META] = {"META", FORM_FLAG},
    [BLOCKQ_OPTION_WITH_DATA] = {"DATA", FORM_FLAG},
    [BLOCKQ_OPTION_AS_RECORDS] = {"RECORDS", FORM_FLAG},
    [BLOCKQ_OPTION_POOLED] = {"POOLED", FORM_FLAG},
    [BLOCKQ_OPTION_EACH] = {"EACH", FORM_FLAG},
    [BLOCKQ_OPTION_DELAYED] = {"DELAYED", FORM_FLAG},
    [BLOCKQ_OPTION_META] = {"META", FORM_PAIRS},
    [BLOCKQ_OPTION_SET] = {"SET", FORM_PAIRS},
    [BLOCKQ_OPTION_GRANT] = {"GRANT", FORM_PAIRS},
    [BLOCKQ_OPTION_SETTINGS] = {NULL, FORM_PAIRS},
};

struct value {
    bool is_set;
    uint64_t number;
    struct buffer texts; /* each ends with a NUL; empty for a number or a flag */
};

struct blockq_options {
    struct value values[COUNT_OF(OPTIONS)];
    bool is_out_of_memory;
    const char *refusal; /* the first misuse, or NULL */
};

/*
 * Stands in for a handle that could not be allocated, and is never written. NULL would mean "no
 * options", and a delete without its VERSION or PREFIX removes more than was meant.
 */
static blockq_options out_of_memory = {.is_out_of_memory = true};

blockq_options *blockq_options_new(void)
{
    blockq_options *options = calloc(1, sizeof *options);
    return options != NULL ? options : &out_of_memory;
}

void blockq_options_free(blockq_options *options)
{
    if (options == NULL || options == &out_of_memory) {
        return;
    }
    for (size_t i = 0; i < COUNT_OF(OPTIONS); i++) {
        buffer_free(&options->values[i].texts);
    }
    free(options);
}

static enum option_form form_of(blockq_option option)
{
    return (size_t)option < COUNT_OF(OPTIONS) ? OPTIONS[option].form : FORM_UNKNOWN;
}

/* The value to change, or NULL if the options have failed. `fits`: the option takes this kind. */
static struct value *value_to_change(blockq_options *options, blockq_option option, bool fits)
{
    if (options->is_out_of_memory || options->refusal != NULL) {
        return NULL;
    }
    if (form_of(option) == FORM_UNKNOWN) {
        options->refusal = "an option is unknown to this release of the library";
    } else if (!fits) {
        options->refusal = "an option was given a kind of value that it does not take";
    }
    return options->refusal == NULL ? &options->values[option] : NULL;
}

static void add_text(blockq_options *options, struct value *value, const char *text)
{
    buffer_append(&value->texts, text, strlen(text) + 1);
    options->is_out_of_memory |= value->texts.failed;
}

void blockq_options_set_number(blockq_options *options, blockq_option option, uint64_t number)
{
    if (option == BLOCKQ_OPTION_IF_VERSION && number == BLOCKQ_NO_VERSION) {
        blockq_options_set_text(options, option, "none");
        return;
    }
    bool is_flag = form_of(option) == FORM_FLAG;
    struct value *value =
        value_to_change(options, option, is_flag ? number <= 1 : form_of(option) != FORM_PAIRS);
    if (value != NULL) {
        buffer_truncate(&value->texts, 0);
        value->number = number;
        value->is_set = !is_flag || number == 1;
    }
}

void blockq_options_set_text(blockq_options *options, blockq_option option, const char *text)
{
    struct value *value =
        value_to_change(options, option, text == NULL || form_of(option) == FORM_VALUE);
    if (value == NULL) {
        return;
    }
    buffer_truncate(&value->texts, 0);
    value->number = 0;
    value->is_set = text != NULL;
    if (text != NULL) {
        add_text(options, value, text);
    }
}

void blockq_options_add_pair(blockq_options *options, blockq_option option, const char *key,
                             const char *text)
{
    bool fits = form_of(option) == FORM_PAIRS && key != NULL && text != NULL;
    struct value *value = value_to_change(options, option, fits);
    if (value != NULL) {
        value->is_set = true;
        add_text(options, value, key);
        add_text(options, value, text);
    }
}

bool options_have(const blockq_options *options, blockq_option option)
{
    return options != NULL && options->values[option].is_set;
}

/* Writes each option of that form which is set. */
static void write_form(const blockq_options *options, enum option_form form,
                       blockq_request *request)
{
    for (size_t i = 0; i < COUNT_OF(OPTIONS); i++) {
        const struct value *value = &options->values[i];
        if (OPTIONS[i].form != form || !value->is_set) {
            continue;
        }
        if (OPTIONS[i].keyword != NULL) {
            blockq_request_add_text(request, OPTIONS[i].keyword);
        }
        if (form == FORM_VALUE && value->texts.size == 0) {
            blockq_request_add_number(request, value->number);
        }
        for (size_t at = 0; at < value->texts.size; at += strlen(value->texts.data + at) + 1) {
            blockq_request_add_text(request, value->texts.data + at);
        }
    }
}

static void write_range(const blockq_options *options, blockq_request *request)
{
    const struct value *offset = &options->values[BLOCKQ_OPTION_OFFSET];
    const struct value *length = &options->values[BLOCKQ_OPTION_LENGTH];
    if (offset->is_set || length->is_set) {
        blockq_request_add_option(request, "RANGE", offset->number);
        blockq_request_add_number(request, length->is_set ? length->number : BLOCK_BYTES_MAX);
    }
}

blockq_request *options_write(const blockq_options *options, blockq_request *request)
{
    if (options == NULL) {
        return request;
    }
    if (options->is_out_of_memory) {
        blockq_request_free(request);
        return NULL;
    }
    if (options->refusal != NULL) {
        request_refuse(request, options->refusal);
    }
    const struct value *window = &options->values[BLOCKQ_OPTION_DEDUP_WINDOW_MS];
    if (window->is_set) {
        blockq_request_set_dedup_window(request, window->number);
    }
    write_form(options, FORM_VALUE, request);
    write_form(options, FORM_FLAG, request);
    write_range(options, request);
    write_form(options, FORM_PAIRS, request);
    return request;
}

blockq_request *options_write_keyed(const blockq_options *options, blockq_request *request)
{
    request = options_write(options, request);
    if (!options_have(options, BLOCKQ_OPTION_KEY)) {
        blockq_request_add_key(request);
    }
    return request;
}

blockq_status call_with(blockq_client *client, blockq_request *request,
                        const blockq_options *options, blockq_reply **reply)
{
    return blockq_client_call(client, options_write(options, request), reply);
}

blockq_status call_for_number_with(blockq_client *client, blockq_request *request,
                                   const blockq_options *options, uint64_t *number)
{
    return client_call_for_number(client, options_write(options, request), number);
}

blockq_status call_transfer(blockq_client *client, const char *command, const char *from,
                            const char *to, const blockq_options *options, uint64_t *blocks)
{
    blockq_request *request = request_about(command, from);
    blockq_request_add_text(request, to);
    return client_call_for_number(client, options_write_keyed(options, request), blocks);
}
