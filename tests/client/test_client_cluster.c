/* Against a mock cluster: redirects, elections, silence, and routing by name. */
#include "common/clock.h"
#include "tests/client/helpers/mock_cluster.h"

/* It has no key, so the library never sends it twice. */
#define PUSH "QUEUE.PUSH q RECORDS x"

#define SHORT_WAIT_MS 10
#define ROUNDS        50

#define HOME_BROKERS 3

static int64_t next_answerer(blockq_client *client)
{
    blockq_reply *reply = NULL;
    assert_succeeds(client, await_outcome(client, &reply));
    int64_t broker = blockq_reply_integer(reply);
    blockq_reply_free(reply);
    return broker;
}

static int64_t answerer_of(blockq_client *client, const char *line)
{
    send_line(client, line);
    return next_answerer(client);
}

static void wait_while_asking(blockq_client *client, struct mock_cluster *cluster, size_t maps)
{
    uint64_t start_ms = clock_uptime_ms();
    while (cluster_maps_given(cluster, 1) + cluster_maps_given(cluster, 2) < maps) {
        assert_int_equal(blockq_client_receive(client, SHORT_WAIT_MS, NULL), BLOCKQ_AGAIN);
        pause_before_deadline(start_ms);
    }
}

static size_t maps_given_by_others(struct mock_cluster *cluster, int leader)
{
    return cluster_maps_given(cluster, (leader + 1) % HOME_BROKERS) +
           cluster_maps_given(cluster, (leader + 2) % HOME_BROKERS);
}

static void what_was_refused_is_resent_even_with_no_time_to_reconnect(void **state)
{
    blockq_client *client = client_of(state);
    struct mock_cluster *cluster = cluster_start(client);
    blockq_client_set_number(client, BLOCKQ_CLIENT_CONNECT_MS, 0);
    blockq_client_set_number(client, BLOCKQ_CLIENT_RECONNECT_MS, 0);
    cluster_point(cluster, client, "1");
    assert_int_equal(answerer_of(client, PUSH), 0);

    cluster_elect(cluster, 2);
    send_line(client, "QUEUE.PUSH q RECORDS y");
    send_line(client, "QUEUE.PUSH q RECORDS z");
    assert_int_equal(next_answerer(client), 2);
    assert_int_equal(next_answerer(client), 2);

    cluster_elect(cluster, NO_LEADER);
    assert_refused(client, call_line(client, PUSH), BLOCKQ_NOTLEADER, "cannot reach the shard 'a'");
    cluster_finish(cluster, "0 " PUSH "\n2 QUEUE.PUSH q RECORDS y\n2 QUEUE.PUSH q RECORDS z\n");
}

static void one_address_is_enough_once_connected(void **state)
{
    blockq_client *client = client_of(state);
    struct mock_cluster *cluster = cluster_start(client);
    assert_int_equal(answerer_of(client, "QUEUE.GET q"), 0);
    blockq_client *copy = blockq_client_copy(client);

    cluster_set_health(cluster, 0, HEALTH_DEAD);
    send_line(client, "QUEUE.GET q");
    wait_while_asking(client, cluster, 2);
    cluster_elect(cluster, 2);
    assert_int_equal(next_answerer(client), 2);
    assert_int_equal(answerer_of(copy, PUSH), 2);
    blockq_client_free(copy);
    cluster_finish(cluster, "0 QUEUE.GET q\n2 QUEUE.GET q\n2 " PUSH "\n");
}

static void a_first_connection_passes_bad_addresses_and_outlasts_an_election(void **state)
{
    blockq_client *client = client_of(state);
    struct mock_cluster *cluster = cluster_start(client);
    cluster_elect(cluster, NO_LEADER);
    cluster_set_health(cluster, 3, HEALTH_DEAD);
    cluster_set_health(cluster, 0, HEALTH_FROZEN);
    cluster_point(cluster, client, "301");

    send_line(client, PUSH);
    assert_int_equal(blockq_client_receive(client, 2500, NULL), BLOCKQ_AGAIN);
    cluster_elect(cluster, 2);
    assert_int_equal(next_answerer(client), 2);
    cluster_finish(cluster, "2 " PUSH "\n");
}

