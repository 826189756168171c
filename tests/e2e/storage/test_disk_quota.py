"""A zone's disk quota bounds all that its names make the store hold. Names can be forgotten."""

import itertools

import pytest

from helpers.disks import each, name_of, stored_bytes
from helpers.harness import DAY_MS, KIB, MIB, wait_until
from helpers.queues import call_all
from helpers.wire import ReplyError

QUOTA = MIB
KEY = "{:0256}".format

FILLERS = {
    "deleted queues": each(lambda n: ["QUEUE.PUSH", "z/q", "RECORDS", bytes(100 * KIB)],
                           lambda n: ["FILE.DELETE", "z/q"]),
    "empty records": each(lambda n: ["QUEUE.PUSH", "z/q", "RECORDS", *[b""] * 2000]),
    "empty blocks": each(lambda n: ["QUEUE.PUSH", "z/q", "RECORDS", ""]),
    "names": each(lambda n: ["FILE.CREATE", name_of("z", n)]),
    "staged versions": each(lambda n: ["FILE.CREATE", "z/q", "STAGED"]),
    "renames": each(lambda n: ["FILE.RENAME", "z/one", name_of("z", n)],
                    lambda n: ["FILE.RENAME", name_of("z", n), "z/one"]),
    "restores": each(lambda n: ["FILE.DELETE", "z/one"],
                     lambda n: ["FILE.RESTORE", "z/one", "VERSION", 0]),
    "properties": each(lambda n: ["FILE.META", "z/one", "SET", "key", KEY(n)]),
    "replaced blocks": each(lambda n: ["BLOCK.WRITE", "z/kept/q", 0, "DATA", bytes(KIB)]),
    "the past of erased versions": each(
        lambda n: ["QUEUE.PUSH", "z/kept/q", "RECORDS", bytes(10 * KIB)],
        lambda n: ["BLOCK.DELETEHEAD", "z/kept/q"], lambda n: ["FILE.DELETE", "z/kept/q"]),
    "keys": each(lambda n: ["QUEUE.PUSH", "z/q", "KEY", KEY(n), "RECORDS", ""],
                 lambda n: ["BLOCK.DELETEHEAD", "z/q"]),
    "moves": each(lambda n: ["QUEUE.MOVE", "z/one", "z/one", "KEY", KEY(n)]),
    "pins": each(lambda n: ["FILE.CREATE", "z/q"], *[lambda n: ["FILE.PIN", "z/q"]] * 20),
}


def disk_used(queues, prefix="z/"):
    return queues.call("ZONE.GET", prefix)["disk-used"]


def fill(queues, make_round):
    numbers = itertools.count()
    for _ in range(1000):
        replies = queues.pipeline(*make_round(queues, itertools.islice(numbers, 20)))
        errors = [str(reply) for reply in replies if isinstance(reply, ReplyError)]
        if errors:
            assert errors[0].startswith("FULL the zone 'z/'") and "disk-quota" in errors[0]
            return
    pytest.fail("the quota has stopped nothing")


def is_empty(queues):
    queues.call("ADMIN.COLLECT", "FORGET", 0)
    return disk_used(queues) == 0


@pytest.mark.parametrize("filler", FILLERS)
def test_nothing_takes_much_more_than_the_quota_and_all_is_given_back(shimmed, filler):
    queues = shimmed
    queues.call("ZONE.SET", "z/", "disk-quota", QUOTA)
    queues.call("ZONE.SET", "z/kept/", "keep-blocks", DAY_MS, "keep-versions", 0)
    queues.push("z/one", "x")
    before = stored_bytes(queues)
    fill(queues, FILLERS[filler])
    assert QUOTA / 3 < stored_bytes(queues) - before < 2 * QUOTA
    queues.broker.cli("verify")

    queues.call("FILE.DELETERANGE", "PREFIX", "z/")
    queues.shim.advance(2 * DAY_MS)
    wait_until(lambda: is_empty(queues), "all to be given back")


