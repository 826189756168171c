#include "tests/client/helpers/mock_cluster.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/resp.h"
#include "tests/client/helpers/mock.h"

#define SESSIONS_MAX 32
#define READ_BYTES   4096
#define POLL_MS      2
#define SHARD_B      3

struct session {
    int fd; /* -1 if the place is free */
    int broker;
    bool is_stale;
    bool is_refused;
    struct buffer input;
};

struct mock_cluster {
    pthread_t thread;
    pthread_mutex_t lock;
    atomic_bool is_finishing;

    int listeners[CLUSTER_BROKERS];
    struct address_text addresses[CLUSTER_BROKERS];
    enum health healths[CLUSTER_BROKERS];
    size_t maps_given[CLUSTER_BROKERS];
    int leader;
    bool is_assigned;
    struct session sessions[SESSIONS_MAX];
    struct buffer transcript;
};

static void write_address(const struct mock_cluster *cluster, int broker, struct buffer *out)
{
    if (broker == NO_LEADER) {
        resp_write_null(out, RESP_3);
    } else {
        resp_write_text(out, cluster->addresses[broker].text);
    }
}

static void write_hello(const struct mock_cluster *cluster, int broker, struct buffer *out)
{
    int leader = broker == SHARD_B ? SHARD_B : cluster->leader;
    buffer_format(out, "%%4\r\n+server\r\n+blockq\r\n+shard\r\n+%s\r\n+role\r\n+%s\r\n+leader\r\n",
                  broker == SHARD_B ? "b" : "a", broker == leader ? "master" : "replica");
    write_address(cluster, leader, out);
}

static void write_map(const struct mock_cluster *cluster, int broker, struct buffer *out)
{
    static const char *const ZONES[][2] = {{"", "a"}, {"b/", "b"}, {"c/", "b"}};
    size_t zones = COUNT_OF(ZONES) - (cluster->is_assigned ? 0 : 1);
    buffer_format(out, "%%4\r\n+shard\r\n+%s\r\n+home\r\n+a\r\n+zones\r\n*%zu\r\n",
                  broker == SHARD_B ? "b" : "a", zones);
    for (size_t i = 0; i < zones; i++) {
        buffer_format(out, "%%2\r\n+prefix\r\n+%s\r\n+shard\r\n+%s\r\n", ZONES[i][0], ZONES[i][1]);
    }
    buffer_format(out, "+shards\r\n*2\r\n%%3\r\n+name\r\n+a\r\n+brokers\r\n*3\r\n");
    for (int i = 0; i < SHARD_B; i++) {
        write_address(cluster, i, out);
    }
    resp_write_text(out, "leader");
    write_address(cluster, cluster->leader, out);
    buffer_format(out, "%%3\r\n+name\r\n+b\r\n+brokers\r\n*1\r\n+%s\r\n+leader\r\n+%s\r\n",
                  cluster->addresses[SHARD_B].text, cluster->addresses[SHARD_B].text);
}

static bool starts_with(const char *line, const char *start)
{
    return slice_starts_with(slice_of(line), slice_of(start));
}

static int broker_for(const struct mock_cluster *cluster, const struct session *session,
                      const char *line)
{
    if (starts_with(line, "PING") || starts_with(line, "MULTI") || starts_with(line, "EXEC")) {
        return session->broker;
    }
    if (strstr(line, " b/") != NULL || (cluster->is_assigned && strstr(line, " c/") != NULL) ||
        (starts_with(line, "ADMIN") && session->broker == SHARD_B)) {
        return SHARD_B;
    }
    return session->is_stale && starts_with(line, "QUEUE.GET") ? session->broker : cluster->leader;
}

static void run(struct mock_cluster *cluster, struct session *session, const char *line,
                struct buffer *out)
{
    int broker = broker_for(cluster, session, line);
    if (broker == session->broker) {
        buffer_format(&cluster->transcript, "%d %s", broker, line);
        resp_write_integer(out, (uint64_t)broker);
        return;
    }
    buffer_format(out, "-NOTLEADER %s\r\n",
                  broker == NO_LEADER ? "there is no leader" : cluster->addresses[broker].text);
    session->is_refused = true;
}

/* False if the request has to wait. */
static bool answer(struct mock_cluster *cluster, struct session *session, const char *line,
                   struct buffer *out)
{
    if (starts_with(line, "HELLO")) {
        write_hello(cluster, session->broker, out);
    } else if (starts_with(line, "CLUSTER.MAP")) {
        cluster->maps_given[session->broker]++;
        write_map(cluster, session->broker, out);
    } else if (starts_with(line, "CLUSTER.STALE 1")) {
        session->is_stale = true;
        resp_write_simple(out, "OK");
    } else if (cluster->healths[session->broker] == HEALTH_SLOW) {
        return false;
    } else {
        run(cluster, session, line, out);
    }
    return true;
}

static void end_session(struct session *session)
{
    close(session->fd);
    buffer_free(&session->input);
    *session = (struct session){.fd = -1};
}

