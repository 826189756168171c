"""The command line, and through it the library, in a cluster of two shards without faults."""

import pytest

from helpers.cli import EXIT_USAGE, column, objects, result_of
from helpers.cluster.brokers import leading, trimmed_leader
from helpers.harness import BLOCKQ, wait_until
from helpers.queues import call_all


@pytest.fixture(scope="module")
def two(shared_cluster):
    """The shard main, of two brokers, and far, of one, which has the names with far/ in them."""
    shared_cluster.add_shard("main", "--replicas", 2, count=2)
    shared_cluster.add_shard("far", "--replicas", 1, count=1)
    assign(shared_cluster, "far/")
    return shared_cluster


def assign(cluster, *prefixes):
    for prefix in prefixes:
        cluster.cli("cluster", "assign", prefix, "far")
    for broker in cluster.running():
        wait_until(lambda broker=broker: {prefix.encode() for prefix in prefixes} <= {
            zone["prefix"] for zone in broker.call("CLUSTER.MAP")["zones"]}, "the map to spread")


def call(cluster, command, name, *arguments):
    return cluster.leader("far" if "far/" in name else "main").call(command, name, *arguments)


def blocks(cluster, queue):
    return [[record for record in block["records"] if record is not None]
            for block in call(cluster, "QUEUE.PEEK", queue, "COUNT", 1000)]


def fill(cluster, queue, *contents):
    for records in contents:
        call(cluster, "QUEUE.PUSH", queue, "RECORDS", *records)


def test_one_follower_s_address_reaches_every_shard(two):
    follower, = two.followers()
    for queue in ("reach", "far/reach"):
        two.cli("push", queue, "--address", follower.address, input="a\nb\n")
        assert sum(blocks(two, queue), []) == [b"a", b"b"]
        done = two.cli("work", queue, "--until-empty", "--address", follower.address, "--", "cat")
        assert done.stdout == "a\nb\n"


def test_a_pool_refuses_a_queue_or_target_in_another_shard(two):
    fill(two, "staged", ["a"])
    refused = two.cli("work", "staged", "--to", "far/staged", "--", "cat", status=EXIT_USAGE)
    assert "in the shard of 'staged'" in refused.stderr
    refused = two.cli("work", "staged", "far/staged", "--", "cat", status=EXIT_USAGE)
    assert "in different shards" in refused.stderr
    assert call(two, "QUEUE.STATS", "staged")["deliveries"] == 0


def test_status_shows_shards_zones_and_members(two):
    status = result_of(two, "cluster", "status")
    assert {shard["name"]: shard["leader"] for shard in status["shards"]} == {
        name: two.leader(name).address for name in ("main", "far")}
    shown = two.cli("cluster", "status").stdout
    assert f"shard far: led by {two.leader('far').address}" in shown and "zone 'far/'" in shown
    rows = [row.split()[:2] for row in shown.split("\n")]
    assert [two.followers()[0].address, "follower"] in rows


def test_listings_merge_across_pages(two):
    assign(two, "list/b/far/", "list/d/far/")
    counts = {"list/a/": 700, "list/b/far/": 1100, "list/c/": 400, "list/d/far/": 3, "list/e/": 2}
    names = [f"{prefix}{number:04}" for prefix, count in counts.items() for number in range(count)]
    for shard in ("main", "far"):
        own = [name for name in names if ("far/" in name) == (shard == "far")]
        call_all(leading(two, shard), [request for name in own for request in (
            ["QUEUE.PUSH", name, "RECORDS", "x"], ["QUEUE.LEASE", name, "TTL", 600000])])

    assert column(two, "name", "ls", "list/") == names
    assert column(two, "name", "ls", "list/", "--shard", "far") == [n for n in names if "far/" in n]
    assert sorted(name for name in column(two, "queue", "leases") if name in set(names)) == names
    assert column(two, "queue", "top", "list/", "--count", 1, "--sort", "name") == names


def test_zones_and_search_span_shards(two):
    assign(two, "text/far/")
    names = [f"text/far/{number}" for number in range(5)] + ["text/near"]
    assert two.cli("zone", "set", "text/far/", "index=1").stderr == ""
    assert "'text/far/'" in two.cli("zone", "set", "text/", "index=1").stderr
    for name in names:
        two.cli("put", name, input="a needle")
    assert column(two, "prefix", "zone", "list") == ["text/", "text/far/"]
    assert sorted(column(two, "name", "search", "needle", "--wait", "20s")) == names
    assert len(set(column(two, "name", "search", "needle", "--count", 4))) == 4


