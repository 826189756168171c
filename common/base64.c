#include "common/base64.h"

#include <openssl/evp.h>

#define GROUP_BYTES  3
#define GROUP_DIGITS 4
#define PADDING_MAX  2

void base64_encode(struct buffer *out, struct slice bytes)
{
    /* OpenSSL adds a NUL. */
    char *room = buffer_reserve(out, (bytes.size / GROUP_BYTES + 1) * GROUP_DIGITS + 1);
    if (room != NULL) {
        out->size += (size_t)EVP_EncodeBlock((unsigned char *)room,
                                             (const unsigned char *)bytes.data, (int)bytes.size);
    }
}

bool base64_decode(struct buffer *out, struct slice digits)
{
    char *room = buffer_reserve(out, digits.size);
    if (room == NULL || digits.size == 0) {
        return true;
    }

    const char *first_pad = memchr(digits.data, '=', digits.size);
    size_t padding = first_pad == NULL ? 0 : (size_t)(digits.data + digits.size - first_pad);
    if (digits.size % GROUP_DIGITS != 0 || padding > PADDING_MAX ||
        (padding > 0 && digits.data[digits.size - 1] != '=')) {
        return false;
    }

    /* OpenSSL decodes padding as zeros, and trims blanks, which a short result gives away. */
    int size = EVP_DecodeBlock((unsigned char *)room, (const unsigned char *)digits.data,
                               (int)digits.size);
    if (size != (int)(digits.size / GROUP_DIGITS * GROUP_BYTES)) {
        return false;
    }
    out->size += (size_t)size - padding;
    return true;
}
