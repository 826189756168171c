"""Which data folders a shard takes, and how a single broker's data founds one."""

import re
import shutil

import pytest

from helpers.cluster.brokers import exit_message, leading, refusal, succeeds, wait_trimmed
from helpers.harness import BLOCKQD, BLOCKQD_ALONE, wait_until
from helpers.queues import Queues


def single_brokers_data(new_broker, name="jobs"):
    broker = new_broker().start()
    queues = Queues(broker)
    queues.push(name, "one")
    queues.push(name, "two")
    lease = queues.lease(name, "TTL", 600000)
    broker.kill()
    return broker, lease


def test_a_seed_serves_once_a_majority_holds_its_data(cluster, new_broker):
    single, lease = single_brokers_data(new_broker)
    seed = cluster.new(data=single.data)
    assert "add --seed" in exit_message(seed)

    seed.start("--seed").wait_for_log("has founded the shard")
    wait_until(lambda: seed.call("CLUSTER.STATUS")["role"] == b"seeding", "the seed to lead")
    assert "once most of its replicas hold" in refusal(seed, "QUEUE.STATS", "jobs")
    cluster.add()
    assert cluster.leader() is seed
    seed.stop()

    queues = leading(cluster)
    assert queues.call("QUEUE.ACK", "jobs", lease["token"]) == 0
    assert queues.contents("jobs") == [[b"two"]]
    seed.start()
    cluster.wait_identical()

    seed.stop()
    assert "is the replica of a shard" in exit_message(single)
    assert Queues(single.start("--read-only")).contents("jobs") == [[b"two"]]


def test_a_shard_with_data_refuses_other_data_and_leaves_it_whole(cluster, new_broker):
    cluster.add_shard(count=1)
    leading(cluster).push("theirs", "one")
    single, _ = single_brokers_data(new_broker)
    assert "is not of the shard 'main'" in exit_message(cluster.new(data=single.data), "--seed")
    assert Queues(single.start()).contents("jobs") == [[b"one"], [b"two"]]


def test_the_seed_of_a_further_shard_waits_until_the_map_gives_it_its_names(cluster, new_broker):
    home, = cluster.add_shard(count=1)
    single, _ = single_brokers_data(new_broker, "crawl/jobs")
    seed = cluster.add("second", "--seed", "--replicas", 1, data=single.data)
    seed.wait_for_log("it holds the name or zone 'crawl/jobs'")
    home.call("TOKEN.CREATE", "would-be-the-first-commit", "GRANT", "read", "")
    peer = cluster.add("second")
    wait_until(lambda: cluster.members("second", peer).get(peer.address, {}).get("role")
               == b"follower", "the peer to have had its chance")

    wait_until(lambda: len(home.call("CLUSTER.MAP")["shards"]) == 2, "the map")
    home.call("CLUSTER.ASSIGN", "crawl/", "second")
    assert leading(cluster, "second").stats("crawl/jobs", "records") == 2


def test_after_the_loss_of_etcd_replicas_found_the_shards_and_the_map_again(cluster):
    first, second = cluster.add_shard("main", "--replicas", 2, count=2)
    far, = cluster.add_shard("far", "--replicas", 1, count=1)
    wait_until(lambda: succeeds(first, "CLUSTER.ASSIGN", "b/", "far"), "the assignment")
    wait_until(lambda: succeeds(far, "QUEUE.PUSH", "b/jobs", "RECORDS", "far"), "the new map")
    Queues(first).push("jobs", "one")
    wait_trimmed(first)
    cluster.etcd.kill()
    shutil.rmtree(cluster.etcd.folder)
    cluster.etcd.start()
    assert [broker.wait() for broker in (first, second, far)] == [1, 1, 1]
    assert re.search(r"stopping at group \d+: .*etcd has lost", first.log())

    assert "if etcd is lost, start the replica with the highest" in exit_message(far)
    assert cluster.etcd.keys("blockq/shared/") == []
    far.start("--seed")
    assert leading(cluster, "far").contents("b/jobs") == [[b"far"]]
    assert refusal(far, "QUEUE.STATS", "jobs").startswith("NOTLEADER")

    first.start("--seed").wait_for_log("has founded the shard")
    assert "is not of the shard" in exit_message(second)
    cluster.wipe(second).start()
    assert leading(cluster).contents("jobs") == [[b"one"]]


@pytest.mark.parametrize("flags, message", [
    (["--etcd", "https://e:1"], "etcd needs shard"),
    (["--shard", "main"], "need etcd"),
    (["--etcd", "http://e:1", "--shard", "s"], "'http://e:1' is not https://HOST:PORT"),
    (["--etcd", "https://e:1,https://f", "--shard", "s"], "'https://f' is not https://HOST:PORT"),
    (["--etcd", "https://e:1", "--shard", "a/b"], "'a/b' is not a name"),
    (["--etcd", "https://e:1", "--shard", "s"], "etcd needs a client certificate"),
    (["--etcd", "https://e:1", "--shard", "s", "--plaintext"], "cannot go with plaintext"),
    (["--etcd", "https://e:1", "--shard", "s", "--listen", "0.0.0.0:1"], "set advertise"),
    (["--etcd", "https://e:1", "--shard", "s", "--replicas", "10"], "a number from 1 to 9"),
    (["--etcd", "https://e:1", "--shard", "s", "--etcd-cert", "/no", "--etcd-key", "/no"],
     "cannot read the certificate for etcd from /no"),
])
def test_bad_settings_are_named(programs, flags, message):
    assert message in programs.run(BLOCKQD, "--check", *flags, status=2).stderr


def test_a_cluster_broker_makes_up_no_identity_of_its_own(bare_cluster, new_broker, tmp_path):
    certificate, key = bare_cluster.authority.pair("127.0.0.1")
    flags = ("--etcd", f"https://127.0.0.1:{bare_cluster.loopback.reserve_port()}", "--shard", "s")
    assert "certificates from one CA" in exit_message(
        new_broker(), *flags, "--etcd-cert", certificate, "--etcd-key", key)
    assert "need the same admin token" in exit_message(
        new_broker(), *flags, "--tls-cert", certificate, "--tls-key", key)


def test_an_etcd_that_another_ca_vouches_for_is_not_trusted(cluster, new_broker):
    broker = cluster.add("main", "--etcd-ca", new_broker().start().ca)
    broker.wait_for_log("its certificate fails verification")
    assert broker.call("CLUSTER.STATUS")["role"] == b"joining"
    assert cluster.etcd.keys() == []


def test_a_build_without_the_cluster_says_so(programs):
    flags = ("--check", "--etcd", "https://e:1", "--shard", "s")
    assert "built without the cluster" in programs.run(BLOCKQD_ALONE, *flags, status=2).stderr
    assert b"nghttp2_" not in BLOCKQD_ALONE.read_bytes()
