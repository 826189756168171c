#include "broker/http/sqs/signature.h"

#include <inttypes.h>
#include <openssl/crypto.h>
#include <stdlib.h>
#include <time.h>

#include "broker/http/exchange/fields.h"
#include "common/clock.h"
#include "common/text.h"

#define ALGORITHM    "AWS4-HMAC-SHA256"
#define SCOPE_SUFFIX "sqs/aws4_request"
#define TIME_FORMAT  "%Y%m%dT%H%M%SZ"
#define TIME_SIZE    sizeof "20000101T000000Z"
#define DAY_DIGITS   8

#define SIGNED_HEADERS_MAX 64
#define SKEW_SECONDS_MAX   ((int64_t)15 * 60)
#define EXPIRY_SECONDS_MAX ((uint64_t)7 * SECONDS_PER_DAY)

/* Reading. */

enum part {
    PART_ALGORITHM,
    PART_CREDENTIAL,
    PART_SIGNED_HEADERS,
    PART_SIGNATURE,
    PART_DATE,
    PART_EXPIRES, /* only a presigned URL has it */
    PART_COUNT,
};

/* In a query, each follows this prefix. */
#define PART_PREFIX "X-Amz-"

static const char *const PART_NAMES[PART_COUNT] = {
    [PART_ALGORITHM] = "Algorithm",
    [PART_CREDENTIAL] = "Credential",
    [PART_SIGNED_HEADERS] = "SignedHeaders",
    [PART_SIGNATURE] = "Signature",
    [PART_DATE] = "Date",
    [PART_EXPIRES] = "Expires",
};

static enum part find_part(struct slice name)
{
    enum part part = 0;
    while (part < PART_COUNT && !slice_equal(name, slice_of(PART_NAMES[part]))) {
        part++;
    }
    return part;
}

static void split_header(const struct message *message, struct slice parts[PART_COUNT])
{
    struct slice rest = message_header(message, HEADER_AUTHORIZATION);
    struct slice algorithm = text_take_until(&rest, ' ');
    while (rest.size > 0) {
        struct slice value = text_trim(text_take_until(&rest, ','));
        enum part part = find_part(text_take_until(&value, '='));
        if (part < PART_COUNT) {
            parts[part] = value;
        }
    }
    parts[PART_ALGORITHM] = algorithm;
    parts[PART_DATE] = message_header(message, HEADER_AMZ_DATE);
}

/* A value that cannot be decoded counts as missing. */
static bool split_query(struct slice query, struct buffer *decoded, struct slice parts[PART_COUNT])
{
    if (buffer_reserve(decoded, query.size + 1) == NULL) {
        return false;
    }
    while (query.size > 0) {
        struct slice value = text_take_until(&query, '&');
        struct slice name = text_take_until(&value, '=');
        enum part part = slice_starts_with(name, slice_of(PART_PREFIX))
                             ? find_part(slice_after(name, strlen(PART_PREFIX)))
                             : PART_COUNT;
        size_t start = decoded->size;
        if (part < PART_COUNT && form_decode(decoded, value)) {
            parts[part] = slice_after(buffer_slice(decoded), start);
        }
    }
    return true;
}

static bool check_parts(const struct slice parts[PART_COUNT], bool is_presigned,
                        struct fault *fault)
{
    if (parts[PART_ALGORITHM].size == 0) {
        return fault_set(fault, FAULT_MISSING_SIGNATURE,
                         "the request is not signed; 'blockq token aws' prints a key to sign with");
    }
    if (!slice_equal(parts[PART_ALGORITHM], slice_of(ALGORITHM))) {
        return fault_set(fault, FAULT_INCOMPLETE_SIGNATURE,
                         "the request must be signed with " ALGORITHM);
    }
    for (enum part part = 0; part < (is_presigned ? PART_COUNT : PART_EXPIRES); part++) {
        if (parts[part].size == 0) {
            return fault_set(fault, FAULT_INCOMPLETE_SIGNATURE, "the signature lacks its %s%s",
                             is_presigned || part == PART_DATE ? PART_PREFIX : "",
                             PART_NAMES[part]);
        }
    }
    return true;
}

