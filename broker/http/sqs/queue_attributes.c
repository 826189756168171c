#include "broker/http/sqs/queue_attributes.h"

#include <inttypes.h>

#include "broker/http/sqs/handlers.h"
#include "broker/http/sqs/policies.h"
#include "common/clock.h"
#include "store/model/files/label.h"
#include "store/model/files/lifecycle.h"
#include "store/model/queues/inspect.h"

#define DEFAULT_VISIBILITY_MS (30 * MS_PER_SECOND)
#define DEFAULT_RETENTION_MS  (4 * MS_PER_SECOND * SECONDS_PER_DAY)

const struct shape ATTRIBUTE_MAP = {"Attributes", "Attribute", .key_element = "Name"};

enum kind {
    KIND_READ_ONLY,
    KIND_SECONDS, /* a setting, which is in milliseconds */
    KIND_NUMBER,
    KIND_WORD,
    KIND_TEXT, /* an empty one removes it */
};

static const struct rule {
    const char *name;
    enum kind kind;
    enum setting setting;
    uint64_t least;
    uint64_t most;
    const char *values[2]; /* its default, if it has one; then a word's other value */
    bool is_for_fifo;
} RULES[ATTRIBUTE_COUNT] = {
    [ATTRIBUTE_ARN] = {.name = "QueueArn"},
    [ATTRIBUTE_VISIBLE] = {.name = "ApproximateNumberOfMessages"},
    [ATTRIBUTE_NOT_VISIBLE] = {.name = "ApproximateNumberOfMessagesNotVisible"},
    [ATTRIBUTE_DELAYED] = {.name = "ApproximateNumberOfMessagesDelayed"},
    [ATTRIBUTE_CREATED] = {.name = CREATED_LABEL},
    [ATTRIBUTE_MODIFIED] = {.name = "LastModifiedTimestamp"},

    [ATTRIBUTE_VISIBILITY_TIMEOUT] = {"VisibilityTimeout", KIND_SECONDS, SETTING_LEASE_TTL,
                                      .most = VISIBILITY_SECONDS_MAX},
    [ATTRIBUTE_DELAY] = {"DelaySeconds", KIND_SECONDS, SETTING_DELAY, .most = DELAY_SECONDS_MAX},
    [ATTRIBUTE_RETENTION] = {"MessageRetentionPeriod", KIND_SECONDS, SETTING_MAX_AGE, .least = 60,
                             .most = (uint64_t)14 * SECONDS_PER_DAY},
    [ATTRIBUTE_MESSAGE_SIZE] = {"MaximumMessageSize", KIND_NUMBER, .least = KIB,
                                .most = MESSAGE_BYTES_MAX, .values = {"1048576"}},
    [ATTRIBUTE_WAIT_TIME] = {"ReceiveMessageWaitTimeSeconds", KIND_NUMBER, .most = WAIT_SECONDS_MAX,
                             .values = {"0"}},
    [ATTRIBUTE_POLICY] = {"Policy", .kind = KIND_TEXT},
    [ATTRIBUTE_REDRIVE_POLICY] = {"RedrivePolicy", .kind = KIND_TEXT},
    [ATTRIBUTE_REDRIVE_ALLOW_POLICY] = {ALLOW_POLICY_LABEL, .kind = KIND_TEXT},
    [ATTRIBUTE_KMS_KEY] = {"KmsMasterKeyId", .kind = KIND_TEXT},
    [ATTRIBUTE_KMS_REUSE] = {"KmsDataKeyReusePeriodSeconds", KIND_NUMBER, .least = 60,
                             .most = SECONDS_PER_DAY},
    [ATTRIBUTE_MANAGED_ENCRYPTION] = {"SqsManagedSseEnabled", KIND_WORD,
                                      .values = {"false", "true"}},

    [ATTRIBUTE_FIFO] = {"FifoQueue", KIND_WORD, .values = {"true", "false"}, .is_for_fifo = true},
    [ATTRIBUTE_CONTENT_DEDUPLICATION] = {"ContentBasedDeduplication", KIND_WORD,
                                         .values = {"false", "true"}, .is_for_fifo = true},
    [ATTRIBUTE_DEDUPLICATION_SCOPE] = {"DeduplicationScope", KIND_WORD,
                                       .values = {"queue", "messageGroup"}, .is_for_fifo = true},
    [ATTRIBUTE_THROUGHPUT_LIMIT] = {"FifoThroughputLimit", KIND_WORD,
                                    .values = {"perQueue", "perMessageGroupId"},
                                    .is_for_fifo = true},
};