static void serve_session(struct mock_cluster *cluster, struct session *session)
{
    ssize_t count =
        recv(session->fd, buffer_reserve(&session->input, READ_BYTES), READ_BYTES, MSG_DONTWAIT);
    session->input.size += count > 0 ? (size_t)count : 0;

    struct buffer line = {0};
    struct buffer out = {0};
    size_t size = 0;
    while (!session->is_refused && (size = mock_parse(buffer_slice(&session->input), &line)) > 0 &&
           answer(cluster, session, line.data, &out)) {
        buffer_consume(&session->input, size);
    }
    send(session->fd, out.data, out.size, MSG_NOSIGNAL);
    buffer_free(&out);
    buffer_free(&line);
    if (count == 0 || session->is_refused) {
        end_session(session);
    }
}

static void accept_session(struct mock_cluster *cluster, struct session *session)
{
    for (int broker = 0; broker < CLUSTER_BROKERS && session->fd < 0; broker++) {
        session->fd = accept4(cluster->listeners[broker], NULL, NULL, SOCK_CLOEXEC);
        session->broker = broker;
    }
}

static void *serve(void *argument)
{
    struct mock_cluster *cluster = argument;
    while (!cluster->is_finishing) {
        pthread_mutex_lock(&cluster->lock);
        for (struct session *session = cluster->sessions;
             session < cluster->sessions + SESSIONS_MAX; session++) {
            accept_session(cluster, session);
            if (session->fd >= 0 && cluster->healths[session->broker] != HEALTH_FROZEN) {
                serve_session(cluster, session);
            }
        }
        pthread_mutex_unlock(&cluster->lock);
        poll(NULL, 0, POLL_MS);
    }
    return NULL;
}

struct mock_cluster *cluster_start(blockq_client *client)
{
    struct mock_cluster *cluster = calloc(1, sizeof *cluster);
    pthread_mutex_init(&cluster->lock, NULL);
    buffer_format(&cluster->transcript, "%s", "");
    for (int broker = 0; broker < CLUSTER_BROKERS; broker++) {
        cluster->listeners[broker] = mock_bind(&cluster->addresses[broker]);
        assert_int_equal(listen(cluster->listeners[broker], SESSIONS_MAX), 0);
    }
    for (size_t i = 0; i < SESSIONS_MAX; i++) {
        cluster->sessions[i].fd = -1;
    }
    assert_int_equal(pthread_create(&cluster->thread, NULL, serve, cluster), 0);

    assert_succeeds(client, blockq_client_set_number(client, BLOCKQ_CLIENT_PLAINTEXT, 1));
    assert_succeeds(client, blockq_client_set_text(client, BLOCKQ_CLIENT_TOKEN, "mock"));
    cluster_point(cluster, client, "0");
    return cluster;
}

void cluster_point(const struct mock_cluster *cluster, blockq_client *client, const char *brokers)
{
    struct buffer list = {0};
    for (const char *digit = brokers; *digit != '\0'; digit++) {
        buffer_format(&list, "%s%s", digit == brokers ? "" : ", ",
                      cluster->addresses[*digit - '0'].text);
    }
    assert_succeeds(client, blockq_client_set_text(client, BLOCKQ_CLIENT_ADDRESS, list.data));
    buffer_free(&list);
}

void cluster_elect(struct mock_cluster *cluster, int leader)
{
    pthread_mutex_lock(&cluster->lock);
    cluster->leader = leader;
    pthread_mutex_unlock(&cluster->lock);
}

static void close_broker(struct mock_cluster *cluster, int broker)
{
    if (cluster->listeners[broker] >= 0) {
        close(cluster->listeners[broker]);
        cluster->listeners[broker] = -1;
    }
    for (struct session *session = cluster->sessions; session < cluster->sessions + SESSIONS_MAX;
         session++) {
        if (session->fd >= 0 && session->broker == broker) {
            end_session(session);
        }
    }
}

void cluster_set_health(struct mock_cluster *cluster, int broker, enum health health)
{
    pthread_mutex_lock(&cluster->lock);
    cluster->healths[broker] = health;
    if (health == HEALTH_DEAD) {
        close_broker(cluster, broker);
    }
    pthread_mutex_unlock(&cluster->lock);
}

void cluster_assign(struct mock_cluster *cluster)
{
    pthread_mutex_lock(&cluster->lock);
    cluster->is_assigned = true;
    pthread_mutex_unlock(&cluster->lock);
}

size_t cluster_maps_given(struct mock_cluster *cluster, int broker)
{
    pthread_mutex_lock(&cluster->lock);
    size_t count = cluster->maps_given[broker];
    pthread_mutex_unlock(&cluster->lock);
    return count;
}

void cluster_finish(struct mock_cluster *cluster, const char *expected)
{
    cluster->is_finishing = true;
    pthread_join(cluster->thread, NULL);
    for (int broker = 0; broker < CLUSTER_BROKERS; broker++) {
        close_broker(cluster, broker);
    }
    if (expected != NULL) {
        assert_string_equal(cluster->transcript.data, expected);
    }
    buffer_free(&cluster->transcript);
    pthread_mutex_destroy(&cluster->lock);
    free(cluster);
}
