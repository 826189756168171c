#include <unistd.h>

#include "broker/identity/identity.h"
#include "tests/helpers/scratch.h"

static struct config config_for(const struct path *folder, const char *host)
{
    struct config config = {.data = *folder, .log = {.level = LOG_LEVEL_ERROR}};
    snprintf(config.listen.host, sizeof config.listen.host, "%s", host);
    return config;
}

/* All that a start does to the identity files. */
static enum status start(const struct config *config, struct error *error)
{
    struct identity identity = {0};
    bool started = identity_configure(&identity, config, error) == STATUS_OK &&
                   identity_open(&identity, config, error) == STATUS_OK &&
                   identity_publish(&identity, config, 1234, error) == STATUS_OK;
    identity_free(&identity);
    return started ? STATUS_OK : error->status;
}

static void start_on(const struct path *folder, const char *host)
{
    struct config config = config_for(folder, host);
    struct error error;
    assert_ok(start(&config, &error), &error);
}

static struct credential read_pair(const struct path *folder, const char *certificate,
                                   const char *key)
{
    struct credential pair = {0};
    struct error error;
    assert_ok(credential_read(&pair, scratch_path(folder, certificate).text,
                              scratch_path(folder, key).text, &error),
              &error);
    return pair;
}

static void assert_serves(const struct path *folder, const char *host)
{
    struct credential server = read_pair(folder, "tls/server.pem", "tls/server.pem");
    struct error error;
    assert_ok(credential_verify(&server, scratch_path(folder, "tls/ca.pem").text, &error), &error);
    assert_true(credential_covers(&server, host));
    assert_true(certificate_lasts(server.certificate, 365));
    credential_free(&server);
}

/* Frees the earlier content. */
static void assert_unchanged(const struct path *folder, const char *name, struct buffer *earlier)
{
    struct buffer now = scratch_read(folder, name);
    assert_slice_equal(buffer_slice(&now), buffer_slice(earlier));
    buffer_free(&now);
    buffer_free(earlier);
}

static void assert_client_config_has(const struct path *folder, const char *words)
{
    struct buffer text = scratch_read(folder, CLIENT_CONFIG_NAME);
    assert_contains(text.data, words);
    buffer_free(&text);
}

/* Writes a certificate and its key to one file, under the folder's CA. */
static struct path issue(const struct path *folder, const char *name, int days)
{
    struct config config = config_for(folder, "127.0.0.1");
    struct hosts hosts;
    hosts_list(&hosts, &config);
    struct path path = scratch_path(folder, name);
    struct credential authority = read_pair(folder, "tls/ca.pem", "tls/ca.key");
    struct credential server = {0};
    struct error error;

    assert_ok(authority_issue(&authority, &hosts, days, &server, &error), &error);
    assert_ok(credential_write(path.text, server.certificate, server.key, &error), &error);
    credential_free(&server);
    credential_free(&authority);
    return path;
}

static void remove_file(const struct path *folder, const char *name)
{
    assert_int_equal(unlink(scratch_path(folder, name).text), 0);
}

static void a_second_start_keeps_certificate_and_token(void **state)
{
    start_on(*state, "127.0.0.1");
    struct buffer server = scratch_read(*state, "tls/server.pem");
    struct buffer token = scratch_read(*state, "admin.token");

    start_on(*state, "localhost");
    assert_unchanged(*state, "tls/server.pem", &server);
    assert_unchanged(*state, "admin.token", &token);
    assert_serves(*state, "::1");
}

static void a_new_address_is_covered_under_the_same_ca(void **state)
{
    static const char *const HOSTS[] = {"queue.example", "192.0.2.7", "2001:db8::7"};
    start_on(*state, "127.0.0.1");
    struct buffer ca = scratch_read(*state, "tls/ca.pem");

    for (size_t i = 0; i < COUNT_OF(HOSTS); i++) {
        start_on(*state, HOSTS[i]);
        assert_serves(*state, HOSTS[i]);
        assert_serves(*state, "localhost");
    }
    assert_unchanged(*state, "tls/ca.pem", &ca);
}

static void a_wildcard_covers_the_machine_and_publishes_loopback(void **state)
{
    char machine[HOST_SIZE] = "";
    assert_int_equal(gethostname(machine, sizeof machine - 1), 0);

    start_on(*state, "0.0.0.0");
    assert_serves(*state, address_is_host(machine) ? machine : "localhost");
    assert_client_config_has(*state, "address = 127.0.0.1:1234\n");

    start_on(*state, "::");
    assert_client_config_has(*state, "address = [::1]:1234\n");
}