static bool applies(const struct sqs_call *sqs, enum queue_attribute attribute)
{
    return !RULES[attribute].is_for_fifo || sqs_is_fifo(sqs);
}

/* ATTRIBUTE_COUNT if there is none. */
static enum queue_attribute find_attribute(struct slice name)
{
    enum queue_attribute attribute = 0;
    while (attribute < ATTRIBUTE_COUNT && !slice_equal(name, slice_of(RULES[attribute].name))) {
        attribute++;
    }
    return attribute;
}

/* Values. Each is written as text, in one way only, so that it can be compared. */

static struct slice label_or_default(struct sqs_call *sqs, enum queue_attribute attribute)
{
    const struct rule *rule = &RULES[attribute];
    struct slice label = label_get(sqs->change, &sqs->queue.file, rule->name);
    return label.size == 0 && rule->values[0] != NULL ? slice_of(rule->values[0]) : label;
}

uint64_t queue_attribute(struct sqs_call *sqs, enum queue_attribute attribute)
{
    uint64_t number = 0;
    if (!applies(sqs, attribute)) {
        return 0;
    }
    struct slice text = label_or_default(sqs, attribute);
    return text_to_number(text, &number) ? number
                                         : !slice_equal(text, slice_of(RULES[attribute].values[0]));
}

static uint64_t count_messages(struct sqs_call *sqs, enum queue_attribute attribute)
{
    struct queue_stats stats = queue_stats(sqs->change, &sqs->queue.file, ANY_VERSION);
    if (attribute == ATTRIBUTE_NOT_VISIBLE) {
        return stats.records[BLOCK_LEASED] + stats.records[BLOCK_PARKED];
    }
    return stats.records[attribute == ATTRIBUTE_VISIBLE ? BLOCK_READY : BLOCK_DELAYED];
}

static void format_seconds(const struct sqs_call *sqs, enum setting setting, struct buffer *out)
{
    uint64_t ms = queue_setting(&sqs->queue, setting);
    bool is_zero = setting == SETTING_LEASE_TTL && ms == SHORTEST_LEASE_MS;
    if (setting != SETTING_MAX_AGE || ms > 0) {
        buffer_format(out, "%" PRIu64, is_zero ? 0 : (ms + MS_PER_SECOND - 1) / MS_PER_SECOND);
    }
}

/* Appends nothing if the queue does not have it. */
static void format_current(struct sqs_call *sqs, enum queue_attribute attribute, struct buffer *out)
{
    struct slice label = applies(sqs, attribute) ? label_or_default(sqs, attribute) : slice_of("");
    struct version version;
    if (label.size > 0) {
        buffer_append(out, label.data, label.size);
    } else if (attribute == ATTRIBUTE_ARN) {
        arn_format(out, sqs->region, sqs_queue_name(sqs));
    } else if (attribute == ATTRIBUTE_CREATED || attribute == ATTRIBUTE_MODIFIED) {
        bool exists = file_find_version(sqs->change, &sqs->queue.file, ANY_VERSION, &version);
        buffer_format(out, "%" PRIu64, exists ? version.created_time / US_PER_SECOND : 0);
    } else if (RULES[attribute].kind == KIND_READ_ONLY) {
        buffer_format(out, "%" PRIu64, count_messages(sqs, attribute));
    } else if (RULES[attribute].kind == KIND_SECONDS) {
        format_seconds(sqs, RULES[attribute].setting, out);
    } else if (attribute == ATTRIBUTE_REDRIVE_POLICY) {
        redrive_policy_describe(sqs, out);
    }
}

