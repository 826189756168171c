#include <stdlib.h>

#include "broker/config/config.h"
#include "tests/helpers/scratch.h"

/* The arguments end with NULL. */
static enum status load(struct config *config, const char *const *arguments, struct error *error)
{
    size_t count = 0;
    while (arguments[count] != NULL) {
        count++;
    }
    setenv("XDG_STATE_HOME", "/state", 1);
    return config_load(config, count, arguments, error);
}

static struct config load_valid(const char *const *arguments)
{
    struct config config;
    struct error error;
    assert_ok(load(&config, arguments, &error), &error);
    return config;
}

static void needs_no_settings(void **state)
{
    (void)state;
    struct config config = load_valid((const char *[]){NULL});

    assert_int_equal(config.action, CONFIG_SERVE);
    assert_string_equal(config.data.text, "/state/blockq");
    assert_string_equal(config.listen.host, DEFAULT_HOST);
    assert_int_equal(config.listen.port, DEFAULT_PORT);
    assert_int_equal(config.max_connections, 20000);
    assert_int_equal(config.log.level, LOG_LEVEL_INFO);
    assert_int_equal(config.log.format, LOG_FORMAT_TEXT);
    assert_false(config.plaintext);
}

static void flags_beat_the_file_wherever_they_stand(void **state)
{
    struct path file = scratch_write(*state, "a.conf",
                                     BYTES("listen = filed:1\n"
                                           "max-connections = 5\n"
                                           "plaintext = Yes\n"
                                           "[blockqd]\n"
                                           "log-level = debug\n"
                                           "log-format = JSON\n"));
    const char *arguments[] = {
        "--listen", "flagged:2", "--config", file.text, "--plaintext=false", "--check", NULL,
    };
    struct config config = load_valid(arguments);

    assert_string_equal(address_format(&config.listen).text, "flagged:2");
    assert_false(config.plaintext);
    assert_int_equal(config.action, CONFIG_CHECK);
    assert_int_equal(config.max_connections, 5);
    assert_int_equal(config.log.level, LOG_LEVEL_DEBUG);
    assert_int_equal(config.log.format, LOG_FORMAT_JSON);
}

static void only_paths_in_the_file_start_at_the_file(void **state)
{
    struct path file = scratch_write(*state, "a.conf", BYTES("data = d\ntls-cert = c\n"));
    const char *arguments[] = {"--config", file.text, "--tls-key", "k", NULL};
    struct config config = load_valid(arguments);

    assert_string_equal(config.data.text, scratch_path(*state, "d").text);
    assert_string_equal(config.tls_cert.text, scratch_path(*state, "c").text);
    assert_string_equal(config.tls_key.text, "k");
}

static void a_fault_in_the_file_is_named_with_its_line(void **state)
{
    static const struct {
        const char *content;
        const char *message;
    } CASES[] = {
        {"\ncolour = red", "a.conf:2: unknown key 'colour'; see"},
        {"lisetn = a:1", "a.conf:1: unknown key 'lisetn'; did you mean 'listen'?"},
        {"Max_Connections = 1", "did you mean 'max-connections'?"},
        {"[tls]\n\ndata = d", "a.conf:3: unknown section [tls], begun on line 1"},
        {"data = a\n\ndata = b", "a.conf:3: 'data' is set on line 1 too"},
        {"data =", "a.conf:1: 'data' has no value"},
        {"listen = 7411", "a.conf:1: listen: '7411' is not an address"},
        {"max-connections = 0", "a.conf:1: max-connections: '0' is not a number from 1"},
        {"max-connections = 1000001", "'1000001' is not a number from 1 to 1000000"},
        {"max-memory = 1MiB", "max-memory: '1MiB' is not a size of at least 16MiB"},
        {"max-memory = lots", "'lots' is not a size"},
        {"idle-timeout = 60", "idle-timeout: '60' is not a duration; give a unit"},
        {"idle-timeout = 10ms", "'10ms' is not 0, or from 1s to 3650d"},
        {"max-connections = 20,000", "'20,000' is not a number"},
        {"plaintext = maybe", "a.conf:1: plaintext: 'maybe' is not true or false"},
        {"log-level = loud", "'loud' is not one of error, warn, info and debug"},
        {"log-format = xml", "'xml' is not text or json"},
        {"tls-name = a, host:1", "'host:1' is not a host name"},
        {"tls-name = a b", "put commas between names"},
        {"tls-name = ,", "',' is not a list of names"},
        {"tls-name = a,b,c,d,e,f,g,h,i,j,k,l,m,n,o,p,q,r,s,t,u,v,w,x,y,z,aa,bb,cc,dd,ee,ff,gg",
         "tls-name: it takes at most 32 names"},
    };

    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        struct path file = scratch_write(*state, "a.conf", slice_of(CASES[i].content));
        struct config config;
        struct error error;
        assert_fails(load(&config, (const char *[]){"--config", file.text, NULL}, &error), &error,
                     STATUS_INVALID, CASES[i].message);
    }
}

static void a_fault_in_the_flags_is_named(void **state)
{
    (void)state;
    static const struct {
        const char *arguments[4];
        const char *message;
    } CASES[] = {
        {{"--dta=x"}, "unknown option '--dta'; did you mean '--data'?"},
        {{"serve"}, "unexpected argument 'serve'"},
        {{"--plaintext", "false"}, "unexpected argument 'false'"},
        {{"--data"}, "--data needs a value"},
        {{"--data", ""}, "--data needs a value"},
        {{"--config", "--check"}, "--config needs a value"},
        {{"--data=a", "--data=b"}, "--data is given twice"},
        {{"--listen", "a:b"}, "--listen: 'a:b' is not an address"},
        {{"--tls-cert=c"}, "tls-key is missing"},
        {{"--tls-key=k"}, "tls-cert is missing"},
        {{"--tls-ca=a"}, "needs tls-cert"},
        {{"--plaintext", "--tls-cert=c", "--tls-key=k"}, "plaintext turns TLS off"},
    };

    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        struct config config;
        struct error error;
        assert_fails(load(&config, CASES[i].arguments, &error), &error, STATUS_INVALID,
                     CASES[i].message);
    }
}

static void help_needs_no_valid_settings(void **state)
{
    (void)state;
    struct config config = load_valid((const char *[]){"--listen=:", "--help", "x", NULL});
    assert_int_equal(config.action, CONFIG_HELP);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(needs_no_settings),
        scratch_test(flags_beat_the_file_wherever_they_stand),
        scratch_test(only_paths_in_the_file_start_at_the_file),
        scratch_test(a_fault_in_the_file_is_named_with_its_line),
        cmocka_unit_test(a_fault_in_the_flags_is_named),
        cmocka_unit_test(help_needs_no_valid_settings),
    };
    clearenv();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
