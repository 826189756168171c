"""Several shards: the map, what cannot cross it, and the tokens that all share."""

import pytest

from helpers.cluster.brokers import (add_second_shard, assign, exit_message, refusal, shard_status,
                                     succeeds)
from helpers.harness import HOUR_MS, wait_until
from helpers.queues import Queues


def knows(broker, prefix, shard):
    zones = broker.call("CLUSTER.MAP")["zones"]
    return {"prefix": prefix.encode(), "shard": shard.encode()} in zones


@pytest.fixture(scope="module")
def shards(shared_cluster):
    home, = shared_cluster.add_shard("main", "--replicas", 1, "--forward", "off", count=1)
    return home, add_second_shard(shared_cluster, "b/", "--forward", "off")


def test_each_name_belongs_to_one_shard(shards):
    home, second = shards
    to_second, to_home = f"NOTLEADER {second.address}", f"NOTLEADER {home.address}"
    assert refusal(home, "QUEUE.PUSH", "b/routed", "RECORDS", "x") == to_second
    assert refusal(home, "ZONE.SET", "b/", "paused", 0) == to_second
    assert refusal(home, "FILE.DELETERANGE", "PREFIX", "b/x") == to_second
    assert refusal(second, "QUEUE.PUSH", "b", "RECORDS", "x") == to_home
    assert refusal(second, "TOKEN.LIST") == to_home
    assert second.call("QUEUE.PUSH", "b/routed", "RECORDS", "x")["block"] == b"0"
    assert second.call("FILE.DELETERANGE", "FROM", "b/routed", "TO", "b/routee") == 1

    replies = home.connect().pipeline(["MULTI"], ["QUEUE.STATS", "b/routed"], ["EXEC"])
    assert str(replies[-1]) == to_second


@pytest.mark.parametrize("request_", [
    ["QUEUE.MOVE", "a", "b/x"],
    ["BLOCK.COPY", "b/x", "a"],
    ["FILE.RENAME", "a", "b/x"],
    ["QUEUE.SET", "a", "dead-letter", "b/x"],
    ["ZONE.SET", "a", "dead-letter", "b/x"],
    ["FILE.DELETERANGE", "PREFIX", "b"],
    ["FILE.DELETERANGE", "FROM", "b/x", "TO", "c"],
])
def test_a_command_across_shards_is_refused(shards, request_):
    for broker in shards:
        assert refusal(broker, *request_).startswith(f"INVALID {request_[0]} cannot reach across")


def test_a_transaction_across_shards_changes_nothing(shards):
    queues = Queues(shards[0])
    replies = queues.pipeline(["MULTI"], ["QUEUE.PUSH", "mixed", "RECORDS", "x"],
                              ["FILE.LIST"],
                              ["QUEUE.PUSH", "b/mixed", "RECORDS", "x"], ["EXEC"])
    assert str(replies[-1]).startswith(
        "EXECABORT command 3 (QUEUE.PUSH) failed: INVALID a transaction cannot reach across shards")
    assert queues.call("FILE.LIST", "PREFIX", "mixed")["files"] == []


def test_only_the_peek_of_a_released_move_hides_what_that_would_copy_in_part(shards, queues):
    def shown(server, *words):
        return [block["records"] for block in server.call("QUEUE.PEEK", "peeked", *words)]

    home = shards[0]
    for server in (home, queues):
        for words in (("DELAY", HOUR_MS, "ENTRIES", 1, "k", "v"), ("GROUP", "g", "RECORDS"),
                      ("DELAY", HOUR_MS, "RECORDS")):
            server.call("QUEUE.PUSH", "peeked", *words, "x")

    everything = [[b"x"]] * 3
    assert shown(home, "FROM", 0, "COUNT", 64, "VERSION", 0) == [None, [b"x"], [b"x"]]
    assert shown(home, "FROM", 0, "COUNT", 65, "VERSION", 0) == everything
    assert shown(home, "VERSION", 0, "FROM", 0, "COUNT", 64) == everything
    assert shown(queues, "FROM", 0, "COUNT", 64, "VERSION", 0) == everything


def test_a_change_of_the_map_never_hides_data(shards):
    home, second = shards
    queues = Queues(home)
    assert "no shard 'third'" in queues.error("CLUSTER.ASSIGN", "c/", "third")

    queues.call("ZONE.SET", "c/", "keep-versions", 600000)
    queues.push("c/jobs", "one")
    assert "holds 'c/jobs'" in queues.error("CLUSTER.ASSIGN", "c/", "second")
    queues.call("FILE.DELETE", "c/jobs")
    assert "holds 'c/jobs'" in queues.error("CLUSTER.ASSIGN", "c/", "second")
    queues.call("ADMIN.COLLECT", "PREFIX", "c/")
    assert "holds 'c/'" in queues.error("CLUSTER.ASSIGN", "c/", "second")
    queues.call("ZONE.DELETE", "c/")

    waiter = queues.waiter("c/jobs")
    assign(home, "c/", second.shard)
    assert str(waiter.read()) == f"NOTLEADER {second.address}"
    assert knows(home, "c/", "second")
    assert refusal(home, "CLUSTER.ASSIGN", "c/", "main") == f"NOTLEADER {second.address}"
    assign(second, "c/", home.shard)
    assert not any(zone["prefix"] == b"c/" for zone in home.call("CLUSTER.MAP")["zones"])