static void a_silent_leader_is_left_only_for_another(void **state)
{
    blockq_client *client = client_of(state);
    struct mock_cluster *cluster = cluster_start(client);
    cluster_set_health(cluster, 0, HEALTH_SLOW);
    send_line(client, PUSH);
    wait_while_asking(client, cluster, 2);
    cluster_set_health(cluster, 0, HEALTH_NORMAL);
    assert_int_equal(next_answerer(client), 0);

    cluster_set_health(cluster, 0, HEALTH_FROZEN);
    cluster_elect(cluster, 2);
    send_line(client, "QUEUE.LEASE q WAIT 600000");
    send_line(client, PUSH);
    assert_int_equal(next_answerer(client), 2);
    assert_refused(client, await_outcome(client, NULL), BLOCKQ_IN_DOUBT, "fell silent");
    cluster_finish(cluster, "0 " PUSH "\n2 QUEUE.LEASE q WAIT 600000\n");
}

static void a_command_that_outlasts_each_leader_is_given_up(void **state)
{
    blockq_client *client = client_of(state);
    struct mock_cluster *cluster = cluster_start(client);
    blockq_client_set_number(client, BLOCKQ_CLIENT_RECONNECT_MS, BLOCKQ_FOREVER);
    for (int broker = 0; broker < HOME_BROKERS; broker++) {
        cluster_set_health(cluster, broker, HEALTH_SLOW);
    }
    send_line(client, "QUEUE.PEEK q COUNT 1000");

    /* A leader is replaced once the client has had to ask the others about it. */
    blockq_status status = BLOCKQ_AGAIN;
    uint64_t start_ms = clock_uptime_ms();
    for (int leader = 0; status == BLOCKQ_AGAIN;) {
        size_t maps = maps_given_by_others(cluster, leader);
        while (status == BLOCKQ_AGAIN && maps_given_by_others(cluster, leader) < maps + 3) {
            status = blockq_client_receive(client, SHORT_WAIT_MS, NULL);
            pause_before_deadline(start_ms);
        }
        leader = (leader + 1) % HOME_BROKERS;
        cluster_elect(cluster, leader);
    }
    assert_refused(client, status, BLOCKQ_UNREACHABLE, "was sent 3 times");
    cluster_finish(cluster, NULL);
}

static void outcomes_keep_their_order_across_shards(void **state)
{
    blockq_client *client = client_of(state);
    struct mock_cluster *cluster = cluster_start(client);
    static const struct {
        const char *line;
        int broker;
    } CASES[] = {
        {"QUEUE.GET b/q", 3}, {"PING", 1},       {"QUEUE.GET q", 0},
        {"ZONE.GET b/", 3},   {"TOKEN.LIST", 0},
    };
    cluster_point(cluster, client, "1");
    for (size_t i = 0; i < ROUNDS * COUNT_OF(CASES); i++) {
        send_line(client, CASES[i % COUNT_OF(CASES)].line);
    }
    for (size_t i = 0; i < ROUNDS * COUNT_OF(CASES); i++) {
        assert_int_equal(next_answerer(client), CASES[i % COUNT_OF(CASES)].broker);
    }

    /* Each connection asks for the map, so they were not made anew for each request. */
    assert_in_range(cluster_maps_given(cluster, 3), 1, ROUNDS / 2);
    cluster_finish(cluster, NULL);
}

static void a_transaction_goes_to_the_shard_of_its_first_name(void **state)
{
    blockq_client *client = client_of(state);
    struct mock_cluster *cluster = cluster_start(client);
    blockq_request *transaction = blockq_transaction_new();
    blockq_transaction_add(transaction, request_of("PING"));
    blockq_transaction_add(transaction, request_of("QUEUE.GET b/q"));
    blockq_transaction_add(transaction, request_of("PING"));
    assert_succeeds(client, blockq_client_call(client, transaction, NULL));
    cluster_finish(cluster, "3 MULTI\n3 PING\n3 QUEUE.GET b/q\n3 PING\n3 EXEC\n");
}

