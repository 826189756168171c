/* Standard base64 with padding and without line breaks (RFC 4648). */
#ifndef COMMON_BASE64_H
#define COMMON_BASE64_H

#include "common/buffer.h"

/* Both append to `out`, and take less than 1 GiB. Check `out->failed` afterwards. */
void base64_encode(struct buffer *out, struct slice bytes);

/* False if the digits are not base64. */
bool base64_decode(struct buffer *out, struct slice digits);

#endif