def test_dead_letters_stay_in_their_sources_shard(shards):
    home, second = shards
    queues = Queues(home)
    queues.call("QUEUE.SET", "elsewhere", "dead-letter", "d/letters", "max-deliveries", 1)
    for name in ("near", "elsewhere"):
        queues.push(name, "one")
    queues.nack_next("near", "DEAD")
    assign(home, "near.", second.shard)
    assign(home, "d/", second.shard)

    assert queues.contents("near.dead") == [[b"one"]]
    queues.nack_next("elsewhere")
    block, = queues.peek("elsewhere")
    assert block["state"] == b"parked" and b"cannot go across shards" in block["reason"]


def test_the_home_shards_tokens_count_everywhere(shards):
    home, second = shards
    secret = home.call("TOKEN.CREATE", "crawler", "TTL", 600000, "GRANT", "write", "b/")
    connection = second.connect(protocol=3, login=False)
    wait_until(lambda: connection.pipeline(["AUTH", secret]) == ["OK"], "the token")
    connection.call("QUEUE.PUSH", "b/by-token", "RECORDS", "x")
    assert connection.error("QUEUE.LEASE", "b/by-token").startswith("NOPERM")
    assert 0 < connection.call("TOKEN.SELF")[5] <= 600000

    home.call("TOKEN.REVOKE", "crawler")
    assert b"was revoked" in connection.read_to_end()


def test_a_file_is_applied_across_shards_and_new_grants_reach_each(shards, tmp_path):
    home, second = shards
    file, secret = tmp_path / "setup.conf", "0123456789" * 3
    (tmp_path / "secret").write_text(secret)
    text = ("[queue a/declared]\n[queue b/declared]\ndelay = 1s\n[zone b/declared/]\nquota = 1MiB\n"
            "[token declared]\nsecret-file = secret\npush = b/one\n")
    file.write_text(text)
    assert second.cli("apply", file).stdout.count(" created\n") == 4
    assert second.call("QUEUE.GET", "b/declared")["delay"] == 1000
    connection = second.connect(protocol=3, login=False)
    wait_until(lambda: connection.pipeline(["AUTH", secret]) == ["OK"], "the token")

    file.write_text(text.replace("b/one", "b/two"))
    assert home.cli("apply", file).stdout.count(" unchanged\n") == 3
    wait_until(lambda: "b/two" in str(connection.call("TOKEN.SELF")), "the new grant")


def test_a_shard_can_keep_its_log_in_an_etcd_of_its_own(cluster):
    home, = cluster.add_shard(count=1)
    own = cluster.start_etcd()
    second = add_second_shard(cluster, "b/", "--log-etcd", own.urls)
    follower = cluster.add("second")
    second.call("QUEUE.PUSH", "b/jobs", "RECORDS", "one")
    assert own.keys("blockq/shards/second/head") and not cluster.etcd.keys("blockq/shards/second/")
    assert "keeps its log in https://" in exit_message(cluster.new("second"), "--log-etcd",
                                                       cluster.etcd.urls)

    assert second.call("CLUSTER.REPLICAS", 2) == "OK"
    wait_until(lambda: shard_status(home, "second")["replicas"] == 2, "the new count")
    assert shard_status(home, "second")["etcd"] == own.urls.encode()
    cluster.followers("second")

    cluster.etcd.kill()
    assert succeeds(second, "QUEUE.PUSH", "b/jobs", "RECORDS", "two")
    cluster.wait_identical("second")
    assert follower.call("CLUSTER.STATUS")["role"] == b"follower"
    wait_until(lambda: second.call("CLUSTER.STATUS")["trouble"], "the loss to be noticed")
    assert "nobody can take over without the map" in refusal(second, "CLUSTER.HANDOVER")


def test_tokens_that_etcd_has_lost_end_the_brokers_that_copied_them(cluster):
    home, = cluster.add_shard("main", "--replicas", 1, count=1)
    second = add_second_shard(cluster, "b/")
    secret = home.call("TOKEN.CREATE", "crawler", "GRANT", "write", "b/")
    connection = second.connect(login=False)
    wait_until(lambda: connection.pipeline(["AUTH", secret]) == ["OK"], "the token")
    home.stop()
    cluster.etcd.ctl("del", "blockq/shared/tokens")
    assert second.wait() == 1 and "etcd has lost the map or the tokens" in second.log()
