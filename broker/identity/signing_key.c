#include "broker/identity/signing_key.h"

#include <openssl/hmac.h>
#include <openssl/rand.h>
#include <openssl/sha.h>

#include "common/disk.h"
#include "common/paths.h"
#include "common/text.h"
#include "common/text_file.h"
#include "common/tls.h"

#define KEY_FILE_BYTES_MAX 4096
#define KEY_DIGITS         ((size_t)2 * SIGNING_KEY_BYTES)

static bool parse(struct slice text, struct signing_key *key)
{
    char digits[KEY_DIGITS + 1] = "";
    size_t size = 0;
    if (text.size != KEY_DIGITS) {
        return false;
    }
    memcpy(digits, text.data, text.size);
    return OPENSSL_hexstr2buf_ex(key->bytes, sizeof key->bytes, &size, digits, '\0') == 1 &&
           size == sizeof key->bytes;
}

static enum status read_key(struct signing_key *key, const char *folder, struct error *error)
{
    struct path path;
    struct buffer content = {0};
    enum status status = path_join(&path, folder, SIGNING_KEY_NAME, error);
    if (status == STATUS_OK) {
        status = text_file_read(path.text, KEY_FILE_BYTES_MAX, &content, error);
    }

    key->exists = status == STATUS_OK && parse(text_file_trim(buffer_slice(&content)), key);
    buffer_free(&content);
    if (status == STATUS_OK && !key->exists) {
        return error_set(error, STATUS_INVALID,
                         "%s must hold %zu hex digits; put a copy of it back, or remove it and "
                         "give every SQS client a new secret from 'blockq token aws'",
                         path.text, KEY_DIGITS);
    }
    return status == STATUS_NOTFOUND ? STATUS_OK : status;
}

enum status signing_key_open(struct signing_key *key, const struct config *config,
                             struct error *error)
{
    if (read_key(key, config->data.text, error) != STATUS_OK) {
        return error->status;
    }
    if (!key->exists && !config->read_only && !config_is_clustered(config) &&
        (signing_key_generate(key, error) != STATUS_OK ||
         signing_key_write(key, config->data.text, error) != STATUS_OK)) {
        log_warn(&config->log, "SQS clients cannot log in until a restart: %s", error->message);
        key->exists = false;
    }
    return STATUS_OK;
}

enum status signing_key_generate(struct signing_key *key, struct error *error)
{
    key->exists = RAND_priv_bytes(key->bytes, sizeof key->bytes) == 1;
    return key->exists ? STATUS_OK : tls_error(error, STATUS_IOERR, "cannot get random bytes");
}

enum status signing_key_write(const struct signing_key *key, const char *folder,
                              struct error *error)
{
    struct path path;
    char line[KEY_DIGITS + 1];
    text_to_hex(slice_at(key->bytes, sizeof key->bytes), line);
    line[KEY_DIGITS] = '\n';
    if (path_join(&path, folder, SIGNING_KEY_NAME, error) != STATUS_OK) {
        return error->status;
    }
    return disk_replace_file(path.text, slice_at(line, sizeof line), error);
}

bool signing_key_derive(const struct signing_key *key, struct slice token_hash,
                        char secret[ACCESS_SECRET_SIZE])
{
    unsigned char bytes[SHA256_DIGEST_LENGTH];
    if (HMAC(EVP_sha256(), key->bytes, sizeof key->bytes, (const unsigned char *)token_hash.data,
             token_hash.size, bytes, NULL) == NULL) {
        return false;
    }
    text_to_hex(slice_at(bytes, sizeof bytes), secret);
    secret[ACCESS_SECRET_SIZE - 1] = '\0';
    return true;
}