static bool parse_time(struct slice text, int64_t *seconds)
{
    char copy[TIME_SIZE] = "";
    struct tm fields = {0};
    if (text.size != TIME_SIZE - 1 || !text_is_made_of(text, "")) {
        return false;
    }
    memcpy(copy, text.data, text.size);
    bool is_valid = strptime(copy, TIME_FORMAT, &fields) == copy + text.size;
    *seconds = timegm(&fields);
    return is_valid;
}

static bool check_time(const struct slice parts[PART_COUNT], bool is_presigned, uint64_t now_us,
                       struct fault *fault)
{
    int64_t signed_at = 0;
    uint64_t lasts = SKEW_SECONDS_MAX;
    if (!parse_time(parts[PART_DATE], &signed_at)) {
        return fault_set(fault, FAULT_INCOMPLETE_SIGNATURE,
                         "X-Amz-Date must be a time such as 20000131T235959Z, not '%s'",
                         text_excerpt(parts[PART_DATE]).text);
    }
    if (is_presigned &&
        (!text_to_number(parts[PART_EXPIRES], &lasts) || lasts > EXPIRY_SECONDS_MAX)) {
        return fault_set(fault, FAULT_INCOMPLETE_SIGNATURE,
                         "X-Amz-Expires must be a number of seconds, up to %" PRIu64,
                         EXPIRY_SECONDS_MAX);
    }

    /* SDKs correct their clocks when they see this code and the first two words. */
    int64_t age = (int64_t)(now_us / US_PER_SECOND) - signed_at;
    if (age > (int64_t)lasts) {
        return fault_set(fault, FAULT_WRONG_SIGNATURE,
                         "Signature expired: it is %" PRId64
                         " s old by the broker's clock, and lasts for %" PRIu64 " s",
                         age, lasts);
    }
    return age >= -SKEW_SECONDS_MAX ||
           fault_set(fault, FAULT_WRONG_SIGNATURE,
                     "Signature not yet current: it is %" PRId64
                     " s ahead of the broker's clock, and may be at most %" PRId64 " s",
                     -age, SKEW_SECONDS_MAX);
}

static bool read_scope(struct signature *signature, struct slice credential, struct fault *fault)
{
    struct slice rest = credential;
    signature->key_id = text_take_until(&rest, '/');
    signature->scope = rest;
    struct slice day = text_take_until(&rest, '/');
    signature->region = text_take_until(&rest, '/');

    if (rest.size == 0) {
        return fault_set(fault, FAULT_INCOMPLETE_SIGNATURE,
                         "the Credential must be KEY/DAY/REGION/" SCOPE_SUFFIX);
    }
    if (day.size != DAY_DIGITS || !slice_starts_with(signature->time, day) ||
        !slice_equal(rest, slice_of(SCOPE_SUFFIX))) {
        return fault_set(fault, FAULT_WRONG_SIGNATURE,
                         "the Credential must be scoped to %.*s/REGION/" SCOPE_SUFFIX ", not '%s'",
                         DAY_DIGITS, signature->time.data, text_excerpt(signature->scope).text);
    }
    return (signature->region.size > 0 && signature->region.size <= REGION_BYTES_MAX &&
            text_is_made_of(signature->region, "-_.")) ||
           fault_set(fault, FAULT_WRONG_SIGNATURE,
                     "a region has 1 to %d letters, digits and - _ . characters; '%s' is none",
                     REGION_BYTES_MAX, text_excerpt(signature->region).text);
}

static bool require_signed(const struct signature *signature, const char *header,
                           struct fault *fault)
{
    for (struct slice rest = signature->signed_headers; rest.size > 0;) {
        if (slice_is_word(text_take_until(&rest, ';'), header)) {
            return true;
        }
    }
    return fault_set(fault, FAULT_INCOMPLETE_SIGNATURE, "the header %s must be signed", header);
}

static bool check_header_count(const struct signature *signature, struct fault *fault)
{
    size_t count = 0;
    for (struct slice rest = signature->signed_headers; rest.size > 0; count++) {
        text_take_until(&rest, ';');
    }
    return count <= SIGNED_HEADERS_MAX ||
           fault_set(fault, FAULT_INCOMPLETE_SIGNATURE, "at most %d headers may be signed",
                     SIGNED_HEADERS_MAX);
}

