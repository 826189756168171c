"""How long the past is kept, pins, replay, and the policies of zones."""

import random

from helpers.harness import DAY_MS


def is_collected(queues, *request):
    error = queues.error(*request)
    return error.startswith("NOTFOUND") and "collected" in error


def work_off(queues, name):
    """Acks the next block, and returns the time of that."""
    queues.ack_next(name)
    return queues.stats(name, "time")


def test_deleted_versions_and_old_metadata_are_kept_for_a_day(shimmed):
    shimmed.call("FILE.CREATE", "kept", "META", "k", "old")
    shimmed.push("gone", "x")
    then = shimmed.stats("gone", "time")
    shimmed.call("FILE.META", "kept", "SET", "k", "new")
    shimmed.call("FILE.DELETE", "gone")

    shimmed.advance(DAY_MS - 1)
    assert shimmed.call("BLOCK.READ", "gone", 0, "AT", then) == b"x"
    assert shimmed.call("FILE.META", "kept", "AT", then)["k"]["value"] == b"old"
    listed = shimmed.call("FILE.LIST", "AT", then)["files"]
    assert [file["name"] for file in listed] == [b"gone", b"kept"]

    shimmed.advance(1)
    assert is_collected(shimmed, "BLOCK.READ", "gone", 0, "AT", then)
    assert is_collected(shimmed, "FILE.META", "kept", "AT", then)
    assert is_collected(shimmed, "FILE.LIST", "AT", then)
    assert is_collected(shimmed, "FILE.RESTORE", "gone", "VERSION", 0)
    assert shimmed.call("FILE.CREATE", "gone") == 1


def test_a_partly_collected_past_is_never_given_as_the_whole(shimmed):
    shimmed.call("ZONE.SET", "q", "keep-blocks", 1000)
    shimmed.push_each("q", "abc")
    then = shimmed.stats("q", "time")
    work_off(shimmed, "q")
    shimmed.advance(600)
    work_off(shimmed, "q")
    assert shimmed.call("FILE.INFO", "q", "AT", then)["blocks"] == 3
    assert shimmed.call("BLOCK.HEAD", "q", "AT", then) == [b"0", b"a"]

    shimmed.advance(600)
    for request in (["BLOCK.LIST", "q"], ["BLOCK.HEAD", "q"], ["BLOCK.READ", "q", 0],
                    ["BLOCK.COPY", "q", "r"], ["FILE.SPLITS", "q", "COUNT", 2], ["FILE.PIN", "q"]):
        assert is_collected(shimmed, *request, "AT", then)
    assert shimmed.call("FILE.INFO", "q", "AT", then)["blocks"] is None
    assert shimmed.call("BLOCK.READ", "q", 1, "AT", then) == b"b"


def test_a_pin_holds_one_state_against_everything_until_it_expires(shimmed):
    shimmed.call("ZONE.SET", "", "keep-versions", 0)
    shimmed.call("FILE.CREATE", "f", "META", "k", "old")
    shimmed.push_each("f", "abc")
    pin = shimmed.call("FILE.PIN", "f", "TTL", 1000)
    place = ("VERSION", pin["version"], "AT", pin["time"])

    work_off(shimmed, "f")
    shimmed.call("BLOCK.WRITE", "f", 1, "DATA", "replaced")
    shimmed.call("FILE.META", "f", "SET", "k", "new")
    shimmed.call("FILE.RENAME", "f", "g")
    shimmed.call("FILE.DELETE", "g")
    shimmed.call("ADMIN.COLLECT")
    shimmed.restart(kill=True)
    for _ in range(3):
        shimmed.advance(900)
        assert shimmed.call("FILE.PIN", "f", *place, "PIN", pin["pin"], "TTL", 1000) == pin

    blocks = shimmed.call("BLOCK.LIST", "f", *place, "DATA")["blocks"]
    assert [block["data"] for block in blocks] == [b"a", b"b", b"c"]
    assert shimmed.call("FILE.META", "f", *place)["k"]["value"] == b"old"
    shimmed.advance(1000)
    assert is_collected(shimmed, "BLOCK.LIST", "f", *place)


def test_a_renewed_or_ended_pin_leaves_nothing_for_maintenance(shimmed):
    shimmed.push("f", "x")
    pin = shimmed.call("FILE.PIN", "f", "TTL", 1000)
    same = ("f", "PIN", pin["pin"], "VERSION", 0, "AT", pin["time"])
    shimmed.call("FILE.PIN", *same, "TTL", 2000)
    shimmed.call("FILE.UNPIN", *same)

    last_change = shimmed.stats("f", "time")
    shimmed.advance(2000)
    assert shimmed.stats("f", "time") == last_change


