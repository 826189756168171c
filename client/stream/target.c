#include "client/stream/target.h"

#include <stdlib.h>

#include "client/dispatch/client.h"
#include "common/text.h"

static blockq_request *version_request(const char *command, const struct target *target)
{
    blockq_request *request = request_about(command, target->name);
    blockq_request_add_option(request, "VERSION", target->version);
    return request;
}

void target_free(struct target *target)
{
    if (target->is_staged) {
        client_call_on_close(target->client, version_request("FILE.DELETE", target));
    }
    for (size_t i = 0; i < target->property_count; i++) {
        free(target->properties[i].key);
        free(target->properties[i].value);
    }
    free(target->name);
}

bool target_is_appended_to(const struct target *target)
{
    return target->settings[BLOCKQ_WRITER_MODE].value == BLOCKQ_MODE_APPEND;
}

/* `property_count` if there is none. */
static size_t find_property(const struct target *target, const char *key)
{
    size_t index = 0;
    while (index < target->property_count && strcmp(target->properties[index].key, key) != 0) {
        index++;
    }
    return index;
}

blockq_status target_set_property(struct target *target, const char *key, const char *value)
{
    struct failure *failure = &target->client->failure;
    if (key == NULL || value == NULL) {
        return failure_set(failure, BLOCKQ_INVALID, "a property's key or value is NULL");
    }
    size_t index = find_property(target, key);
    if (index == PROPERTIES_MAX) {
        return failure_set(failure, BLOCKQ_TOOBIG, "a version has at most %d properties",
                           PROPERTIES_MAX);
    }

    struct property property = {.key = strdup(key), .value = strdup(value)};
    if (property.key == NULL || property.value == NULL) {
        free(property.key);
        free(property.value);
        return failure_no_memory(failure);
    }
    free(target->properties[index].key);
    free(target->properties[index].value);
    target->properties[index] = property;
    target->property_count = larger(target->property_count, index + 1);
    return BLOCKQ_OK;
}

static void add_properties(blockq_request *request, const char *keyword,
                           const struct target *target)
{
    if (target->property_count > 0) {
        blockq_request_add_text(request, keyword);
    }
    for (size_t i = 0; i < target->property_count; i++) {
        request_add_pair(request, target->properties[i].key, target->properties[i].value);
    }
}

static const char *own_encoding(const struct target *target)
{
    size_t index = find_property(target, PROPERTY_CHARSET);
    return index < target->property_count ? target->properties[index].value : NULL;
}

static bool is_on(const struct target *target, blockq_writer_number setting)
{
    return target->settings[setting].value == 1;
}

static bool needs_encoding(const struct target *target)
{
    return is_on(target, BLOCKQ_WRITER_TEXT) || is_on(target, BLOCKQ_WRITER_LINES);
}

static blockq_status adopt_encoding(struct target *target, const char *name)
{
    struct failure *failure = &target->client->failure;
    if (!needs_encoding(target)) {
        return BLOCKQ_OK;
    }
    if (encoding_find(&target->encoding, name, failure) != BLOCKQ_OK) {
        return failure->status;
    }
    if (target->encoding.form.has_mark && target_is_appended_to(target)) {
        return failure_set(failure, BLOCKQ_INVALID,
                           "text in %s cannot be appended, as it begins with a mark; use an "
                           "encoding without one, such as UTF-16LE",
                           target->encoding.name);
    }
    return BLOCKQ_OK;
}

static blockq_status check_settings(struct target *target)
{
    struct failure *failure = &target->client->failure;
    bool appends = target_is_appended_to(target);
    if (appends && target->settings[BLOCKQ_WRITER_IF_VERSION].is_set) {
        return failure_set(failure, BLOCKQ_INVALID,
                           "an append makes no version, so it takes no guard on one");
    }
    if (!appends && target->settings[BLOCKQ_WRITER_VERSION].is_set) {
        return failure_set(failure, BLOCKQ_INVALID, "only an append can name its version");
    }
    if (!appends && is_on(target, BLOCKQ_WRITER_TEXT) && own_encoding(target) == NULL &&
        target_set_property(target, PROPERTY_CHARSET, CHARSET_UTF8) != BLOCKQ_OK) {
        return failure->status;
    }
    return adopt_encoding(target, own_encoding(target));
}

static uint64_t policy_number(const blockq_reply *policy, const char *setting)
{
    return reply_number(blockq_reply_find(policy, setting), "value");
}

static blockq_status learn_policy(struct target *target)
{
    blockq_reply *policy = NULL;
    blockq_status status = blockq_zone_policy(target->client, target->name, NULL, &policy);
    uint64_t zone_bytes = smaller(larger(policy_number(policy, "block-size"), 1), BLOCK_BYTES_MAX);
    target->block_bytes = number_or(target->settings[BLOCKQ_WRITER_BLOCK_BYTES], zone_bytes);
    target->dedup_window_ms = policy_number(policy, "dedup-window");
    blockq_reply_free(policy);
    return status;
}