bool signature_read(struct signature *signature, const struct message *message, uint64_t now_us,
                    struct fault *fault)
{
    struct slice parts[PART_COUNT] = {0};
    struct slice path = {0};
    struct slice query = {0};
    signature->is_presigned = !message->has_header[HEADER_AUTHORIZATION];
    if (!signature->is_presigned) {
        split_header(message, parts);
    } else if (message_split_target(message, &path, &query) &&
               !split_query(query, &signature->decoded, parts)) {
        return fault_no_memory(fault);
    }

    signature->time = parts[PART_DATE];
    signature->signed_headers = parts[PART_SIGNED_HEADERS];
    signature->hex = parts[PART_SIGNATURE];
    return check_parts(parts, signature->is_presigned, fault) &&
           check_time(parts, signature->is_presigned, now_us, fault) &&
           read_scope(signature, parts[PART_CREDENTIAL], fault) &&
           check_header_count(signature, fault) && require_signed(signature, "Host", fault) &&
           (!message->has_header[HEADER_AMZ_TARGET] ||
            require_signed(signature, "X-Amz-Target", fault));
}

void signature_free(struct signature *signature)
{
    buffer_free(&signature->decoded);
    *signature = (struct signature){0};
}

/* The canonical request, which is what the client has signed. */

static void add_line(struct buffer *out, struct slice line)
{
    buffer_append(out, line.data, line.size);
    buffer_append(out, "\n", 1);
}

static void add_encoded(struct buffer *out, struct slice text)
{
    for (size_t i = 0; i < text.size; i++) {
        if (text_is_made_of(slice_at(&text.data[i], 1), "-_.~")) {
            buffer_append(out, &text.data[i], 1);
        } else {
            buffer_format(out, "%%%02X", (unsigned char)text.data[i]);
        }
    }
}

/* Its segments are encoded a second time, and empty ones are left out. */
static void add_path(struct buffer *out, struct slice path)
{
    bool ends_in_slash = path.size == 0 || path.data[path.size - 1] == '/';
    while (path.size > 0) {
        struct slice segment = text_take_until(&path, '/');
        buffer_append(out, "/", segment.size > 0 ? 1 : 0);
        add_encoded(out, segment);
    }
    add_line(out, slice_of(ends_in_slash ? "/" : ""));
}

/* Encodes it in the one way that signers use. If it is malformed, reading the input will say so. */
static void add_recoded(struct buffer *out, struct slice text)
{
    struct buffer decoded = {0};
    add_encoded(out, form_decode(&decoded, text) ? buffer_slice(&decoded) : text);
    out->failed = out->failed || decoded.failed;
    buffer_free(&decoded);
}

static int compare_pairs(const void *a, const void *b)
{
    return slice_compare(*(const struct slice *)a, *(const struct slice *)b);
}

/* While the pairs are sorted, a space divides each, as it sorts before any encoded character. */
static void add_query(struct buffer *out, struct slice query, bool is_presigned)
{
    struct buffer lines = {0};
    struct buffer list = {0};
    while (query.size > 0) {
        struct slice value = text_take_until(&query, '&');
        struct slice name = text_take_until(&value, '=');
        if (name.size + value.size > 0 &&
            !(is_presigned && slice_equal(name, slice_of(PART_PREFIX "Signature")))) {
            add_recoded(&lines, name);
            buffer_append(&lines, " ", 1);
            add_recoded(&lines, value);
            buffer_append(&lines, "\n", 1);
        }
    }
    for (struct slice rest = buffer_slice(&lines); rest.size > 0;) {
        struct slice pair = text_take_until(&rest, '\n');
        buffer_append(&list, &pair, sizeof pair);
    }

    struct slice *pairs = (void *)list.data;
    size_t count = list.size / sizeof *pairs;
    if (count > 1) {
        qsort(pairs, count, sizeof *pairs, compare_pairs);
    }
    for (size_t i = 0; i < count; i++) {
        struct slice name = text_take_until(&pairs[i], ' ');
        buffer_format(out, "%s%.*s=%.*s", i > 0 ? "&" : "", SLICE_ARGS(name), SLICE_ARGS(pairs[i]));
    }
    add_line(out, slice_of(""));

    out->failed = out->failed || lines.failed || list.failed;
    buffer_free(&list);
    buffer_free(&lines);
}