static void a_name_keeps_its_order_when_it_changes_its_shard(void **state)
{
    blockq_client *client = client_of(state);
    struct mock_cluster *cluster = cluster_start(client);
    assert_int_equal(answerer_of(client, "QUEUE.GET q"), 0);

    /* The client hears of the change from shard b, while the first push waits in shard a. */
    cluster_set_health(cluster, 0, HEALTH_SLOW);
    cluster_assign(cluster);
    send_line(client, "QUEUE.GET b/q");
    send_line(client, "QUEUE.PUSH c/q RECORDS 1");
    assert_int_equal(next_answerer(client), 3);
    send_line(client, "QUEUE.PUSH c/q RECORDS 2");
    assert_int_equal(blockq_client_receive(client, SHORT_WAIT_MS, NULL), BLOCKQ_AGAIN);

    cluster_set_health(cluster, 0, HEALTH_NORMAL);
    assert_int_equal(next_answerer(client), 3);
    assert_int_equal(next_answerer(client), 3);
    cluster_finish(cluster, "0 QUEUE.GET q\n3 QUEUE.GET b/q\n"
                            "3 QUEUE.PUSH c/q RECORDS 1\n3 QUEUE.PUSH c/q RECORDS 2\n");
}

static void settings_choose_the_shard_and_allow_a_follower(void **state)
{
    blockq_client *client = client_of(state);
    struct mock_cluster *cluster = cluster_start(client);
    cluster_point(cluster, client, "2");
    blockq_client_set_number(client, BLOCKQ_CLIENT_STALE, 1);
    assert_int_equal(answerer_of(client, "QUEUE.GET q"), 2);
    assert_int_equal(answerer_of(client, PUSH), 0);
    assert_int_equal(answerer_of(client, "QUEUE.STATS q"), 0);
    assert_int_equal(answerer_of(client, "ADMIN.COMPACT"), 0);

    cluster_elect(cluster, NO_LEADER);
    assert_int_equal(answerer_of(client, "QUEUE.GET q"), 2);
    assert_int_equal(answerer_of(client, "PING"), 2);
    blockq_client_set_text(client, BLOCKQ_CLIENT_SHARD, "b");
    assert_int_equal(answerer_of(client, "ADMIN.COMPACT"), 3);
    blockq_client_set_text(client, BLOCKQ_CLIENT_SHARD, "z");
    assert_refused(client, call_line(client, "ADMIN.COMPACT"), BLOCKQ_NOTFOUND, "no shard 'z'");
    cluster_finish(cluster, "2 QUEUE.GET q\n0 " PUSH "\n0 QUEUE.STATS q\n0 ADMIN.COMPACT\n"
                            "2 QUEUE.GET q\n2 PING\n3 ADMIN.COMPACT\n");
}

static void a_command_for_the_named_broker_goes_to_no_other(void **state)
{
    blockq_client *client = client_of(state);
    struct mock_cluster *cluster = cluster_start(client);
    blockq_client_set_number(client, BLOCKQ_CLIENT_CONNECT_MS, 0);
    blockq_client_set_number(client, BLOCKQ_CLIENT_RECONNECT_MS, 0);
    cluster_point(cluster, client, "1");
    assert_int_equal(answerer_of(client, PUSH), 0);

    assert_refused(client, call_line(client, "CLUSTER.COPY"), BLOCKQ_NOTLEADER, "refers to");
    cluster_set_health(cluster, 1, HEALTH_DEAD);
    assert_refused(client, blockq_client_connect(client), BLOCKQ_UNREACHABLE, "cannot connect");
    cluster_finish(cluster, "0 " PUSH "\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        bare_test(what_was_refused_is_resent_even_with_no_time_to_reconnect),
        bare_test(one_address_is_enough_once_connected),
        bare_test(a_first_connection_passes_bad_addresses_and_outlasts_an_election),
        bare_test(a_silent_leader_is_left_only_for_another),
        bare_test(a_command_that_outlasts_each_leader_is_given_up),
        bare_test(outcomes_keep_their_order_across_shards),
        bare_test(a_transaction_goes_to_the_shard_of_its_first_name),
        bare_test(a_name_keeps_its_order_when_it_changes_its_shard),
        bare_test(settings_choose_the_shard_and_allow_a_follower),
        bare_test(a_command_for_the_named_broker_goes_to_no_other),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