def test_forced_collection_keeps_to_its_prefix_and_waits_for_pins(queues):
    for name in ("a/1", "a/2", "b"):
        queues.push(name, "x")
    pin = queues.call("FILE.PIN", "a/2")
    queues.call("FILE.DELETERANGE", "PREFIX", "")

    assert queues.call("ADMIN.COLLECT", "PREFIX", "a/") == 1
    queues.call("FILE.UNPIN", "a/2", "PIN", pin["pin"], "VERSION", 0, "AT", pin["time"])
    assert queues.call("ADMIN.COLLECT", "PREFIX", "a/") == 1
    assert queues.call("FILE.RESTORE", "b", "VERSION", 0) == 0


def test_replay_takes_what_was_acked_in_a_span(shimmed):
    shimmed.call("ZONE.SET", "q", "keep-blocks", 1000)
    for record in "abcd":
        shimmed.push("q", record, record.upper())
    times = []
    for _ in range(2):
        times.append(work_off(shimmed, "q"))
        shimmed.advance(300)
    shimmed.call("BLOCK.DELETE", "q", 2)
    work_off(shimmed, "q")
    shimmed.advance(300)

    assert shimmed.call("QUEUE.REPLAY", "q", "r", "SINCE", times[1], "UNTIL", times[1]) == 1
    shimmed.advance(200)
    assert is_collected(shimmed, "QUEUE.REPLAY", "q", "r", "SINCE", times[0])
    assert shimmed.call("QUEUE.REPLAY", "q", "r", "SINCE", times[1]) == 2
    assert shimmed.contents("r") == [[b"b", b"B"], [b"b", b"B"], [b"d", b"D"]]


def test_a_replay_of_a_span_does_not_pass_over_a_deleted_version(queues):
    queues.call("ZONE.SET", "q", "keep-blocks", DAY_MS)
    times = []
    for record in "ab":
        queues.call("FILE.CREATE", "q", "REPLACE")
        queues.push("q", record)
        times.append(work_off(queues, "q"))

    replay = ["QUEUE.REPLAY", "q", "r", "SINCE"]
    assert queues.error(*replay, times[0]).startswith("NOTFOUND version 0 of 'q' was live")
    assert queues.call(*replay, times[1]) == queues.call(*replay, times[0], "VERSION", 1) == 1
    queues.call("FILE.RESTORE", "q", "VERSION", 0)
    assert queues.call(*replay, times[0]) == 2

    queues.call("FILE.DELETE", "q", "VERSION", 0)
    queues.call("ADMIN.COLLECT")
    assert is_collected(queues, *replay, times[0], "UNTIL", times[0])


def test_a_resumed_replay_notices_what_was_collected_meanwhile(shimmed):
    shimmed.call("ZONE.SET", "q", "keep-blocks", 1000)
    shimmed.call("QUEUE.SET", "r", "max-bytes", 1)
    for record in "abc":
        shimmed.push("q", record)
        work_off(shimmed, "q")
    replay = ["QUEUE.REPLAY", "q", "r", "SINCE", 1, "KEY", "k"]
    assert shimmed.error(*replay).startswith("FULL stopped after 1 ")

    shimmed.advance(1000)
    shimmed.call("QUEUE.SET", "r", "max-bytes", 0)
    assert is_collected(shimmed, *replay)


def test_an_abandoned_staged_version_is_collected(shimmed):
    shimmed.call("ZONE.SET", "", "keep-staged", 1000, "quota", 100)
    staged = shimmed.call("FILE.CREATE", "f", "STAGED")
    write = ["BLOCK.APPEND", "f", "VERSION", staged, "DATA", "x"]
    for _ in range(3):
        shimmed.advance(999)
        shimmed.call(*write)
    assert shimmed.call("ZONE.GET", "")["used"] == 3

    shimmed.advance(1000)
    assert shimmed.error(*write).startswith("NOTFOUND")
    assert shimmed.call("ZONE.GET", "")["used"] == 0