/* Each run of blanks becomes one space. */
static void add_header_value(struct buffer *out, struct slice value)
{
    char *room = buffer_reserve(out, value.size);
    bool follows_blank = false;
    for (size_t i = 0; room != NULL && i < value.size; i++) {
        bool is_blank = value.data[i] == ' ' || value.data[i] == '\t';
        if (!is_blank) {
            out->data[out->size++] = value.data[i];
        } else if (!follows_blank) {
            out->data[out->size++] = ' ';
        }
        follows_blank = is_blank;
    }
}

static void add_header(struct buffer *out, const struct message *message, struct slice name)
{
    struct slice lines = buffer_slice(&message->header_lines);
    struct slice value;
    buffer_append(out, name.data, name.size);
    buffer_append(out, ":", 1);
    for (size_t i = 0; message_take_header(&lines, name, &value); i++) {
        buffer_append(out, ",", i > 0 ? 1 : 0);
        add_header_value(out, value);
    }
    add_line(out, slice_of(""));
}

static void add_request(struct buffer *out, const struct signature *signature,
                        const struct message *message, struct hasher *hasher)
{
    struct slice path = {0};
    struct slice query = {0};
    message_split_target(message, &path, &query);
    add_line(out, slice_of(message_method(message)));
    add_path(out, path);
    add_query(out, query, signature->is_presigned);

    for (struct slice names = signature->signed_headers; names.size > 0;) {
        add_header(out, message, text_take_until(&names, ';'));
    }
    add_line(out, slice_of(""));
    add_line(out, signature->signed_headers);

    /* A header may claim a hash too, but only the body's own counts. */
    struct digest body = hasher_hash(hasher, DIGEST_SHA256, buffer_slice(&message->body));
    buffer_append(out, body.hex, digest_hex(&body).size);
}

struct digest signature_key(const struct signature *signature, struct slice secret,
                            struct hasher *hasher)
{
    struct buffer first = {0};
    struct slice scope = signature->scope;
    buffer_format(&first, "AWS4%.*s", SLICE_ARGS(secret));
    hasher->failed = hasher->failed || first.failed;

    struct digest key = hasher_sign(hasher, buffer_slice(&first), text_take_until(&scope, '/'));
    while (scope.size > 0) {
        key = hasher_sign(hasher, slice_at(key.bytes, key.size), text_take_until(&scope, '/'));
    }
    buffer_free(&first);
    return key;
}

bool signature_verify(const struct signature *signature, const struct message *message,
                      const struct digest *key, struct hasher *hasher, struct fault *fault)
{
    struct buffer text = {0};
    buffer_reserve(&text, message->head_bytes);
    add_request(&text, signature, message, hasher);
    struct digest request = hasher_hash(hasher, DIGEST_SHA256, buffer_slice(&text));

    text.size = 0;
    add_line(&text, slice_of(ALGORITHM));
    add_line(&text, signature->time);
    add_line(&text, signature->scope);
    buffer_append(&text, request.hex, digest_hex(&request).size);
    struct digest expected =
        hasher_sign(hasher, slice_at(key->bytes, key->size), buffer_slice(&text));
    bool lacks_memory = text.failed || hasher->failed;
    buffer_free(&text);

    if (lacks_memory) {
        return fault_no_memory(fault);
    }
    return (signature->hex.size == sizeof expected.hex &&
            CRYPTO_memcmp(signature->hex.data, expected.hex, sizeof expected.hex) == 0) ||
           fault_set(fault, FAULT_WRONG_SIGNATURE,
                     "the signature does not match: the secret access key is not the one that "
                     "'blockq token aws' prints for '%s', or the request was changed on its way",
                     text_excerpt(signature->key_id).text);
}