def test_search_pages_neither_repeat_nor_skip(two):
    assign(two, "pages/far/")
    names = [f"pages/far/{number}" for number in range(130)] + [f"pages/{n}" for n in range(9)]
    for shard in ("main", "far"):
        own = [name for name in names if ("far/" in name) == (shard == "far")]
        call_all(leading(two, shard), [request for name in own for request in (
            ["FILE.CREATE", name, "META", "index", 1], ["BLOCK.APPEND", name, "DATA", "hay"])])
    found = column(two, "name", "search", "hay", "--count", 500, "--wait", "20s")
    assert sorted(found) == sorted(names)


def test_work_on_a_whole_shard_covers_each_or_needs_one_named(two, tmp_path):
    for command in (["verify"], ["compact"], ["collect", "--yes"], ["index", "--rebuild"]):
        assert sorted(column(two, "shard", *command)) == ["far", "main"]
    assert column(two, "shard", "verify", "--shard", "far") == ["far"]
    assert "no shard 'lost'" in two.cli("verify", "--shard", "lost", status=7).stderr

    fill(two, "far/saved", [b"x"])
    assert "--shard" in two.cli("backup", tmp_path / "all", status=2).stderr
    saved = result_of(two, "backup", tmp_path / "far", "--shard", "far", "--prefix", "far/saved")
    assert (saved["shard"], saved["blocks"]) == ("far", 1)


def test_steering(two):
    follower, = two.followers()
    assert "--shard" in two.cli("cluster", "handover", status=2).stderr
    handed = result_of(two, "cluster", "handover", "--to", follower.address)
    assert handed == {"leader": follower.address, "shard": "main"} and follower.leads()

    two.cli("cluster", "replicas", 2, "--shard", "far")
    wait_until(lambda: [shard["replicas"] for shard in two.status()["shards"]] == [2, 2])
    two.cli("cluster", "replicas", 1, "--shard", "far")

    fill(two, "taken/q", [b"x"])
    assert "taken/q" in two.cli("cluster", "assign", "taken/", "far", status=9).stderr


def test_a_token_works_in_every_shard_and_a_wrong_one_in_none(two, tmp_path):
    token = tmp_path / "token"
    two.cli("token", "create", "both", "write=far/", "--out", token)
    far = two.leader("far").address
    wait_until(lambda: two.cli("push", "far/granted", "--token-file", token, "--address", far,
                               input="x\n", status=None).returncode == 0)
    token.write_text("wrong")
    for command in ("ls", "health"):
        two.cli(command, "--token-file", token, "--address", two.followers()[0].address, status=6)


def test_move_keeps_form_order_and_delays(two):
    fill(two, "from", [b"held"], [b"done", b"", b"\0\n"], [b"one"])
    call(two, "QUEUE.PUSH", "from", "DELAY", 600000, "RECORDS", "later")
    fill(two, "from", [b"last", b"two"])
    _, second = call(two, "QUEUE.LEASE", "from", "COUNT", 2, "TTL", 600000)
    call(two, "QUEUE.ACK", "from", second["token"], "RECORDS", 0)
    call(two, "QUEUE.RELEASE", "from", second["token"])

    assert result_of(two, "move", "from", "far/to", "--count", 1)["blocks"] == 1
    assert result_of(two, "move", "from", "far/to")["blocks"] == 3
    assert blocks(two, "from") == [[b"held"]]
    assert blocks(two, "far/to") == [[b"", b"\0\n"], [b"one"], [b"later"], [b"last", b"two"]]
    assert call(two, "QUEUE.STATS", "far/to")["delayed"] == 1

    assert result_of(two, "move", "far/to", "back", "--split")["blocks"] == 4
    assert blocks(two, "back") == [[b""], [b"\0\n"], [b"one"], [b"later"], [b"last"], [b"two"]]


def test_a_block_whose_records_differ_moves_whole_or_stays(two):
    fill(two, "mixed.dead", [b"full"])
    two.cli("set", "mixed.dead", "max-bytes=1")
    two.cli("set", "mixed", "max-deliveries=1")
    two.leader().connect(protocol=3).transact(
        ["QUEUE.PUSH", "mixed", "RECORDS", "held", "beside it"],
        ["QUEUE.PUSH", "mixed", "RECORDS", "parked", "with it"],
        ["QUEUE.PUSH", "mixed", "RECORDS", "put off", "done", "ready"],
        ["QUEUE.PUSH", "mixed", "DELAY", 600000, "RECORDS", "later"])
    leases = call(two, "QUEUE.LEASE", "mixed", "MAX", 7, "TTL", 600000)
    first, second, third = (lease["token"] for lease in leases)
    call(two, "QUEUE.NACK", "mixed", second, "RECORDS", 0)
    call(two, "QUEUE.RELEASE", "mixed", third, "DELAY", 600000, "RECORDS", 0)
    call(two, "QUEUE.ACK", "mixed", third, "RECORDS", 1)
    for token, index in ((first, 1), (second, 1), (third, 2)):
        call(two, "QUEUE.RELEASE", "mixed", token, "RECORDS", index)

    assert "only whole blocks" in two.cli("move", "mixed", "far/whole", "--parked").stderr
    assert "only whole blocks" in two.cli("move", "mixed", "far/whole").stderr
    assert blocks(two, "mixed") == [[b"held", b"beside it"], [b"parked", b"with it"]]
    assert blocks(two, "far/whole") == [[b"put off", b"ready"], [b"later"]]
    assert call(two, "QUEUE.STATS", "far/whole")["delayed-records"] == 1

    call(two, "QUEUE.ACK", "mixed", first)
    two.cli("move", "mixed", "mixed", "--parked")
    assert two.cli("move", "mixed", "far/whole").stderr == ""
    assert blocks(two, "far/whole")[2:] == [[b"beside it"], [b"with it"], [b"parked"]]


