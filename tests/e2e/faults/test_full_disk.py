"""The store and the search index on a full disk: tmpfs, and in the long form ext4."""

import random
import shutil

import pytest

from helpers.cli import EXIT_LOCAL_IO
from helpers.disks import wait_for_pushes_to_resume
from helpers.harness import BLOCKQ, BLOCKQD, LONG, MIB, file_size_limit
from helpers.queues import Queues, blocks
from helpers.wire import ReplyError

# The journal takes 32 MiB, and the reserve 16.
DISK_BYTES = 80 * MIB

limit_files = file_size_limit(40 * MIB)


@pytest.fixture(params=["tmpfs", "ext4"] if LONG else ["tmpfs"])
def disk(request, new_disk):
    return new_disk(DISK_BYTES, request.param)


def record(number, size):
    return b"%0*d" % (size, number)


def push_until_full(queues, name, size):
    """Returns the records that were confirmed."""
    confirmed = []
    for start in range(0, DISK_BYTES // size, 20):
        records = [record(number, size) for number in range(start, start + 20)]
        replies = queues.push_each(name, records)
        confirmed += [each for each, reply in zip(records, replies) if isinstance(reply, dict)]
        if isinstance(replies[-1], ReplyError):
            assert str(replies[-1]).startswith("FULL the broker's disk is full")
            return confirmed
    pytest.fail("the broker took more than its disk holds")


@pytest.mark.parametrize("foreign", ["none", "first", "last"])
def test_a_full_disk_refuses_pushes_and_all_that_empties_it_works(disk, new_broker, tmp_path,
                                                                  foreign):
    """A foreign file takes every byte that is left, before or after the pushes. It stays."""
    queues = Queues(new_broker(disk.path / "data").start())
    queues.call("ZONE.SET", "", "keep-versions", 0)
    queues.push("to be deleted", bytes(2 * MIB))
    if foreign == "first":
        disk.fill()
    confirmed = push_until_full(queues, "q", 20000)
    if foreign == "last":
        disk.fill()

    for kill in (True, False):
        queues.restart(kill=kill)
        assert queues.error("QUEUE.PUSH", "q", "RECORDS", bytes(8 * MIB)).startswith("FULL")
    assert queues.stats("q", "records") == len(confirmed)

    lease = queues.lease("q")
    assert lease["records"] == confirmed[:1]
    queues.call("QUEUE.EXTEND", "q", lease["token"])
    queues.call("QUEUE.ACK", "q", lease["token"])
    queues.call("BLOCK.DELETEHEAD", "q")
    queues.call("FILE.DELETE", "to be deleted")
    queues.broker.cli("drain", "q", "--out", tmp_path / "out")
    assert (tmp_path / "out").read_bytes().split() == confirmed[2:]

    wait_for_pushes_to_resume(queues)
    queues.restart(kill=True)
    assert queues.contents("q") == [[bytes(MIB)]]
    queues.broker.cli("verify")


def test_pushes_resume_when_a_foreign_file_goes(disk, new_broker):
    queues = Queues(new_broker(disk.path / "data").start())
    filler = disk.fill()
    push_until_full(queues, "q", 200000)
    filler.unlink()
    wait_for_pushes_to_resume(queues)


def test_a_first_start_on_a_full_disk_says_so_and_works_once_there_is_room(disk, new_broker,
                                                                           programs):
    filler = disk.fill()
    broker = new_broker(disk.path / "data")
    refusal = programs.run(BLOCKQD, "--data", broker.data, "--listen", broker.address,
                           status=1)
    assert "No space left on device" in refusal.stderr
    filler.unlink()
    Queues(broker.start()).push("q", "x")


def test_a_drain_into_a_full_disk_acks_only_what_it_wrote_and_a_rerun_finishes(disk, queues,
                                                                               programs):
    records = [record(number, 500000) for number in range(40)]
    queues.push_each("q", records)
    filler = disk.fill(leave=12 * MIB)

    out = disk.path / "out"
    drain = (*disk.inside, BLOCKQ, "drain", "q", "--out", disk.point / out.name,
             "--config", queues.broker.config)
    refusal = programs.run(*drain, status=EXIT_LOCAL_IO)
    assert "No space left on device" in refusal.stderr
    assert out.read_bytes().split() + sum(blocks(queues.connection, "q"), []) == records

    filler.unlink()
    programs.run(*drain, "--append")
    assert out.read_bytes().split() == records


def fill_limited_file(queues, each):
    """Returns the number of records that it took."""
    replies = []
    while not replies or not isinstance(replies[-1], ReplyError):
        replies = queues.push_each("q", [each] * 1000)
    assert replies[-1].word == "FULL"
    return queues.stats("q", "records")


def test_a_limit_on_the_files_size_leaves_room_for_its_rows_to_grow(new_broker):
    """With small records much of the store is rows, and a lease makes a row longer."""
    queues = Queues(new_broker().start(preexec_fn=limit_files))
    for _ in range(4):  # a checkpoint takes less room than was set aside for it
        backlog = fill_limited_file(queues, bytes(100))
        queues.restart(preexec_fn=limit_files)
    while queues.call("QUEUE.LEASE", "q", "COUNT", 1000, "TTL", 600000):
        pass
    assert queues.stats("q", "leased") == backlog
    queues.call("QUEUE.SET", "q", "paused", 1)


def test_a_compaction_of_a_store_that_cannot_grow_ends_with_no_other_client_to_wake_it(new_broker):
    queues = Queues(new_broker().start(preexec_fn=limit_files))
    backlog = fill_limited_file(queues, bytes(4000))
    queues.call("ADMIN.COMPACT")
    assert queues.stats("q", "records") == backlog


def test_a_store_that_cannot_grow_refuses_pushes_and_can_still_be_drained(new_broker):
    queues = Queues(new_broker().start(preexec_fn=limit_files))
    backlog = fill_limited_file(queues, bytes(400))
    queues.restart(kill=True, preexec_fn=limit_files)

    for settle in (["QUEUE.NACK", "DELAY", 600000, "REASON", "x" * 1000], ["QUEUE.ACK"]):
        while leases := queues.call("QUEUE.LEASE", "q", "COUNT", 1000):
            queues.pipeline(*([settle[0], "q", lease["token"], *settle[1:]] for lease in leases))
        queues.call("QUEUE.MOVE", "q", "q")
    assert queues.stats("q", "nacked", "acked", "records") == (backlog, backlog, 0)
    wait_for_pushes_to_resume(queues)


def search(queues, word):
    page = queues.call("FILE.SEARCH", word, "WAIT", 60000)
    return [hit["name"] for hit in page["hits"]], page["complete"]


def test_the_index_leaves_the_store_its_room(new_broker, new_disk):
    disk = new_disk(140 * MIB)
    broker = new_broker(disk.path / "data")

    # SQLite resolves links, so the broker has to run where the disk is mounted.
    broker.command = (*disk.inside, BLOCKQD)
    queues = Queues(broker.start())
    queues.push("early", "needle")
    queues.call("FILE.INDEX", "early")
    assert search(queues, "needle") == ([b"early"], 1)

    # Copies share their bytes in the store, and each takes room of its own in the index.
    queues.push("text", random.randbytes(MIB).hex("\n", 200))
    for number in range(40):
        queues.call("BLOCK.COPY", "text", f"copy{number}")
        queues.call("FILE.INDEX", f"copy{number}")
    broker.wait_for_log("the search index cannot grow")
    assert shutil.disk_usage(disk.path).free >= 32 * MIB
    queues.push("jobs", bytes(10 * MIB))
    assert search(queues, "needle") == ([b"early"], 0)

    filler = disk.fill()
    queues.restart(kill=True)
    assert search(queues, "needle") == ([b"early"], 0)
    queues.call("FILE.DELETERANGE", "PREFIX", "copy")
    filler.unlink()
    queues.call("ADMIN.REINDEX")
    assert search(queues, "needle") == ([b"early"], 1)
