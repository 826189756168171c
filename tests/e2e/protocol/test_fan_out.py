"""Attributes, and topics with their subscribers."""

import random

from helpers.harness import HOUR_MS, MIB
from helpers.queues import call_all, entries


def subscribe(queues, queue, *options, topic="t"):
    return queues.call("QUEUE.SUBSCRIBE", topic, queue, *options)


def subscribers(queues, topic="t"):
    return {each["queue"].decode(): each["dropped"]
            for each in queues.call("QUEUE.SUBSCRIBERS", topic)["subscribers"]}


def test_attributes_travel_with_their_record_and_are_no_part_of_the_file(queues):
    attributes = [{"trace": b"\0\xff", "empty": b""}, None, {"k": b"v" * 9000}]
    words = entries(*zip(("a" * 999, "b", "c"), (each or {} for each in attributes)))
    queues.call("QUEUE.PUSH", "q", "COMPRESS", "zstd", "GROUP", "g", "PRIORITY", 7, *words)
    assert queues.peek("q")[0]["attributes"] == attributes
    assert queues.call("BLOCK.READ", "q", 0) == b"a" * 999 + b"bc"
    assert queues.call("FILE.INFO", "q")["size"] == 1001
    assert queues.stats("q", "bytes") == 1001 + 12 + 10 + 9006

    lease = queues.lease("q")
    assert lease["attributes"] == [attributes[0], None, None]
    queues.call("QUEUE.NACK", "q", lease["token"], "DEAD")
    queues.call("QUEUE.MOVE", "q.dead", "r")
    queues.call("QUEUE.MOVE", "q", "r", "SPLIT")
    assert [(block.get("attributes"), block["group"], block["priority"])
            for block in queues.peek("r")] == [
        (each and [each], b"g", 7) for each in attributes]


def test_a_block_that_is_stored_in_steps_keeps_its_attributes(queues):
    large = random.randbytes(9 * MIB)
    subscribe(queues, "q")
    queues.call("QUEUE.PUSH", "t", *entries((large, {"n": "0"}), ("b", {"n": large})))
    lease = queues.lease("q")
    assert (lease["records"], lease["attributes"]) == ([large, b"b"], [{"n": b"0"}, {"n": large}])


def test_a_key_compares_attributes_priority_and_group(queues):
    def push(*options, **attributes):
        return queues.pipeline(["QUEUE.PUSH", "q", "KEY", "k", *options,
                                *entries(("x", attributes))])[0]

    scheduling = ("GROUP", "g", "PRIORITY", 1)
    assert [push(*scheduling, **each)["duplicate"] for each in (
        {"a": 1, "b": 2}, {"b": 2, "a": 1})] == [0, 1]
    assert {each.word for each in (push(*scheduling, a=1), push(*scheduling[:2], a=1, b=2),
                                   push(*scheduling[2:], a=1, b=2))} == {"CONFLICT"}


def test_a_key_can_ignore_attributes_that_are_still_stored(queues):
    def push(ignored, **attributes):
        return queues.pipeline(["QUEUE.PUSH", "q", "KEY", "k", "KEY-IGNORES", ignored,
                                *entries(("x", attributes), ("y", {"b": 1}))])[0]

    assert [each["duplicate"] for each in (
        push("b,d", a=1, b=2, c=3, d=4), push("b,d", a=1, b=9, c=3), push("b", a=1, c=3),
        queues.call("QUEUE.PUSH", "q", "KEY", "k", *entries(("x", {"a": 1, "c": 3}), ("y", {})))
    )] == [0, 1, 1, 1]
    assert queues.peek("q")[0]["attributes"][0].keys() == set("abcd")
    assert push("b,d", a=1, c=9).word == push("b", a=1, c=3, d=4).word == "CONFLICT"
    assert push(",".join("bcdefghijklmnopqr"), a=1).word == "TOOBIG"