static bool format_word(const struct rule *rule, struct slice text, struct buffer *out,
                        struct fault *fault)
{
    for (size_t i = 0; i < COUNT_OF(rule->values); i++) {
        if (slice_is_word(text, rule->values[i])) {
            buffer_format(out, "%s", rule->values[i]);
            return true;
        }
    }
    return fault_set(fault, FAULT_ATTRIBUTE_VALUE, "%s must be %s or %s, not '%s'", rule->name,
                     rule->values[0], rule->values[1], text_excerpt(text).text);
}

static bool format_number(const struct rule *rule, struct slice text, struct buffer *out,
                          struct fault *fault)
{
    uint64_t number = 0;
    if (!text_to_number(text, &number) || number < rule->least || number > rule->most) {
        return fault_set(fault, FAULT_ATTRIBUTE_VALUE,
                         "%s must be a whole number from %" PRIu64 " to %" PRIu64 ", not '%s'",
                         rule->name, rule->least, rule->most, text_excerpt(text).text);
    }
    buffer_format(out, "%" PRIu64, number);
    return true;
}

/* Checks a value that was given, and appends it. */
static bool format_given(enum queue_attribute attribute, struct slice text, struct buffer *out,
                         struct fault *fault)
{
    const struct rule *rule = &RULES[attribute];
    if ((attribute == ATTRIBUTE_KMS_KEY && text.size > 0) ||
        (attribute == ATTRIBUTE_MANAGED_ENCRYPTION && slice_is_word(text, "true"))) {
        return fault_set(
            fault, FAULT_ATTRIBUTE_VALUE,
            "%s asks for encryption, but blockq encrypts nothing at rest; put its data "
            "folder on an encrypted disk, and leave this attribute out",
            rule->name);
    }
    if (rule->kind != KIND_TEXT) {
        return rule->kind == KIND_WORD ? format_word(rule, text, out, fault)
                                       : format_number(rule, text, out, fault);
    }
    if (text.size == 0) {
        return true;
    }
    if (attribute == ATTRIBUTE_REDRIVE_POLICY) {
        return redrive_policy_check(text, out, fault);
    }
    return attribute == ATTRIBUTE_POLICY ? access_policy_check(text, out, fault)
                                         : allow_policy_check(text, out, fault);
}

static void store(struct sqs_call *sqs, struct settings *settings, enum queue_attribute attribute,
                  struct slice value)
{
    const struct rule *rule = &RULES[attribute];
    uint64_t seconds = 0;
    if (attribute == ATTRIBUTE_REDRIVE_POLICY) {
        redrive_policy_apply(sqs, value, settings);
    } else if (rule->kind == KIND_SECONDS && text_to_number(value, &seconds)) {
        uint64_t least_ms = rule->setting == SETTING_LEASE_TTL ? SHORTEST_LEASE_MS : 0;
        settings_set(settings, rule->setting, larger(seconds * MS_PER_SECOND, least_ms));
    } else if (attribute != ATTRIBUTE_FIFO) {
        label_set(sqs->change, &sqs->queue.file, rule->name, value);
    }
}

/* The map of attributes in a request. */

/* FifoQueue can only say what the name says. */
static bool check_type(struct sqs_call *sqs, struct slice is_fifo, enum fault_kind kind)
{
    return slice_is_word(is_fifo, sqs_is_fifo(sqs) ? "true" : "false") ||
           fault_set(&sqs->fault, kind,
                     "a queue's name must end in .fifo if it has the attribute FifoQueue=true, and "
                     "only then; the type of '%.*s' cannot change",
                     NAME_ARGS(sqs->queue.file.name));
}

