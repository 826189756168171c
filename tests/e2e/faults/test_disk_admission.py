"""Whatever clients do on a full disk, the broker stays up, restarts, and can be emptied."""

import itertools

import pytest

from helpers import disks
from helpers.disks import each, fill, name_of, ranked, refusals, stored_bytes
from helpers.harness import DAY_MS, LONG, MIB, long_only, slow_under_tsan
from helpers.queues import Queues, call_all


@pytest.fixture
def disk(new_disk):
    """The journal takes 32 MiB, and the reserve 16."""
    return new_disk(80 * MIB)


@pytest.fixture
def queues(disk, new_broker):
    return Queues(new_broker(disk.path / "data").start())


def test_every_command_is_tried(queues):
    reads = {request[0] for request in disks.READS}
    assert queues.command_names() - disks.OTHERS == disks.WRITES.keys() | reads

    disks.prepare(queues)
    time = queues.stats("one", "time")
    queues.pipeline(*disks.READS)
    queues.reconnect()
    assert queues.stats("one", "time") == time


@slow_under_tsan
@pytest.mark.parametrize("foreign", [False, True] if LONG else [True])
def test_every_write_is_refused_or_takes_no_space(queues, disk, tmp_path, foreign):
    """A foreign file takes what the broker has left on the disk for its rows to grow into."""
    disks.prepare(queues)
    fill(queues)
    if foreign:
        disk.fill()
    disks.try_every_write(queues)
    assert queues.error("ADMIN.COMPACT").startswith("FULL")
    queues.restart(kill=True)
    disks.empty(queues, tmp_path)


def settle_all(queues, name, *request):
    """Leases every block, and sends this for each."""
    while leases := queues.call("QUEUE.LEASE", name, "COUNT", 1000):
        call_all(queues, [[request[0], name, lease["token"], *request[1:]] for lease in leases])


@pytest.mark.parametrize("dead_letters_exist", [False, True] if LONG else [False])
def test_workers_that_fail_every_record_leave_them_all_in_the_dead_letter_queue(
        queues, disk, dead_letters_exist):
    queues.call("QUEUE.SET", "q", "max-deliveries", 1)
    if dead_letters_exist:
        queues.call("FILE.CREATE", "q.dead")
    disk.fill(leave=8 * MIB)
    count = fill(queues, "q", 20)
    settle_all(queues, "q", "QUEUE.NACK", "REASON", "r" * 492)
    assert queues.stats("q.dead", "ready") == count
    [last] = queues.call("QUEUE.PEEK", "q.dead", "FROM", count - 1)
    assert last["origin"]["name"] == b"q"

    queues.restart(kill=True)
    settle_all(queues, "q.dead", "QUEUE.ACK")
    assert queues.stats("q.dead", "acked", "records") == (count, 0)


@slow_under_tsan
def test_workers_that_put_off_every_record_of_a_full_disk_leave_it_fit_to_drain(queues, disk):
    call_all(queues, [["QUEUE.PUSH", "q", "RECORDS", *[""] * 10000]] * 20)
    disk.fill(leave=2 * MIB)
    fill(queues)
    while isinstance(leases := queues.pipeline(["QUEUE.LEASE", "q", "MAX", 1000, "EACH"])[0], list):
        assert leases, "the reserve has room for a part for each record"
        queues.pipeline(*(["QUEUE.NACK", "q", lease["token"], "DELAY", DAY_MS, "REASON", "r" * 492]
                          for lease in leases))
    assert leases.word == "FULL"

    queues.restart(kill=True)
    queues.broker.cli("drain", "q", "--delayed", "--out", "-", "--format", "nul")
    assert queues.stats("q", "acked", "records") == (200000, 0)