def test_bad_entries_are_refused_with_their_cause(queues):
    many = {f"k{number}": "v" for number in range(65)}
    for words, cause in [
        (["ENTRIES", "x"], "not a count"), (["ENTRIES", 0], "ends before"),
        (["ENTRIES", 0, "a", 1, "k", "v"], "ends before"), (entries(("a", many)), "limit is 64"),
        (["ENTRIES", 2**63, "a"], "limit is 64"), (entries(("a", {"k\n": "v"})), "control"),
        (["ENTRIES", 2, "k", 1, "k", 2, "a"], "twice"), ([], "'RECORDS' is missing"),
    ]:
        assert cause in queues.error("QUEUE.PUSH", "q", *words)
    assert queues.stats("q", "versions") == 0


def test_each_subscriber_gets_what_its_where_selects_and_can_read_no_more(queues):
    subscribe(queues, "all")
    for name in ("eu", "eu2"):
        subscribe(queues, name, "WHERE", "region", "eu")
    subscribe(queues, "none", "WHERE", "region", "")
    words = entries(("a", {"region": "eu"}), ("b", {"region": "us"}), ("c", {}),
                    ("d", {"region": "eu"}))
    for duplicate in (0, 1):
        reply = queues.call("QUEUE.PUSH", "t", "KEY", "k", "GROUP", "g", "DELAY", HOUR_MS, *words)
        assert reply == {"version": 0, "block": b"0", "duplicate": duplicate}

    assert [queues.contents(name) for name in ("t", "all", "eu2", "none")] == [
        [], [[b"a", b"b", b"c", b"d"]], [[b"a", b"d"]], []]
    block, = queues.peek("eu")
    assert (block["origin-ids"], block["group"], block["state"]) == (
        [b"0-0-0", b"0-0-3"], b"g", b"delayed")
    assert queues.call("BLOCK.READ", "eu", 0) == b"ad"
    assert queues.stats("t", "subscribers", "pushed", "acked") == (4, 4, 4)
    assert queues.call("RECORD.INFO", "t", "0-0-0")["state"] == b"finished"


def test_a_push_to_many_subscribers_stores_its_body_once(shimmed):
    call_all(shimmed, [("QUEUE.SUBSCRIBE", "t", f"q{number}") for number in range(1000)])
    assert "at most 1000" in shimmed.error("QUEUE.SUBSCRIBE", "t", "more")
    large, small, alone = (shimmed.work_of("QUEUE.PUSH", name, "RECORDS", random.randbytes(size))
                           for name, size in (("t", MIB), ("t", 1), ("other", MIB)))
    assert large - small < 1.5 * alone
    assert shimmed.stats("q999", "bytes") == MIB + 1
    shimmed.broker.cli("verify")


def test_a_full_subscriber_refuses_the_whole_push_unless_it_drops(queues):
    subscribe(queues, "a")
    subscribe(queues, "b")
    queues.call("QUEUE.SET", "b", "max-bytes", 1)
    error = queues.error("QUEUE.PUSH", "t", "RECORDS", "x", "y")
    assert error.startswith("FULL") and "subscriber 'b'" in error
    assert queues.contents("a") == []

    subscribe(queues, "b", "WHEN-FULL", "drop")
    queues.push("t", "x", "y")
    assert (queues.contents("a"), subscribers(queues)) == ([[b"x", b"y"]], {"a": 0, "b": 2})


def test_in_a_zone_s_quota_a_subscriber_that_drops_gives_way_to_the_others(queues):
    queues.call("ZONE.SET", "z/", "quota", 15)
    subscribe(queues, "z/a", "WHEN-FULL", "drop", topic="z/t")
    subscribe(queues, "z/b", topic="z/t")
    queues.push("z/t", "x" * 10)
    assert subscribers(queues, "z/t") == {"z/a": 1, "z/b": 0}

    # The zone is now too full for the record, of which the topic itself keeps nothing.
    queues.call("QUEUE.UNSUBSCRIBE", "z/t", "z/b")
    subscribe(queues, "outside", topic="z/t")
    queues.push("z/t", "x" * 10)
    assert subscribers(queues, "z/t") == {"outside": 0, "z/a": 2}