/* Puts the value of the next one in the scratch space. False after the last, or at a fault. */
static bool take_given(struct sqs_call *sqs, const struct node **next,
                       enum queue_attribute *attribute)
{
    const struct node *given = *next;
    if (given == NULL || sqs_failed(sqs)) {
        return false;
    }

    *next = given->next;
    *attribute = find_attribute(given->key);
    if (*attribute == ATTRIBUTE_COUNT || RULES[*attribute].kind == KIND_READ_ONLY) {
        return fault_set(&sqs->fault, FAULT_ATTRIBUTE_NAME,
                         WORDS_UNKNOWN_ATTRIBUTE " It is not one that can be set.",
                         text_excerpt(given->key).text);
    }
    bool restates_type = *attribute == ATTRIBUTE_FIFO && slice_is_word(given->text, "false");
    if (!applies(sqs, *attribute) && !restates_type) {
        return fault_set(&sqs->fault, FAULT_ATTRIBUTE_NAME,
                         WORDS_UNKNOWN_ATTRIBUTE " Only a queue whose name ends in .fifo has it.",
                         RULES[*attribute].name);
    }
    sqs->scratch.size = 0;
    return format_given(*attribute, node_text(given, &sqs->fault), &sqs->scratch, &sqs->fault) &&
           (*attribute != ATTRIBUTE_FIFO ||
            check_type(sqs, buffer_slice(&sqs->scratch), FAULT_ATTRIBUTE_VALUE));
}

static void stamp(struct sqs_call *sqs, enum queue_attribute attribute)
{
    char digits[NUMBER_DIGITS_MAX];
    label_set(sqs->change, &sqs->queue.file, RULES[attribute].name,
              text_from_number(sqs->change->time / US_PER_SECOND, digits));
}

/* Applies the given ones on top of these settings, and saves the queue. */
static void apply_given(struct sqs_call *sqs, struct settings *settings)
{
    const struct node *next = input_members(sqs->input, "Attributes", &sqs->fault);
    for (enum queue_attribute attribute = 0; take_given(sqs, &next, &attribute);) {
        store(sqs, settings, attribute, buffer_slice(&sqs->scratch));
    }
    if (queue_attribute(sqs, ATTRIBUTE_THROUGHPUT_LIMIT) >
        queue_attribute(sqs, ATTRIBUTE_DEDUPLICATION_SCOPE)) {
        fault_set(&sqs->fault, FAULT_ATTRIBUTE_VALUE,
                  "the FifoThroughputLimit perMessageGroupId needs the DeduplicationScope "
                  "messageGroup");
    }
    stamp(sqs, ATTRIBUTE_MODIFIED);
    file_apply_settings(sqs->change, &sqs->queue.file, settings);
}

/* Actions. */

static bool check_new_type(struct sqs_call *sqs)
{
    const struct node *given = input_members(sqs->input, "Attributes", &sqs->fault);
    while (given != NULL && find_attribute(given->key) != ATTRIBUTE_FIFO) {
        given = given->next;
    }
    sqs->scratch.size = 0;
    return format_given(ATTRIBUTE_FIFO, given != NULL ? given->text : slice_of("false"),
                        &sqs->scratch, &sqs->fault) &&
           check_type(sqs, buffer_slice(&sqs->scratch), FAULT_INVALID_VALUE);
}

