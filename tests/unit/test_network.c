/* Addresses, and the TLS settings. */
#include "common/address.h"
#include "common/tls.h"
#include "tests/helpers/check.h"

static void each_form_of_address_is_read_and_written_back(void **state)
{
    (void)state;
    static const struct {
        const char *text;
        const char *host;
        uint16_t port;
        const char *formatted;
    } CASES[] = {
        {"127.0.0.1:0", "127.0.0.1", 0, "127.0.0.1:0"},
        {"queue-1.example:65535", "queue-1.example", 65535, "queue-1.example:65535"},
        {"localhost", "localhost", DEFAULT_PORT, "localhost:7411"},
        {"[::1]:80", "::1", 80, "[::1]:80"},
        {"[::]", "::", DEFAULT_PORT, "[::]:7411"},
        {"2001:db8::7", "2001:db8::7", DEFAULT_PORT, "[2001:db8::7]:7411"},
    };

    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        struct address address;
        struct error error;
        assert_ok(address_parse(CASES[i].text, &address, &error), &error);
        assert_string_equal(address.host, CASES[i].host);
        assert_int_equal(address.port, CASES[i].port);
        assert_string_equal(address_format(&address).text, CASES[i].formatted);
    }
}

static void what_is_wrong_with_an_address_is_named(void **state)
{
    (void)state;
    static const struct {
        const char *text;
        const char *fault;
    } CASES[] = {
        {"", "no host"},
        {":7411", "no host"},
        {"7411", "neither a name nor"},
        {"10.1:80", "neither a name nor"},
        {"256.0.0.1", "neither a name nor"},
        {"two words:1", "neither a name nor"},
        {"a..b", "neither a name nor"},
        {"[localhost]:1", "neither a name nor"},
        {"[::1:80", "neither a name nor"},
        {"host:", "its port"},
        {"host:65536", "its port"},
        {"host:-1", "its port"},
        {"[::1]80", "its port"},
        {"rediss://host:1", "a URL"},
    };

    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        struct address address = {.host = "before"};
        struct error error;
        assert_fails(address_parse(CASES[i].text, &address, &error), &error, STATUS_INVALID,
                     CASES[i].fault);
        assert_string_equal(address.host, "before");
    }
}

static void takes_a_host_up_to_its_limit(void **state)
{
    (void)state;
    char text[HOST_SIZE + 1] = "";
    struct address address;
    struct error error;

    memset(text, 'h', HOST_SIZE - 1);
    assert_ok(address_parse(text, &address, &error), &error);
    assert_string_equal(address.host, text);

    text[HOST_SIZE - 1] = 'h';
    assert_fails(address_parse(text, &address, &error), &error, STATUS_INVALID, "longer than");
    assert_false(address_is_host(text));
}

static void tls_offers_only_modern_protocols_and_ciphers(void **state)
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

static void a_tls_error_gives_the_first_reason_once(void **state)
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
        cmocka_unit_test(each_form_of_address_is_read_and_written_back),
        cmocka_unit_test(what_is_wrong_with_an_address_is_named),
        cmocka_unit_test(takes_a_host_up_to_its_limit),
        cmocka_unit_test(tls_offers_only_modern_protocols_and_ciphers),
        cmocka_unit_test(a_tls_error_gives_the_first_reason_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