static void a_name_of_the_operators_is_covered_and_published(void **state)
{
    struct config config = config_for(*state, "127.0.0.1");
    config.tls_names = (struct tls_names){.count = 1, .names = {"queue.example"}};
    struct error error;
    assert_ok(start(&config, &error), &error);

    assert_serves(*state, "queue.example");
    assert_client_config_has(*state, "server-name = queue.example\n");
}

static void an_old_or_damaged_certificate_is_reissued(void **state)
{
    start_on(*state, "127.0.0.1");
    struct buffer ca = scratch_read(*state, "tls/ca.pem");

    issue(*state, "tls/server.pem", 300);
    start_on(*state, "127.0.0.1");
    assert_serves(*state, "127.0.0.1");

    scratch_write(*state, "tls/server.pem", BYTES("-----BEGIN CERTIFICATE-----\n"));
    start_on(*state, "127.0.0.1");
    assert_serves(*state, "127.0.0.1");
    assert_unchanged(*state, "tls/ca.pem", &ca);
}

static void a_first_start_cut_at_any_file_is_finished_by_the_next(void **state)
{
    static const char *const WRITTEN_IN_ORDER[] = {
        "tls/ca.key", "tls/ca.pem", "tls/server.pem", "admin.token", "client.conf",
    };
    start_on(*state, "127.0.0.1");

    for (size_t cut = 0; cut < COUNT_OF(WRITTEN_IN_ORDER); cut++) {
        for (size_t i = cut; i < COUNT_OF(WRITTEN_IN_ORDER); i++) {
            remove_file(*state, WRITTEN_IN_ORDER[i]);
        }
        struct path partial;
        snprintf(partial.text, sizeof partial.text, "%s.partial", WRITTEN_IN_ORDER[cut]);
        scratch_write(*state, partial.text, BYTES("-----BEG"));

        start_on(*state, "127.0.0.1");
        assert_serves(*state, "127.0.0.1");
        assert_client_config_has(*state, "admin.token\n");
        assert_int_equal(access(scratch_path(*state, partial.text).text, F_OK), -1);
    }
}

static void a_ca_that_clients_may_trust_is_never_replaced(void **state)
{
    struct config config = config_for(*state, "queue.example");
    struct error error;
    start_on(*state, "127.0.0.1");

    remove_file(*state, "tls/ca.key");
    start_on(*state, "127.0.0.1");
    assert_fails(start(&config, &error), &error, STATUS_NOTFOUND, "ca.key: No such file");

    remove_file(*state, "tls/ca.pem");
    assert_fails(start(&config, &error), &error, STATUS_CORRUPT, "ca.pem is missing");
}

static void an_own_certificate_must_be_in_date(void **state)
{
    start_on(*state, "127.0.0.1");
    struct config config = config_for(*state, "127.0.0.1");
    config.tls_cert = issue(*state, "own.pem", -1);
    config.tls_key = config.tls_cert;

    struct error error;
    assert_fails(start(&config, &error), &error, STATUS_INVALID, "own.pem has expired");
}

static void a_token_of_the_operators_is_trimmed_and_checked(void **state)
{
    struct config config = config_for(*state, "127.0.0.1");
    struct identity identity = {0};
    struct error error;

    scratch_write(*state, "admin.token", BYTES("\xEF\xBB\xBF sixteen-letters! \r\n"));
    assert_ok(identity_open(&identity, &config, &error), &error);
    assert_string_equal(identity.token.text, "sixteen-letters!");
    identity_free(&identity);

    static const char *const REFUSED[] = {"", "\n", "fifteen-letters", "sixteen-letters!\nmore"};
    for (size_t i = 0; i < COUNT_OF(REFUSED); i++) {
        scratch_write(*state, "admin.token", slice_of(REFUSED[i]));
        assert_fails(start(&config, &error), &error, STATUS_INVALID,
                     "admin.token must hold 16 to 256");
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(a_second_start_keeps_certificate_and_token),
        scratch_test(a_new_address_is_covered_under_the_same_ca),
        scratch_test(a_wildcard_covers_the_machine_and_publishes_loopback),
        scratch_test(a_name_of_the_operators_is_covered_and_published),
        scratch_test(an_old_or_damaged_certificate_is_reissued),
        scratch_test(a_first_start_cut_at_any_file_is_finished_by_the_next),
        scratch_test(a_ca_that_clients_may_trust_is_never_replaced),
        scratch_test(an_own_certificate_must_be_in_date),
        scratch_test(a_token_of_the_operators_is_trimmed_and_checked),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