/* It sets all in which SQS differs from a queue's defaults, or from a zone's. */
void queue_attributes_create(struct sqs_call *sqs)
{
    struct settings settings = {0};
    settings_set(&settings, SETTING_ORDER, ORDER_SHARED);
    settings_set(&settings, SETTING_LEASE_TTL, DEFAULT_VISIBILITY_MS);
    settings_set(&settings, SETTING_DELAY, 0);
    settings_set(&settings, SETTING_MAX_DELIVERIES, 0);
    settings_set(&settings, SETTING_MAX_AGE, DEFAULT_RETENTION_MS);
    settings_set(&settings, SETTING_GROUP_LIMIT, sqs_is_fifo(sqs) ? GROUP_LIMIT_ORDERED : 0);
    if (sqs_is_fifo(sqs)) {
        settings_set(&settings, SETTING_DEDUP_WINDOW, DEDUPLICATION_MS_MAX);
    }
    if (check_new_type(sqs)) {
        stamp(sqs, ATTRIBUTE_CREATED);
        apply_given(sqs, &settings);
    }
}

/* Whether the queue has the value that is in the scratch space. */
static bool has_given(struct sqs_call *sqs, enum queue_attribute attribute)
{
    const struct settings *own = &sqs->queue.file.settings;
    size_t size = sqs->scratch.size;
    uint64_t seconds = 0;
    if (attribute == ATTRIBUTE_REDRIVE_POLICY) {
        return redrive_policy_is_in_force(sqs, buffer_slice(&sqs->scratch), &sqs->fault);
    }

    /* A zone's may be shorter, and is then the one in force. */
    if (attribute == ATTRIBUTE_RETENTION && text_to_number(buffer_slice(&sqs->scratch), &seconds) &&
        settings_has(own, SETTING_MAX_AGE) &&
        own->values[SETTING_MAX_AGE] == seconds * MS_PER_SECOND) {
        return true;
    }
    format_current(sqs, attribute, &sqs->scratch);
    struct slice both = buffer_slice(&sqs->scratch);
    return slice_equal(slice_at(both.data, size), slice_after(both, size));
}

void queue_attributes_compare(struct sqs_call *sqs)
{
    const struct node *next = input_members(sqs->input, "Attributes", &sqs->fault);
    for (enum queue_attribute attribute = 0; take_given(sqs, &next, &attribute);) {
        if (attribute != ATTRIBUTE_FIFO && !has_given(sqs, attribute)) {
            fault_set(&sqs->fault, FAULT_QUEUE_EXISTS, WORDS_QUEUE_EXISTS, RULES[attribute].name);
        }
    }
}

void sqs_set_attributes(struct sqs_call *sqs)
{
    struct settings settings = sqs->queue.file.settings;
    if (input_members(sqs->input, "Attributes", &sqs->fault) == NULL) {
        fault_set(&sqs->fault, FAULT_MISSING_PARAMETER,
                  "the request must contain at least one attribute");
    }
    apply_given(sqs, &settings);
}

void sqs_get_attributes(struct sqs_call *sqs)
{
    bool is_wanted[ATTRIBUTE_COUNT] = {false};
    bool wants_all = false;
    const struct node *name = input_members(sqs->input, "AttributeNames", &sqs->fault);
    for (; name != NULL; name = name->next) {
        enum queue_attribute attribute = find_attribute(node_text(name, &sqs->fault));
        if (slice_equal(name->text, slice_of("All"))) {
            wants_all = true;
        } else if (attribute < ATTRIBUTE_COUNT) {
            is_wanted[attribute] = true;
        } else {
            fault_set(&sqs->fault, FAULT_ATTRIBUTE_NAME, WORDS_UNKNOWN_ATTRIBUTE,
                      text_excerpt(name->text).text);
        }
    }

    output_begin(&sqs->output, &ATTRIBUTE_MAP);
    for (enum queue_attribute attribute = 0; attribute < ATTRIBUTE_COUNT; attribute++) {
        sqs->scratch.size = 0;
        if (wants_all || is_wanted[attribute]) {
            format_current(sqs, attribute, &sqs->scratch);
        }
        if (sqs->scratch.size > 0) {
            output_text(&sqs->output, RULES[attribute].name, buffer_slice(&sqs->scratch));
        }
    }
    output_end(&sqs->output);
}
