/* AWS Signature Version 4, in the Authorization header or in the query of a presigned URL. */
#ifndef BROKER_HTTP_SQS_SIGNATURE_H
#define BROKER_HTTP_SQS_SIGNATURE_H

#include "broker/http/exchange/message.h"
#include "broker/http/sqs/digest.h"
#include "broker/http/sqs/fault.h"

#define SIGNATURE_SCHEME_PREFIX "AWS4-"
#define REGION_BYTES_MAX        64

/* Start it zeroed. It points into the message, and into its own buffer. */
struct signature {
    struct slice key_id;
    struct slice scope; /* DAY/REGION/sqs/aws4_request */
    struct slice region;
    struct slice time;
    struct slice signed_headers;
    struct slice hex;
    bool is_presigned;
    struct buffer decoded;
};

/* Checks all that needs neither the secret nor the body. The message's head must be in. */
bool signature_read(struct signature *signature, const struct message *message, uint64_t now_us,
                    struct fault *fault);

/* The key that a secret access key has in the signature's scope. */
struct digest signature_key(const struct signature *signature, struct slice secret,
                            struct hasher *hasher);

/* For a whole message. */
bool signature_verify(const struct signature *signature, const struct message *message,
                      const struct digest *key, struct hasher *hasher, struct fault *fault);

void signature_free(struct signature *signature);

#endif