def test_a_move_keeps_priorities_groups_and_attributes_and_takes_filters(two):
    def contents(queue):
        return [(each["record"], each["priority"], each["group"], each["attributes"])
                for each in objects(two.cli("find", queue, "--json"))]

    two.leader().connect(protocol=3).transact(
        ["QUEUE.PUSH", "kept", "GROUP", "g", "RECORDS", "g1", "g2"],
        ["QUEUE.PUSH", "kept", "RECORDS", "plain", "odd one"],
        ["QUEUE.PUSH", "kept", "GROUP", "g", "PRIORITY", 9, "ENTRIES", 1, "k", "v", "g3", 0, "g4"],
        ["QUEUE.PUSH", "kept", "RECORDS", "last"])
    before = contents("kept")
    assert result_of(two, "move", "kept", "far/kept")["records"] == 7
    assert (contents("kept"), contents("far/kept")) == ([], before)

    # With a delayed record, the move goes block by block.
    call(two, "QUEUE.PUSH", "far/kept", "GROUP", "g", "DELAY", 600000, "RECORDS", "g5", "odd two")
    head, = call(two, "QUEUE.LEASE", "far/kept", "DRAIN", "MAX", 1)
    call(two, "QUEUE.NACK", "far/kept", head["token"], "DELAY", 600000)
    assert result_of(two, "move", "far/kept", "odd", "--match", "odd")["records"] == 2
    assert blocks(two, "odd") == [[b"odd one"], [b"odd two"]]
    assert call(two, "QUEUE.STATS", "odd")["delayed-records"] == 1

    assert result_of(two, "move", "far/kept", "kept", "--group", "g", "--split")["records"] == 5
    assert contents("kept") == [each for each in before if each[2]] + [("g5", 0, "g", None)]
    assert result_of(two, "move", "far/kept", "odd", "--ids", "0-1-0")["records"] == 1
    assert blocks(two, "far/kept") == [[b"last"]]


def test_a_move_that_is_refused_halfway_goes_on_in_order(two):
    contents = [[b"aaa", b"bbb"], [b"ccc", b"dddddd"], [b"e"]]
    fill(two, "stuck", *contents)
    two.cli("set", "far/small", "max-bytes=10")
    two.cli("move", "stuck", "far/small", "--split", status=10)
    assert blocks(two, "far/small") == [[b"aaa"], [b"bbb"], [b"ccc"]]
    assert blocks(two, "stuck") == contents[1:]

    two.cli("set", "far/small", "max-bytes=0", "dedup-window=1s")
    assert "dedup-window" in two.cli("move", "stuck", "far/small", status=2).stderr
    two.cli("set", "far/small", "dedup-window=")
    two.cli("move", "stuck", "far/small", "--split")
    assert blocks(two, "far/small") == [[record] for record in sum(contents, [])]
    assert blocks(two, "stuck") == []


def test_a_move_that_is_killed_and_run_again_loses_and_doubles_nothing(two):
    lines = "".join(f"{number}\n" for number in range(5000))
    two.cli("push", "killed", "--block-records", 2500, input=lines)
    target = two.leader("far").connect(protocol=3)
    # Split, a block takes several rounds of pushes before its ack.
    mover = two.spawn("move", "killed", "far/once", "--split")
    first, = target.call("QUEUE.LEASE", "far/once", "WAIT", 15000)
    mover.kill_group()
    target.call("QUEUE.RELEASE", "far/once", first["token"])

    source = two.leader().connect(protocol=3)
    held = objects(two.cli("leases", "killed", "--json"))
    source.pipeline(*[("ADMIN.REVOKE", "killed", lease["token"]) for lease in held])
    two.cli("move", "killed", "far/once", "--split")
    assert blocks(two, "killed") == []
    assert two.cli("drain", "far/once", "--out", "-").stdout == lines


