#include "common/tls.h"
#include "tests/helpers/check.h"

static void offers_only_modern_protocols_and_ciphers(void **state)
{
    (void)state;
    struct error error;
    SSL_CTX *context = tls_context_new(TLS_client_method(), &error);
    assert_non_null(context);
    assert_int_equal(SSL_CTX_get_min_proto_version(context), TLS1_2_VERSION);

    STACK_OF(SSL_CIPHER) *ciphers = SSL_CTX_get_ciphers(context);
    assert_string_equal(SSL_CIPHER_get_name(sk_SSL_CIPHER_value(ciphers, 0)),
                        "TLS_AES_128_GCM_SHA256");
    for (int i = 0; i < sk_SSL_CIPHER_num(ciphers); i++) {
        const SSL_CIPHER *cipher = sk_SSL_CIPHER_value(ciphers, i);
        int exchange = SSL_CIPHER_get_kx_nid(cipher);
        assert_true(SSL_CIPHER_is_aead(cipher));
        assert_true(exchange == NID_kx_ecdhe || exchange == NID_kx_any);
    }
    SSL_CTX_free(context);
}

static void an_error_gives_the_first_reason_once(void **state)
{
    (void)state;
    struct error error;
    assert_null(BIO_new_file("", "r"));

    assert_fails(tls_error(&error, STATUS_INVALID, "step %d", 1), &error, STATUS_INVALID,
                 "step 1: No such file");
    tls_error(&error, STATUS_IOERR, "step 2");
    assert_string_equal(error.message, "step 2");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(offers_only_modern_protocols_and_ciphers),
        cmocka_unit_test(an_error_gives_the_first_reason_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
