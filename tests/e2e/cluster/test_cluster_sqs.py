"""The SQS API in a cluster: one key for all brokers, and FIFO queues through a failover."""

import secrets
import signal

from helpers.harness import wait_until
from helpers.sqs import Sqs, aws_variables, redrive_policy
from helpers.sqs_fifo import FifoTraffic

KEY_IN_ETCD = "blockq/shared/signing-key"


def key_of(broker):
    path = broker.data / "signing.key"
    return wait_until(lambda: path.exists() and path.read_text(), "the broker to have the key")


def test_order_and_deduplication_hold_through_failovers(cluster):
    def fail_over():
        old = cluster.leader()
        old.kill()
        new = cluster.leader(other_than=old)
        old.start()
        return new

    leader, _ = cluster.add_shard(count=2)
    FifoTraffic(leader).run(fail_over, faults=2)


def test_one_key_works_on_every_broker(cluster):
    leader, follower = cluster.add_shard(count=2)
    other, = cluster.add_shard("other", count=1)
    cluster.cli("cluster", "assign", "far", "other")
    variables = aws_variables(follower)
    assert variables["AWS_ENDPOINT_URL_SQS"] == leader.url
    home, behind, far = (Sqs(variables | {"AWS_ENDPOINT_URL_SQS": broker.url})
                         for broker in (leader, follower, other))
    wait_until(lambda: "far" in str(other.call("CLUSTER.MAP")), "the zone to arrive")
    home.create("near")
    far.create("far")
    for client in (home, behind, far):
        for name in ("near", "far"):
            client.send(name, "x")
    assert (behind.counts("far"), far.counts("near")) == ((3, 0, 0),) * 2

    error = home.error("SetQueueAttributes", "near",
                       Attributes={"RedrivePolicy": redrive_policy("far", 1)})
    assert (error.status, "across shards" in error.message) == (400, True)


def test_the_key_is_not_readable_in_etcd_and_outlasts_the_admin_token(cluster):
    leader, = cluster.add_shard(count=1)
    token = leader.call("TOKEN.CREATE", "app", "GRANT", "write", "").decode()
    secret = aws_variables(leader, token)["AWS_SECRET_ACCESS_KEY"]
    key, sealed = key_of(leader), cluster.etcd.get(KEY_IN_ETCD)
    assert len(sealed) == 1 and key.strip() not in [*sealed.values()][0].hex()

    cluster.token = secrets.token_hex(32)
    cluster.token_file.write_text(cluster.token)
    leader.process.send_signal(signal.SIGHUP)
    wait_until(lambda: cluster.etcd.get(KEY_IN_ETCD) != sealed, "the key to be written anew")
    assert key_of(cluster.add()) == key
    assert aws_variables(leader, token)["AWS_SECRET_ACCESS_KEY"] == secret


def test_a_seed_brings_its_key_into_the_cluster(cluster, broker):
    key = key_of(broker)
    broker.stop()
    cluster.add("main", "--seed", "--replicas", 1, data=broker.data)
    cluster.leader()
    assert key_of(cluster.add()) == key
