#include "common/address.h"
#include "tests/helpers/check.h"

static void reads_each_form_and_writes_it_back(void **state)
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

static void names_what_is_wrong(void **state)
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

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(reads_each_form_and_writes_it_back),
        cmocka_unit_test(names_what_is_wrong),
        cmocka_unit_test(takes_a_host_up_to_its_limit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