def test_parked_blocks_alone_move_to_another_shard(two):
    fill(two, "jam.dead", [b"full"])
    two.cli("set", "jam.dead", "max-bytes=1")
    two.cli("set", "jam", "max-deliveries=1")
    fill(two, "jam", [b"done", b"parked"], [b"ready"])
    lease, = call(two, "QUEUE.LEASE", "jam")
    call(two, "QUEUE.ACK", "jam", lease["token"], "RECORDS", 0)
    call(two, "QUEUE.NACK", "jam", lease["token"])
    assert call(two, "QUEUE.STATS", "jam")["parked"] == 1

    assert result_of(two, "move", "jam", "far/freed", "--parked")["blocks"] == 1
    assert (blocks(two, "jam"), blocks(two, "far/freed")) == ([[b"ready"]], [[b"parked"]])
    assert call(two, "QUEUE.STATS", "far/freed")["ready"] == 1


def test_redrive_finds_dead_letters_in_their_queue_s_shard(two):
    fill(two, "far/failing", [b"x"])
    lease, = call(two, "QUEUE.LEASE", "far/failing")
    call(two, "QUEUE.NACK", "far/failing", lease["token"], "DEAD")
    assert "shard" in two.cli("set", "far/failing", "dead-letter=near", status=2).stderr

    redriven = result_of(two, "redrive", "far/failing", "--address", two.followers()[0].address)
    assert redriven["blocks"] == 1
    assert (blocks(two, "far/failing"), blocks(two, "far/failing.dead")) == ([[b"x"]], [])


def test_bench_runs_and_tidies_up_in_its_queue_s_shard(two):
    assign(two, "blockq-bench/")
    result = result_of(two, "bench", "--warm-up", 0, "--time", "100ms",
                       "--address", two.followers()[0].address)
    assert result["checked"] > 0
    assert column(two, "name", "ls", "blockq-bench/") == []
    assert column(two, "items", "collect", "blockq-bench/", "--yes") == [0, 0]


def test_a_broker_copies_its_peer_whatever_the_clients_variables_say(cluster):
    trimmed_leader(cluster)
    cluster.add(env={"BLOCKQ_CONFIG": "missing.conf", "BLOCKQ_SERVER_NAME": "other.example"}) \
        .wait_for_log("and now follows")
    cluster.wait_identical()


def test_cp_keeps_records_and_properties(two):
    contents = [[b"one"], [b"a", b"", b"\xff"], [b""], [b"x", b"y"]] * 20
    call(two, "FILE.CREATE", "original", "META", "colour", "red")
    connection = two.leader().connect(protocol=3)
    for records in contents:
        connection.call("QUEUE.PUSH", "original", "RECORDS", *records)
    fill(two, "far/copy", [b"replaced"])

    assert result_of(two, "cp", "original", "far/copy")["blocks"] == len(contents)
    assert blocks(two, "far/copy") == contents
    assert call(two, "FILE.META", "far/copy")["colour"]["value"] == b"red"

    two.cli("set", "joined", "max-bytes=20")
    stopped = two.cli("cp", "far/copy", "joined", "--append", status=10).stderr
    assert 0 < len(blocks(two, "joined")) < len(contents)
    two.cli("set", "joined", "max-bytes=0")
    key = stopped.partition("--key ")[2].partition(",")[0]
    two.cli("cp", "far/copy", "joined", "--append", "--key", key)
    assert blocks(two, "joined") == contents


def test_what_cannot_cross_shards_says_so(two):
    assign(two, "range/far/")
    fill(two, "range/near", [b"x"])
    for command in (["mv", "range/near", "far/new"], ["replay", "range/near", "far/new"],
                    ["block", "copy", "range/near", "far/new"],
                    ["rm", "--prefix", "range/", "--yes"]):
        assert "across shards" in two.cli(*command, status=2).stderr
    assert blocks(two, "range/near") == [[b"x"]]

    fill(two, "range/far/q", [b"x"])
    assert result_of(two, "rm", "--prefix", "range/far/", "--yes") == {"names": 1}


def test_splits_name_the_brokers(two):
    fill(two, "divided", [b"a"], [b"b"])
    brokers = [two.leader().address, two.followers()[0].address]
    splits = objects(two.cli("splits", "divided", "-n", 2, "--json"))
    assert [(split["shard"], split["brokers"]) for split in splits] == [("main", brokers)] * 2
    assert brokers[1] in two.cli("splits", "divided", "-n", 2).stdout


@pytest.mark.parametrize("line, message", [
    ("push q --shard far", "takes no --shard"),
    ("rm q --stale", "takes no --stale"),
    ("cp a b --key k", "goes with --append"),
])
def test_options_that_would_be_ignored_are_refused(programs, line, message):
    assert message in programs.run(BLOCKQ, *line.split(), status=2).stderr