def test_max_age_deletes_old_blocks_and_whole_documents(shimmed):
    shimmed.push_each("logs/q", ["old"] * 2000)
    for name in ("logs/forever/q", "other"):
        shimmed.push(name, "old")
    shimmed.call("FILE.CREATE", "logs/doc", "STAGED")
    shimmed.push("logs/doc", "old", options=("VERSION", 0))

    shimmed.advance(5000)
    shimmed.call("BLOCK.WRITE", "logs/q", 0, "DATA", "rewritten")
    shimmed.push("logs/q", "young")
    shimmed.call("FILE.PUBLISH", "logs/doc", "VERSION", 0)
    shimmed.call("ZONE.SET", "logs/forever/", "max-age", 0)
    shimmed.call("ZONE.SET", "logs/", "max-age", 8000)
    shimmed.shim.step_wall(DAY_MS)
    shimmed.restart()
    assert shimmed.stats("logs/q", "records") == 2001

    shimmed.advance(3000)
    shimmed.wait_for_stats("logs/q", records=2)
    assert shimmed.contents("logs/q") == [[b"rewritten"], [b"young"]]
    assert shimmed.contents("logs/doc") == [[b"old"]]

    shimmed.advance(5000)
    files = shimmed.call("FILE.LIST")["files"]
    assert [(file["name"], file["records"]) for file in files] == [
        (b"logs/forever/q", 1), (b"logs/q", 0), (b"other", 1)]


def test_renames_do_not_keep_max_age_from_the_last_names(queues):
    names = [f"logs/{n:03}" for n in range(200)] + ["0"]
    queues.pipeline(*(["QUEUE.PUSH", name, "RECORDS", "old"] for name in names))

    # The sweep takes several turns, and there is a rename between any two.
    replies = queues.pipeline(["ZONE.SET", "logs/", "max-age", 1],
                              *(["FILE.RENAME", n, n + 1] for n in range(10000)),
                              ["QUEUE.STATS", "logs/199"])
    assert replies[-1]["records"] == 0


def test_a_quota_takes_its_bytes_from_the_zone_around_it_and_gives_them_back(queues):
    queues.call("ZONE.SET", "", "quota", 100)
    queues.push("a/f", "xxx")
    queues.push("b", "x")
    for undo in (["ZONE.SET", "a/", "quota", ""], ["ZONE.DELETE", "a/"]):
        queues.call("ZONE.SET", "a/", "quota", 10)
        assert [zone["used"] for zone in queues.call("ZONE.LIST")["zones"]] == [1, 3]
        queues.call(*undo)
        assert queues.call("ZONE.GET", "")["used"] == 4


def test_compression_is_recorded_for_each_block_and_skipped_where_it_does_not_pay(queues):
    text, noise = b"the same words again " * 5000, random.randbytes(50000)
    queues.call("ZONE.SET", "z/", "compression", "zstd")
    appends = [("z/f", (), text), ("z/f", (), noise), ("z/f", ("COMPRESS", "none"), text),
               ("f", (), text), ("f", ("COMPRESS", "zstd"), text)]

    infos = []
    for name, options, data in appends:
        id = queues.call("BLOCK.APPEND", name, *options, "DATA", data)
        infos.append(queues.call("BLOCK.INFO", name, id))
        assert queues.call("BLOCK.READ", name, id) == data
    assert [info["codec"] for info in infos] == [b"zstd", b"none", b"none", b"none", b"zstd"]
    assert infos[0]["stored"] < 200 and infos[0]["size"] == infos[2]["stored"] == len(text)


def test_the_policy_shows_where_each_value_comes_from(queues):
    queues.call("ZONE.SET", "", "block-size", 4096, "backoff", 1)
    queues.call("ZONE.SET", "a/", "backoff", 2, "lease-ttl", 2, "dead-letter", "a/failed")
    queues.call("ZONE.SET", "a/b/", "backoff", 3)
    queues.call("ZONE.SET", "a/a", "backoff", 4)
    queues.call("QUEUE.SET", "a/b", "lease-ttl", 5)

    entries = queues.call("ZONE.POLICY", "a/b")
    policy = {key: tuple(entry.values()) for key, entry in entries.items()}
    assert policy["block-size"] == (4096, b"zone", b"")
    assert policy["backoff"] == (2, b"zone", b"a/")
    assert policy["lease-ttl"] == (5, b"queue", None)
    assert policy["keep-versions"] == (DAY_MS, b"default", None)
    assert queues.call("QUEUE.GET", "a/failed")["dead-letter"] == b""

    page = queues.call("ZONE.LIST", "COUNT", 2)
    assert ([zone["prefix"] for zone in page["zones"]], page["next"]) == ([b"", b"a/"], b"a/a")
    assert [queues.call("ZONE.DELETE", "a/") for _ in range(2)] == [1, 0]
    assert queues.call("QUEUE.GET", "a/b")["backoff"] == 1
