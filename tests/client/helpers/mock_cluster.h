/* A cluster of plaintext mock brokers on one thread, which follow a map that the test sets. */
#ifndef TESTS_CLIENT_HELPERS_MOCK_CLUSTER_H
#define TESTS_CLIENT_HELPERS_MOCK_CLUSTER_H

#include "tests/client/helpers/fixture.h"

/* Brokers 0 to 2 are the home shard "a", which 0 leads. Broker 3 is "b", with the zone "b/". */
#define CLUSTER_BROKERS 4
#define NO_LEADER       (-1)

enum health {
    HEALTH_NORMAL, /* it answers a request with its own number */
    HEALTH_SLOW,   /* it logs in and gives the map, but holds other requests */
    HEALTH_FROZEN, /* it reads nothing */
    HEALTH_DEAD,   /* for good */
};

struct mock_cluster;

struct mock_cluster *cluster_start(blockq_client *client);

/* Gives the client the addresses of these brokers, such as "12". */
void cluster_point(const struct mock_cluster *cluster, blockq_client *client, const char *brokers);

void cluster_elect(struct mock_cluster *cluster, int leader);
void cluster_set_health(struct mock_cluster *cluster, int broker, enum health health);

/* Gives the zone "c/" to shard "b". */
void cluster_assign(struct mock_cluster *cluster);

/* How often the broker was asked for the map. */
size_t cluster_maps_given(struct mock_cluster *cluster, int broker);

/* Ends the brokers. Unless `expected` is NULL, it checks what they ran, as in "0 PING\n". */
void cluster_finish(struct mock_cluster *cluster, const char *expected);

#endif