def test_subscriptions_count_against_their_topic_s_disk_quota(queues):
    queues.call("ZONE.SET", "t", "disk-quota", 20000)
    replies = queues.pipeline(*(["QUEUE.SUBSCRIBE", "t", number] for number in range(9)))
    assert [str(reply)[:4] for reply in replies] == ["OK"] * 6 + ["FULL"] * 3
    queues.call("FILE.DELETE", 0)
    queues.call("FILE.RENAME", "t", "t2")
    assert subscribe(queues, "q", topic="t2") == "OK"
    queues.call("QUEUE.UNSUBSCRIBE", "t2", 1)
    subscribe(queues, "t3", topic="t2")
    queues.call("FILE.RENAME", "t2", "t3", "REPLACE")
    queues.broker.cli("verify")


def test_a_late_subscriber_catches_up_by_a_replay(queues):
    queues.call("ZONE.SET", "t", "keep-blocks", HOUR_MS)
    subscribe(queues, "early")
    queues.call("QUEUE.PUSH", "t", "PRIORITY", 3, *entries(("a", {"k": 1}), ("b", {"k": 2})))
    queues.push("t", "c")
    subscribe(queues, "late", "WHERE", "k", 2)
    assert [queues.call("QUEUE.REPLAY", "t", name) for name in ("late", "other")] == [1, 2]
    assert [(block["records"], block["priority"]) for block in queues.peek("late")] == [([b"b"], 3)]

    queues.call("ADMIN.COLLECT")
    assert "collected" in queues.error("QUEUE.REPLAY", "t", "late", "SINCE", 0)


def test_only_a_push_goes_into_a_topic(queues):
    queues.push("q", "x")
    staged = queues.call("FILE.CREATE", "t", "STAGED")
    queues.push("t", "x", options=("VERSION", staged))
    subscribe(queues, "s")
    for request in [
        ("BLOCK.APPEND", "t", "DATA", "x"), ("BLOCK.WRITE", "t", 0, "DATA", "x"),
        ("BLOCK.COPY", "q", "t"), ("QUEUE.MOVE", "q", "t"), ("QUEUE.AWAIT", "t", 0, 0),
        ("FILE.PUBLISH", "t", "VERSION", staged),
        ("QUEUE.PUSH", "t", "VERSION", staged, "RECORDS", "x"),
        ("QUEUE.SUBSCRIBE", "u", "t"), ("QUEUE.SUBSCRIBE", "s", "u"), ("QUEUE.SUBSCRIBE", "u", "u"),
    ]:
        error = queues.error(*request)
        assert error.startswith("INVALID") and "topic" in error, request
    assert queues.error("QUEUE.SUBSCRIBE", "q", "s").startswith("CONFLICT")

    queues.call("QUEUE.SET", "q", "dead-letter", "t")
    queues.nack_next("q", "DEAD")
    assert queues.stats("q", "parked-records") == 1


def test_a_subscription_follows_a_rename_and_ends_with_either_name(queues):
    for name in "abc":
        subscribe(queues, name)
    queues.call("FILE.RENAME", "t", "u")
    queues.call("FILE.RENAME", "a", "b", "REPLACE")
    queues.call("FILE.DELETE", "c")
    queues.push("u", "x")
    assert (subscribers(queues), subscribers(queues, "u")) == ({}, {"b": 0})
    assert [queues.stats(name, "records") for name in "abcu"] == [0, 1, 0, 0]

    subscribe(queues, "c", topic="u")
    assert [queues.call("QUEUE.UNSUBSCRIBE", "u", "c") for _ in range(2)] == [1, 0]
    queues.call("FILE.DELETE", "u")
    queues.push("u", "y")
    assert [queues.stats(name, "records") for name in "bu"] == [1, 1]
    queues.broker.cli("verify")
