"""A leader goes on leading while its etcd is far away, busy, slow, or silent at one address."""

import contextlib
import random
import re
import socket

from helpers.cluster.brokers import MAIN
from helpers.cluster.etcd import Proxy
from helpers.cluster.network import SUBNET, TOOL_PATH, Network
from helpers.harness import BLOCKQD, KIB, LOOPBACK, MIB, in_background, long_only, wait_until
from helpers.queues import Queues

BUSY = {"code": 8, "message": "etcdserver: too many requests"}

# What 5 Mbit/s carry in two thirds of a second. A heartbeat would wait behind it.
LINK_QUEUE_BYTES = 400 * KIB


def assert_one_term(leader):
    assert leader.log().count("now leads") == 1 and "no longer leads" not in leader.log()


def tc(namespace, *words):
    return namespace.run("tc", *words, env={"PATH": TOOL_PATH}).stdout


def test_a_large_push_crosses_a_slow_link_and_leaves_room_on_it(bare_cluster, programs):
    cluster = bare_cluster
    with contextlib.closing(Network(programs)) as network:
        etcd_host, broker_host = network.add_host(), network.add_host()
        links = ("host2", "host3")  # from the hub to each
        for host, link in zip((etcd_host, broker_host), links):
            tc(network.hub, "qdisc", "add", "dev", link, "root", "tbf", "rate", "5mbit",
               "burst", 16 * KIB, "limit", LINK_QUEUE_BYTES)
            # Left to itself, this kind of TCP fills any queue.
            host.programs.ip(f"route replace {SUBNET}0/24 dev wire congctl reno")
        cluster.start_etcd(nodes=[etcd_host])
        for _ in range(2):
            cluster.add(MAIN, "--replicas", 2, node=broker_host)
        follower, = cluster.followers()
        leader = cluster.leader()

        Queues(leader).push("jobs", random.randbytes(2 * MIB))
        wait_until(lambda: cluster.members()[follower.address]["applied"] > 0, "the follower",
                   pause=0.2)
        cluster.wait_identical()
        assert_one_term(leader)
        for link in links:
            statistics = tc(network.hub, "-statistics", "qdisc", "show", "dev", link)
            assert int(re.search(r"Sent (\d+) bytes", statistics)[1]) > 2 * MIB
            assert "(dropped 0," in statistics


def behind_proxy(cluster):
    proxy = Proxy(cluster.etcd)
    leader, = cluster.add_shard(MAIN, "--etcd", proxy.url, count=1)
    return proxy, leader


def test_pieces_go_in_parallel_and_too_many_requests_is_waited_out(cluster):
    proxy, leader = behind_proxy(cluster)
    record = random.randbytes(6 * MIB)
    connection = leader.connect(protocol=3)
    proxy.set_rule(method="KV/Txn", minBytes=256 * KIB, delayMs=200, **BUSY)
    connection.send("QUEUE.PUSH", "jobs", "RECORDS", record)
    wait_until(lambda: len(proxy.matches()) > 10, "several refusals")
    proxy.set_rule()

    assert connection.read()["block"] == b"0"
    assert max(proxy.matches()) > 1
    assert_one_term(leader)
    cluster.add()
    cluster.followers()
    cluster.wait_identical()


def test_a_leader_turns_away_from_a_member_that_is_busy(cluster):
    proxy = Proxy(cluster.etcd)
    leader, = cluster.add_shard(MAIN, "--etcd", f"{proxy.url},{cluster.etcd.urls}", count=1)
    proxy.set_rule(method="KV/Txn", minBytes=4 * KIB, **BUSY)
    Queues(leader).push("jobs", random.randbytes(8 * KIB))
    assert_one_term(leader)


def test_a_watch_does_not_keep_a_lost_request_from_timing_out(cluster):
    proxy = Proxy(cluster.etcd)
    leader, = cluster.add_shard(count=1)
    follower = cluster.add(MAIN, "--etcd", proxy.url)
    cluster.followers()
    queues = Queues(leader)

    with in_background(lambda _: queues.push("jobs", "x")):
        proxy.set_rule(method="KV/Txn", delayMs=600000)
        wait_until(lambda: len(proxy.matches()) >= 3, "each of its threads to lose a request")
        proxy.set_rule()
        written = leader.call("CLUSTER.COPY")["group"] + 1
        wait_until(lambda: follower.call("CLUSTER.COPY")["group"] >= written, "the follower")


@long_only("it waits for two timeouts")
def test_an_etcd_that_takes_seconds_for_a_write_is_waited_for(cluster):
    proxy, leader = behind_proxy(cluster)
    proxy.set_rule(method="KV/Txn", minBytes=64 * KIB, delayMs=6500)
    Queues(leader).push("jobs", random.randbytes(64 * KIB))
    assert len(proxy.matches()) > 1
    assert_one_term(leader)


def test_silent_addresses_do_not_keep_a_broker_from_the_one_that_answers(cluster, tmp_path):
    """The first URL is silent, and so is the first address of the second."""
    hosts = tmp_path / "hosts"
    hosts.write_text(f"{LOOPBACK} etcd.test\n127.0.0.2 etcd.test\n")
    with_hosts = ("unshare", "--map-root-user", "--mount", "sh", "-c",
                  'mount --bind "$0" /etc/hosts && exec "$@"', hosts)
    cluster.programs.skip_unless_possible(*with_hosts)

    with socket.create_server((LOOPBACK, 0)) as first, \
            socket.create_server((LOOPBACK, 0)) as second:
        proxy = Proxy(cluster.etcd, "127.0.0.2", second.getsockname()[1], "etcd.test")
        broker = cluster.new()
        broker.command = (*with_hosts, BLOCKQD)
        broker.start("--etcd", f"https://{LOOPBACK}:{first.getsockname()[1]},{proxy.url}",
                     env={"RESOLV_MULTI": "on"})
        Queues(cluster.leader()).push("jobs", "one")
        for silent in (first, second):
            silent.setblocking(False)
            silent.accept()[0].close()