def test_a_disk_that_is_full_of_groups_can_be_worked_off_cancelled_and_drained(queues, disk):
    """The names are long and the records short, so that the groups' rows take most of the space."""
    for name in ("worked", "drained"):
        queues.call("QUEUE.SUBSCRIBE", "topic", name)
    queues.call("QUEUE.SET", "worked", "rate-limit", 10**6, "rate-window", DAY_MS,
                "max-deliveries", 2)
    disk.fill(leave=4 * MIB)
    push = each(lambda n: ["QUEUE.PUSH", "topic", *ranked(n // 2), "ENTRIES", 1, "k", n, n])
    numbers = itertools.count()
    while not refusals(queues.pipeline(*push(queues, itertools.islice(numbers, 500)))):
        pass
    fill(queues)
    count = queues.stats("worked", "records")
    assert queues.stats("drained", "records") == count > 1000

    for name in ("worked", "drained"):
        assert queues.call("RECORD.DELETE", name, *(f"0-{n}-0" for n in range(100))) == 100
        assert queues.call("QUEUE.UNSUBSCRIBE", "topic", name) == 1
    call_all(queues, [["QUEUE.ACK", "worked", lease["token"]]
                      for lease in queues.call("QUEUE.LEASE", "worked", "COUNT", 100)])
    settle_all(queues, "worked", "QUEUE.NACK", "DELAY", 0, "REASON", "r" * 492)
    assert queues.stats("worked.dead", "records") == count - 200

    queues.restart(kill=True)
    queues.broker.cli("drain", "drained", "--out", "-", "--format", "envelope")
    assert queues.stats("drained", "acked", "records") == (count - 100, 0)
    queues.broker.cli("verify")


@long_only("it needs more small blocks than the reserve has room for")
def test_every_block_of_a_full_disk_can_be_leased_at_once(new_broker, new_disk):
    disk = new_disk(160 * MIB)
    queues = Queues(new_broker(disk.path / "data").start())
    count = fill(queues, "q", 20)
    while queues.call("QUEUE.LEASE", "q", "COUNT", 1000, "TTL", 3600000):
        pass
    assert queues.stats("q", "leased") == count


def test_a_queue_that_is_emptied_again_and_again_does_not_outgrow_the_disk(queues, disk):
    """A table takes a new page each time, until the next checkpoint."""
    queues.push("q", "x")
    disk.fill()
    call_all(queues, [["QUEUE.MOVE", "q", "q"]] * 10000)
    assert queues.contents("q") == [[b"x"]]


def test_renames_end_in_full(queues):
    queues.push(name_of("q", 0), "x")
    rename = each(lambda n: ["FILE.RENAME", name_of("q", n), name_of("q", n + 1)])
    numbers = itertools.count()
    while not refusals(queues.pipeline(*rename(queues, itertools.islice(numbers, 500)))):
        pass
    name = queues.call("FILE.LIST")["files"][0]["name"]
    assert queues.lease(name)["records"] == [b"x"]


def test_leases_that_run_out_on_a_full_disk_go_to_the_dead_letter_queue(queues):
    queues.call("QUEUE.SET", "q", "max-deliveries", 1)
    call_all(queues, [["QUEUE.PUSH", "q", "RECORDS", "x"]] * 1000)
    fill(queues, size=20000)
    queues.call("QUEUE.LEASE", "q", "COUNT", 1000, "TTL", 1)
    queues.wait_for_stats("q.dead", ready=1000)


def lease_empty_records(queues, name):
    """The token. To parse a million records would take most of the test's time."""
    queues.connection.send("QUEUE.LEASE", name, "DRAIN", "TTL", DAY_MS)
    lines = []
    while not lines or lines[-1] != b"*%d" % MIB:
        lines.append(queues.connection.read_line())
        assert not lines[0].startswith(b"-"), lines
    queues.connection.read_bytes(MIB * len(b"$0\r\n\r\n"))
    return lines[lines.index(b"token") + 2]


def test_workers_acks_cannot_take_the_room_that_a_drain_needs(queues, disk, tmp_path):
    """The copies share their records, but each has acks of its own."""
    queues.push("first", *[b""] * MIB)
    call_all(queues, [["BLOCK.COPY", "first", "copies"]] * 200)
    call_all(queues, [["QUEUE.PUSH", "to drain", "RECORDS", "x"]] * 500)
    fill(queues)
    disk.fill()

    for step in (2048, 2048, 16384):
        while not refusals(queues.pipeline(
                ["QUEUE.ACK", "copies", lease_empty_records(queues, "copies"), "RECORDS",
                 *range(step - 1, MIB, step)])):
            pass
        stored_bytes(queues)
    disks.empty(queues, tmp_path)


def test_a_transaction_that_would_copy_more_pages_than_are_left_is_refused(new_broker, new_disk):
    """It takes no space in the end, but each of its rows is on a page of its own."""
    disk = new_disk(96 * MIB)
    queues = Queues(new_broker(disk.path / "data").start())
    count = fill(queues, "q", 1500)
    disk.fill()
    deletes = [["BLOCK.DELETE", "q", block] for block in range(0, count, 2)][:10000]
    assert refusals(queues.pipeline(["MULTI"], *deletes, ["EXEC"]))
    call_all(queues, deletes)
    assert queues.stats("q", "records") == count - len(deletes)


def test_an_operator_can_still_steer_and_read(queues, tmp_path):
    queues.push("q", "x")
    queues.call("FILE.CREATE", "document", "STAGED")
    fill(queues)
    call_all(queues, [["QUEUE.SET", "q", "paused", 1], ["ZONE.SET", "", "keep-versions", 0],
                      ["TOKEN.CREATE", "t", "GRANT", "read", ""], ["TOKEN.REVOKE", "t"],
                      ["FILE.PUBLISH", "document", "VERSION", 0], ["QUEUE.MOVE", "q", "q"]])
    assert queues.broker.cli("cat", "q").stdout.strip() == "x"