def test_what_a_version_or_a_key_leaves_behind_is_counted_or_goes_with_it(shimmed):
    def grows(make_round, rounds):
        before = stored_bytes(shimmed)
        for number in range(rounds):
            call_all(shimmed, make_round(number))
            shimmed.shim.advance(1000)
        shimmed.call("ADMIN.COLLECT")
        return stored_bytes(shimmed) > before + 32 * KIB

    def staged(name, ending):
        return lambda _: [request for version in range(2000) for request in (
            ["FILE.CREATE", name, "STAGED", "REPLACE"], [ending, name, "VERSION", version])]

    shimmed.call("ZONE.SET", "z/", "disk-quota", 10 * QUOTA, "dedup-window", DAY_MS)
    shimmed.push("z/one", "x")
    assert not grows(staged("z/deleted", "FILE.DELETE"), 1)
    assert not grows(staged("z/published", "FILE.PUBLISH"), 1)
    assert not grows(lambda _: [["QUEUE.MOVE", "z/one", "z/one", "KEY", KEY(0)]], 200)


def test_quota_counts_live_records_alone(queues):
    queues.call("ZONE.SET", "z/", "quota", 10)
    for _ in range(3):
        queues.push("z/q", "0123456789")
        queues.call("FILE.DELETE", "z/q")
    zone = queues.call("ZONE.GET", "z/")
    assert zone["used"] == 0 and "disk-used" not in zone


def test_a_zone_that_is_over_its_quota_can_be_worked_off_and_read(queues):
    call_all(queues, [["QUEUE.PUSH", "z/q", "RECORDS", bytes(10 * KIB)]] * 20)
    queues.call("ZONE.SET", "z/", "disk-quota", 190 * KIB, "max-deliveries", 1)
    assert "disk-quota" in queues.error("QUEUE.PUSH", "z/q", "RECORDS", "x")
    queues.broker.cli("cat", "z/q")
    queues.nack_next("z/q", "REASON", "why")
    assert queues.stats("z/q.dead", "ready") == 1

    queues.call("ZONE.SET", "z/", "disk-quota", 100 * KIB)
    assert queues.call("QUEUE.MOVE", "z/q.dead", "z/q") == 1
    while lease := queues.lease("z/q"):
        queues.call("QUEUE.ACK", "z/q", lease["token"])
    queues.push("z/q", "x")


def test_workers_reasons_and_dead_letters_stay_within_it(queues):
    queues.call("ZONE.SET", "z/", "disk-quota", 200 * KIB)
    queues.call("QUEUE.SET", "other", "dead-letter", "z/dead")
    queues.push_dead_letter("other", bytes(300 * KIB))
    assert b"disk-quota" in queues.peek("other")[0]["reason"]

    fill(queues, FILLERS["empty blocks"])
    leases = queues.call("QUEUE.LEASE", "z/q", "COUNT", 1000)
    call_all(queues, [["QUEUE.NACK", "z/q", lease["token"], "REASON", "r" * KIB]
                      for lease in leases])
    assert disk_used(queues) < 270 * KIB


def test_dead_letters_keep_their_origin_where_their_reason_has_no_room(queues):
    call_all(queues, [["QUEUE.PUSH", name, "RECORDS", name] for name in ("a", "a", "b", "gone")])
    call_all(queues, [["BLOCK.DELETEHEAD", "a"], ["FILE.CREATE", "shared"],
                      ["BLOCK.APPEND", "filler", "DATA", bytes(QUOTA)],
                      ["ZONE.SET", "", "dead-letter", "shared", "disk-quota", 1]])
    for name in ("a", "b", "gone"):
        queues.nack_next(name, "REASON", "why", "DEAD")
    queues.restart(kill=True)

    first = queues.peek("shared")[0]
    assert first["reason"] is None
    assert first["origin"] == {"name": b"a", "version": 0, "block": b"1", "deliveries": 1}
    call_all(queues, [["FILE.DELETE", "gone"], ["ADMIN.COLLECT"],
                      ["ZONE.SET", "", "disk-quota", ""]])
    queues.broker.cli("redrive", "a")
    assert (queues.contents("a"), queues.contents("shared")) == ([[b"a"]], [[b"b"], [b"gone"]])