static blockq_status create_staged(struct target *target)
{
    blockq_request *request = request_about("FILE.CREATE", target->name);
    blockq_request_add_text(request, "STAGED");
    if (target->settings[BLOCKQ_WRITER_MODE].value == BLOCKQ_MODE_REPLACE) {
        blockq_request_add_text(request, "REPLACE");
    }
    struct number guard = target->settings[BLOCKQ_WRITER_IF_VERSION];
    if (guard.value == BLOCKQ_NO_VERSION) {
        request_add_pair(request, "IF-VERSION", "none");
    } else {
        request_add_if_set(request, "IF-VERSION", guard);
    }
    add_properties(request, "META", target);

    blockq_status status = client_call_for_number(target->client, request, &target->version);
    target->is_staged = status == BLOCKQ_OK;
    return status;
}

/* From a listing, which unlike FILE.INFO is open to a token that may only write. */
static blockq_status find_current_version(struct target *target)
{
    blockq_request *request = blockq_request_new("FILE.LIST");
    request_add_pair(request, "PREFIX", target->name);
    blockq_request_add_option(request, "COUNT", 1);

    blockq_reply *page = NULL;
    blockq_status status = blockq_client_call(target->client, request, &page);
    const blockq_reply *file = blockq_reply_element(blockq_reply_find(page, "files"), 0);
    const char *name = reply_slice(file, "name").data;
    target->version = reply_number(file, "version");
    if (status == BLOCKQ_OK && (name == NULL || strcmp(name, target->name) != 0)) {
        status = failure_set(&target->client->failure, BLOCKQ_NOTFOUND, "there is no file '%s'",
                             text_excerpt(slice_of(target->name)).text);
    }
    blockq_reply_free(page);
    return status;
}

static blockq_status find_or_create(struct target *target)
{
    blockq_status status = find_current_version(target);
    if (status != BLOCKQ_NOTFOUND) {
        return status;
    }
    blockq_request *request = request_about("FILE.CREATE", target->name);
    request_add_pair(request, "IF-VERSION", "none");
    add_properties(request, "META", target);
    status = client_call_for_number(target->client, request, &target->version);

    bool may_exist_now = status == BLOCKQ_CONFLICT || status == BLOCKQ_IN_DOUBT;
    return may_exist_now ? find_current_version(target) : status;
}

/* One version holds one encoding. With a token that may not read, it is not checked. */
static blockq_status check_stored_encoding(struct target *target)
{
    const char *own = own_encoding(target);
    if (own == NULL && !needs_encoding(target)) {
        return BLOCKQ_OK;
    }
    blockq_reply *meta = NULL;
    blockq_status status =
        blockq_client_call(target->client, version_request("FILE.META", target), &meta);

    const char *stored = encoding_property(meta);
    if (stored != NULL && own != NULL && strcasecmp(stored, own) != 0) {
        status = failure_set(&target->client->failure, BLOCKQ_CONFLICT,
                             "the file's encoding is %s, so %s cannot be appended to it",
                             text_excerpt(slice_of(stored)).text, text_excerpt(slice_of(own)).text);
    } else if (stored != NULL) {
        status = adopt_encoding(target, stored);
    }
    blockq_reply_free(meta);
    return status == BLOCKQ_NOPERM ? BLOCKQ_OK : status;
}

/* The stream stays with one version, even if another becomes current meanwhile. */
static blockq_status open_for_append(struct target *target)
{
    struct number named = target->settings[BLOCKQ_WRITER_VERSION];
    target->version = named.value;
    blockq_status status = named.is_set ? BLOCKQ_OK : find_or_create(target);
    if (status == BLOCKQ_OK) {
        status = check_stored_encoding(target);
    }
    if (status != BLOCKQ_OK || target->property_count == 0) {
        return status;
    }
    blockq_request *request = version_request("FILE.META", target);
    add_properties(request, "SET", target);
    return blockq_client_call(target->client, request, NULL);
}

blockq_status target_open(struct target *target)
{
    blockq_status status = check_settings(target);
    if (status == BLOCKQ_OK) {
        status = learn_policy(target);
    }
    if (status != BLOCKQ_OK) {
        return status;
    }
    return target_is_appended_to(target) ? open_for_append(target) : create_staged(target);
}

blockq_status target_publish(struct target *target)
{
    if (!target->is_staged) {
        return BLOCKQ_OK;
    }
    blockq_status status =
        blockq_client_call(target->client, version_request("FILE.PUBLISH", target), NULL);

    /* If it may be live, it may also be the only version left, and must not be deleted. */
    target->is_staged = status == BLOCKQ_CONFLICT || status == BLOCKQ_FULL;
    return status;
}
