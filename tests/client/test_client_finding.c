/* How the client finds its broker, and what makes it trust one. */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/address.h"
#include "tests/client/helpers/mock.h"

static void set(const struct fixture *fixture, blockq_client_text setting, const char *text)
{
    assert_succeeds(fixture->client, blockq_client_set_text(fixture->client, setting, text));
}

static blockq_status connect_anew(blockq_client *client)
{
    blockq_client_reset(client);
    blockq_client_set_number(client, BLOCKQ_CLIENT_CONNECT_MS, 0);
    blockq_client_set_number(client, BLOCKQ_CLIENT_RECONNECT_MS, 0);
    return blockq_client_connect(client);
}

static struct address_text broker_address(const struct fixture *fixture, const char *host)
{
    struct buffer config = scratch_read(&fixture->data, CLIENT_CONFIG_NAME);
    const char *port = strstr(config.data, "127.0.0.1:") + strlen("127.0.0.1:");
    struct address_text address;
    snprintf(address.text, sizeof address.text, "%s:%lu", host, strtoul(port, NULL, 10));
    buffer_free(&config);
    return address;
}

static void without_a_broker_the_message_names_the_file(void **state)
{
    struct fixture *fixture = *state;
    blockq_client *client = fixture->client;
    assert_refused(client, connect_anew(client), BLOCKQ_UNREACHABLE, "blockq/client.conf");
}

static void a_bad_setting_is_named(void **state)
{
    struct fixture *fixture = *state;
    blockq_client *client = fixture->client;
    static const struct {
        const char *lines;
        const char *words;
    } CASES[] = {
        {"\ntoken = secret\n", "my.conf:2: unknown key 'token'"},
        {"[broker]\nca = x\n", "no sections"},
        {"plaintext = maybe\n", "plaintext must be 1 or 0, not 'maybe'"},
        {"token-file = absent\n", "/absent: No such file"},
        {"token-file = my.conf\n\nca = x\n", "my.conf holds no token"},
        {"ca = my.conf\n", "cannot load the CA"},
    };
    int fd = mock_socket(client);
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        struct path path = scratch_write(&fixture->folder, "my.conf", slice_of(CASES[i].lines));
        set(fixture, BLOCKQ_CLIENT_CONFIG, path.text);
        assert_refused(client, connect_anew(client), BLOCKQ_CONFIG, CASES[i].words);
    }
    close(fd);

    set(fixture, BLOCKQ_CLIENT_ADDRESS, "redis://localhost");
    assert_refused(client, connect_anew(client), BLOCKQ_CONFIG, "is not an address");
    set(fixture, BLOCKQ_CLIENT_ADDRESS, "localhost:1,,localhost:2");
    assert_refused(client, connect_anew(client), BLOCKQ_CONFIG, "it has no host");
    assert_refused(client, blockq_client_set_number(client, BLOCKQ_CLIENT_TIMEOUT_MS, 0),
                   BLOCKQ_INVALID, "must be from 1");
    assert_refused(client, blockq_client_set_text(client, (blockq_client_text)99, "x"),
                   BLOCKQ_INVALID, "no setting number 99");
}

static void settings_beat_variables_which_beat_the_file(void **state)
{
    struct fixture *fixture = *state;
    blockq_client *client = fixture->client;
    assert_succeeds(client, connect_anew(client));

    setenv("BLOCKQ_TOKEN", "not the broker's token", 1);
    assert_refused(client, connect_anew(client), BLOCKQ_WRONGPASS, "cannot log in");

    set(fixture, BLOCKQ_CLIENT_TOKEN_FILE, scratch_path(&fixture->data, "admin.token").text);
    assert_succeeds(client, connect_anew(client));
}

static void an_isolated_client_has_only_what_its_program_set(void **state)
{
    struct fixture *fixture = *state;
    blockq_client *client = fixture->client;
    setenv("BLOCKQ_PLAINTEXT", "maybe", 1);
    setenv("BLOCKQ_SERVER_NAME", "other.example", 1);
    assert_succeeds(client, blockq_client_set_number(client, BLOCKQ_CLIENT_ISOLATED, 1));
    set(fixture, BLOCKQ_CLIENT_ADDRESS, broker_address(fixture, "127.0.0.1").text);
    set(fixture, BLOCKQ_CLIENT_CA, scratch_path(&fixture->data, "tls/ca.pem").text);
    assert_refused(client, connect_anew(client), BLOCKQ_NOAUTH, "there is no token");

    set(fixture, BLOCKQ_CLIENT_CONFIG, scratch_path(&fixture->data, CLIENT_CONFIG_NAME).text);
    assert_succeeds(client, connect_anew(client));
}

