"""An emptied shard is removed, with all its keys, and its name can be used again."""

import json
import random

from helpers.cluster.brokers import MAIN, exit_message, refusal, succeeds
from helpers.harness import MIB, wait_until
from helpers.queues import Queues

MAP = "blockq/shared/map"


def add_shard(cluster, name, *flags):
    return cluster.add_shard(name, "--replicas", 1, *flags, count=1)[0]


def shard_names(broker):
    return [shard["name"].decode() for shard in broker.call("CLUSTER.MAP")["shards"]]


def give_zone(home, receiver, prefix):
    """And push a record there."""
    wait_until(lambda: succeeds(home, "CLUSTER.ASSIGN", prefix, receiver.shard), "the assignment")
    wait_until(lambda: succeeds(receiver, "QUEUE.PUSH", f"{prefix}jobs", "RECORDS", "x"), "a push")


def empty_out(broker, prefix):
    broker.call("FILE.DELETE", f"{prefix}jobs", "PURGE")
    broker.call("CLUSTER.ASSIGN", prefix, MAIN)


def keys_of(etcd, shard):
    return [key for key in etcd.keys() if shard.encode() in key.split(b"/")]


def test_a_shard_goes_once_it_has_no_zone_and_no_broker(cluster):
    home = add_shard(cluster, MAIN, "--etcd-quota", "48MiB")
    second, third = add_shard(cluster, "second"), add_shard(cluster, "second-b")
    give_zone(home, second, "b/")
    give_zone(home, third, "c/")
    large = ("QUEUE.PUSH", "large", "RECORDS", random.randbytes(9 * MIB))
    assert refusal(home, *large).startswith("TOOBIG")

    assert refusal(home, "CLUSTER.REMOVE", "nothing").startswith("NOTFOUND")
    assert refusal(home, "CLUSTER.REMOVE", MAIN).startswith("CONFLICT 'main' is the home shard")
    assert "owns the zone 'b/'" in cluster.cli("cluster", "remove", "second", status=9).stderr
    empty_out(second, "b/")
    wait_until(lambda: f"still has the broker {second.address}"
               in refusal(home, "CLUSTER.REMOVE", "second"), "the refusal for its broker")
    second.stop()
    assert keys_of(cluster.etcd, "second")
    assert cluster.cli("cluster", "remove", "second").stdout == "the shard 'second' is removed\n"
    assert keys_of(cluster.etcd, "second") == []

    # The third shard has another index now, and the first a larger share of the quota.
    wait_until(lambda: shard_names(third) == [MAIN, "second-b"], "the new map")
    assert Queues(third).contents("c/jobs") == [[b"x"]]
    home.call(*large)

    assert "if the shard was removed, an empty folder adds it again" in exit_message(second)
    assert shard_names(home) == [MAIN, "second-b"]
    give_zone(home, add_shard(cluster, "second"), "b/")


def test_a_log_in_another_etcd_is_deleted_too(cluster):
    log_etcd = cluster.start_etcd()
    home = add_shard(cluster, MAIN)
    second = add_shard(cluster, "second", "--log-etcd", log_etcd.urls)
    give_zone(home, second, "b/")
    empty_out(second, "b/")
    second.stop()
    assert keys_of(log_etcd, "second")
    wait_until(lambda: succeeds(home, "CLUSTER.REMOVE", "second"), "the removal")
    assert keys_of(log_etcd, "second") + keys_of(cluster.etcd, "second") == []

    # An etcd that is gone does not keep its shard in the map.
    log_etcd.kill()
    stranded = cluster.add("second", "--log-etcd", log_etcd.urls)
    wait_until(lambda: shard_names(home) == [MAIN, "second"], "the shard")
    stranded.stop()
    assert "is removed, but not its log" in refusal(home, "CLUSTER.REMOVE", "second")
    assert shard_names(home) == [MAIN]


def test_a_broker_that_was_cut_off_does_not_add_its_shard_again(cluster):
    home, second = add_shard(cluster, MAIN), add_shard(cluster, "second")
    wait_until(lambda: shard_names(home) == [MAIN, "second"], "the shard")
    second.pause()

    def remove():
        cluster.etcd.ctl("del", "--prefix", "blockq/directory/second/")  # as its lease's end does
        return succeeds(home, "CLUSTER.REMOVE", "second")

    wait_until(remove, "the removal")
    second.resume()
    assert second.wait() == 1
    assert "the shard 'second' was removed from the cluster" in second.log()
    assert b"second" not in cluster.etcd.get(MAP)[MAP.encode()]


def test_removal_waits_for_the_upgrade_and_then_shuts_the_first_release_out(cluster):
    older = "blockq/directory/main/127.0.0.1:1"
    cluster.etcd.put(older, json.dumps({
        "shard": MAIN, "address": "127.0.0.1:1", "http-port": 0, "version": "1.0.0", "id": 1,
        "role": "follower", "term": 0, "successor": "", "applied": 0, "checkpoint": 0,
        "log-bytes": 0, "full": False}))
    cluster.etcd.put(MAP, json.dumps({
        "format": 1, "zones": [{"prefix": "", "shard": MAIN}],
        "shards": [{"name": name, "replicas": 1, "etcd": ""} for name in (MAIN, "gone")]}))
    home = add_shard(cluster, MAIN)
    assert refusal(home, "CLUSTER.REMOVE", "gone").startswith("INVALID a shard can be removed only")

    cluster.etcd.ctl("del", older)
    wait_until(lambda: succeeds(home, "CLUSTER.REMOVE", "gone"), "the removal")
    assert json.loads(cluster.etcd.get(MAP)[MAP.encode()])["format"] == 2