def test_compressed_blocks_count_what_they_take(queues):
    queues.call("ZONE.SET", "z/", "disk-quota", 100 * KIB, "compression", "zstd")
    queues.push("z/q", bytes(MIB))
    assert disk_used(queues) < 10 * KIB


def test_usage_goes_with_a_name_and_with_a_zone(queues):
    queues.push("z/inner/q", bytes(100 * KIB))
    queues.call("ZONE.SET", "z/", "disk-quota", QUOTA)
    whole = disk_used(queues)
    queues.call("ZONE.SET", "z/inner/", "disk-quota", QUOTA)
    assert (disk_used(queues), disk_used(queues, "z/inner/")) == (0, whole)

    queues.call("ZONE.SET", "small/", "disk-quota", 50 * KIB)
    assert "disk-quota" in queues.error("FILE.RENAME", "z/inner/q", "small/q")
    queues.call("FILE.RENAME", "z/inner/q", "z/q")
    assert disk_used(queues, "z/inner/") < KIB < 100 * KIB < disk_used(queues)
    both = disk_used(queues) + disk_used(queues, "z/inner/")
    queues.call("ZONE.DELETE", "z/inner/")
    assert disk_used(queues) == both
    queues.broker.cli("verify")


def test_large_zones_are_counted_exactly_while_they_change(queues):
    names = [f"z/{number % 2}/{number}" for number in range(20000)]
    call_all(queues, [["QUEUE.PUSH", name, "RECORDS", "x"] for name in names])
    setters = {prefix: queues.broker.connect() for prefix in ("z/", "z/1/")}
    for prefix, setter in setters.items():
        setter.send("ZONE.SET", prefix, "quota", 10**9, "disk-quota", 10**9)

    # Every other change is undone.
    for name in names[::20]:
        queues.pipeline(["QUEUE.PUSH", name, "RECORDS", "xy"], ["MULTI"],
                        ["FILE.DELETE", name], ["FILE.INFO", "absent"], ["EXEC"])
    assert [setter.read() for setter in setters.values()] == ["OK", "OK"]
    assert [queues.call("ZONE.GET", prefix)["used"] for prefix in setters] == [12000, 10000]
    queues.broker.cli("verify")


def test_the_command_line_sets_and_shows_it(broker):
    shown = broker.cli("zone", "set", "z/", "disk-quota=2MiB").stdout
    assert "2MiB" in shown and "of the disk-quota is used" in shown


def test_long_deleted_names_are_forgotten_on_request(shimmed):
    queues = shimmed
    before = stored_bytes(queues)
    names = [f"z/{number}" for number in range(5000)]
    call_all(queues, [["FILE.CREATE", name] for name in (*names, "other", "z/live", "z/recent")])
    call_all(queues, [["FILE.DELETE", name] for name in (*names, "other")])
    queues.shim.advance(10 * DAY_MS)
    queues.call("FILE.DELETE", "z/recent")
    queues.call("FILE.CREATE", "z/staged", "STAGED")
    queues.call("FILE.CREATE", "z/abandoned", "STAGED")
    queues.call("FILE.DELETE", "z/abandoned", "VERSION", 0)
    queues.call("ADMIN.COLLECT")
    assert stored_bytes(queues) > before + 200 * KIB

    queues.broker.cli("collect", "z/", "--forget-names", "7d", "--yes")
    assert stored_bytes(queues) < before + 100 * KIB
    versions = {name: queues.call("FILE.CREATE", name)
                for name in ("z/0", "other", "z/live", "z/recent", "z/staged", "z/abandoned")}
    assert [name for name, version in versions.items() if version == 0] == ["z/0"]
    queues.broker.cli("verify")