static void a_named_file_has_paths_that_start_at_itself(void **state)
{
    struct fixture *fixture = *state;
    struct buffer lines = {0};
    buffer_format(&lines,
                  "\xEF\xBB\xBF"
                  "address = %s\r\nca = blockq/tls/ca.pem\r\ntoken-file = blockq/admin.token",
                  broker_address(fixture, "localhost").text);
    setenv("BLOCKQ_CONFIG", scratch_write(&fixture->folder, "my.conf", buffer_slice(&lines)).text,
           1);
    buffer_free(&lines);
    unlink(scratch_path(&fixture->data, CLIENT_CONFIG_NAME).text);

    assert_succeeds(fixture->client, connect_anew(fixture->client));
}

static void the_default_token_goes_to_its_own_broker_alone(void **state)
{
    struct fixture *fixture = *state;
    blockq_client *client = fixture->client;
    set(fixture, BLOCKQ_CLIENT_ADDRESS, broker_address(fixture, "127.0.0.1").text);
    assert_succeeds(client, connect_anew(client));

    struct buffer list = {0};
    buffer_format(&list, "%s,127.0.0.2", broker_address(fixture, "127.0.0.1").text);
    set(fixture, BLOCKQ_CLIENT_ADDRESS, list.data);
    buffer_free(&list);
    assert_refused(client, connect_anew(client), BLOCKQ_TLS, "cannot verify");

    struct mock *mock = mock_start(client, NULL, 0);
    set(fixture, BLOCKQ_CLIENT_TOKEN, NULL);
    assert_refused(client, connect_anew(client), BLOCKQ_NOAUTH, "BLOCKQ_TOKEN_FILE");
    mock_finish(mock, "");
}

static void the_chain_and_the_name_are_verified(void **state)
{
    struct fixture *fixture = *state;
    blockq_client *client = fixture->client;
    set(fixture, BLOCKQ_CLIENT_SERVER_NAME, "other.example");
    assert_refused(client, connect_anew(client), BLOCKQ_TLS, "hostname mismatch");
    set(fixture, BLOCKQ_CLIENT_SERVER_NAME, "127.0.0.99");
    assert_refused(client, connect_anew(client), BLOCKQ_TLS, "IP address mismatch");
    set(fixture, BLOCKQ_CLIENT_SERVER_NAME, "localhost");
    assert_succeeds(client, connect_anew(client));

    /* A file without a CA leaves the system's roots, which know the broker only when told to. */
    struct slice lines = BYTES("token-file = blockq/admin.token\n");
    set(fixture, BLOCKQ_CLIENT_CONFIG, scratch_write(&fixture->folder, "my.conf", lines).text);
    set(fixture, BLOCKQ_CLIENT_ADDRESS, broker_address(fixture, "127.0.0.1").text);
    assert_refused(client, connect_anew(client), BLOCKQ_TLS, "cannot verify the certificate");
    setenv("SSL_CERT_FILE", scratch_path(&fixture->data, "tls/ca.pem").text, 1);
    assert_succeeds(client, connect_anew(client));
}

static void plaintext_is_used_only_where_it_was_asked_for(void **state)
{
    struct fixture *fixture = *state;
    blockq_client *client = fixture->client;
    fixture_start_broker(fixture, "--plaintext");
    assert_succeeds(client, connect_anew(client));

    setenv("BLOCKQ_PLAINTEXT", "0", 1);
    assert_int_not_equal(connect_anew(client), BLOCKQ_OK);
    unsetenv("BLOCKQ_PLAINTEXT");

    /* This file allows plaintext, but not to the address that is set. */
    struct slice lines = BYTES("plaintext = 1\ntoken-file = blockq/admin.token\n");
    set(fixture, BLOCKQ_CLIENT_CONFIG, scratch_write(&fixture->folder, "my.conf", lines).text);
    set(fixture, BLOCKQ_CLIENT_ADDRESS, broker_address(fixture, "127.0.0.1").text);
    assert_int_not_equal(connect_anew(client), BLOCKQ_OK);
    setenv("BLOCKQ_PLAINTEXT", "1", 1);
    assert_succeeds(client, connect_anew(client));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        bare_test(without_a_broker_the_message_names_the_file),
        bare_test(a_bad_setting_is_named),
        broker_test(settings_beat_variables_which_beat_the_file),
        broker_test(an_isolated_client_has_only_what_its_program_set),
        broker_test(a_named_file_has_paths_that_start_at_itself),
        broker_test(the_default_token_goes_to_its_own_broker_alone),
        broker_test(the_chain_and_the_name_are_verified),
        bare_test(plaintext_is_used_only_where_it_was_asked_for),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
