"""Compaction and purging."""

import random
import shutil

import pytest

from helpers.cli import result_of
from helpers.folders import all_blocks, files_with, flip, serve
from helpers.harness import MIB, file_size_limit, wait_until
from helpers.queues import Queues, call_all
from helpers.shim import SYNC_FAIL_ONCE

SECRET = b"a secret that must go"


def fill(queues, name, blocks):
    queues.push_each(name, (random.randbytes(MIB) for _ in range(blocks)))


def test_space_goes_back_and_changes_made_meanwhile_are_kept(queues):
    fill(queues, "gone", 60)
    fill(queues, "kept", 30)
    queues.call("FILE.DELETE", "gone")
    queues.call("ADMIN.COLLECT")

    compactor = queues.broker.connect(protocol=3)
    compactor.send("ADMIN.COMPACT")
    draft, rounds_during = queues.broker.data / "store.new", 0
    wait_until(draft.exists, "the copy to begin")
    for n in range(25):
        queues.call("BLOCK.WRITE", "kept", n if n % 2 else 29 - n, "DATA", b"%d" % n)
        queues.pipeline(["MULTI"], ["FILE.DELETE", "kept"], ["NONSENSE"], ["EXEC"])
        queues.push(f"new{n}", "x")
        rounds_during += draft.exists()
    expected = all_blocks(queues)

    sizes = compactor.read()
    assert rounds_during > 0 and sizes["after"] < 80 * MIB < 90 * MIB < sizes["before"]
    queues.restart(kill=True)
    assert all_blocks(queues) == expected
    queues.broker.cli("verify")


def test_the_old_file_is_closed_so_that_its_space_is_free(new_broker, new_disk):
    disk = new_disk(200 * MIB)
    queues = Queues(new_broker(disk.path / "data").start())
    fill(queues, "q", 80)
    queues.restart()
    call_all(queues, [["FILE.DELETE", "q"], ["ADMIN.COLLECT"], ["ADMIN.COMPACT"]])
    wait_until(lambda: shutil.disk_usage(disk.path).free > 120 * MIB, "the space")


def test_a_disk_without_room_for_the_copy_refuses_it_before_it_begins(new_broker, new_disk):
    disk = new_disk(160 * MIB)
    queues = Queues(new_broker(disk.path / "data").start())
    fill(queues, "q", 10)
    queues.restart()
    expected = all_blocks(queues)

    foreign = disk.fill(leave=5 * MIB)
    refusal = queues.error("ADMIN.COMPACT")
    assert refusal.startswith("FULL") and "needs 11 MiB of free disk space" in refusal
    assert not (queues.broker.data / "store.new").exists()

    foreign.unlink()
    queues.call("ADMIN.COMPACT")
    assert all_blocks(queues) == expected


@pytest.mark.parametrize("sync", range(1, 6))
def test_a_crash_at_any_sync_of_a_compaction_loses_nothing(shimmed, sync):
    fill(shimmed, "q", 10)
    shimmed.restart()
    shimmed.push("q", "only in the journal")
    expected = all_blocks(shimmed)

    shimmed.shim.kill_at_sync(sync)
    shimmed.connection.send("ADMIN.COMPACT")
    assert shimmed.connection.read_to_end() == b""
    shimmed.broker.wait_killed()
    shimmed.start()
    assert all_blocks(shimmed) == expected
    assert not (shimmed.broker.data / "store.new").exists()


def test_a_copy_that_fails_leaves_the_broker_serving(shimmed):
    fill(shimmed, "q", 10)
    shimmed.restart()
    shimmed.shim.set_syncs(SYNC_FAIL_ONCE)
    assert shimmed.error("ADMIN.COMPACT").startswith("IOERR cannot compact the store")
    assert shimmed.push("q", "x")["block"] == b"10"
    assert result_of(shimmed.broker, "compact")["after"] > 10 * MIB


def test_a_damaged_key_does_not_cost_the_rows_after_it(queues, new_broker, tmp_path, broker):
    queues.push_each("q", (b"record %03d" % n for n in range(300)))
    broker.stop()
    chunk_key, body_header, record_end = 12, 18, 4
    flip(broker.data / "store.mdb", b"record 010", -(chunk_key + body_header + record_end))

    queues.start()
    assert queues.error("ADMIN.COMPACT").startswith("CORRUPT cannot compact the store")
    broker.stop()
    broker.cli("salvage", broker.data, tmp_path / "new")
    assert len(serve(new_broker, tmp_path / "new").contents("q")) == 299


def test_compaction_waits_for_a_backup_to_end(queues):
    fill(queues, "q", 3)
    backup, compactor = queues.broker.connect(protocol=3), queues.broker.connect(protocol=3)
    backup.call("ADMIN.BACKUP")
    compactor.send("ADMIN.COMPACT")
    wait_until((queues.broker.data / "store.new").exists, "the copy to begin")

    entries, state = [], {"finished": 0}
    while not state["finished"]:
        items, state = backup.call("ADMIN.NEXT")
        entries += items
    assert sum(entry[0] == b"q" for entry in entries) == 3
    assert compactor.read()["after"] > 0


@pytest.mark.parametrize("purge", [
    ("rm", "doc/a"), ("rm", "doc/a", "--version", 0), ("rm", "--prefix", "doc/"),
    ("block", "delete", "doc/a", 0, "--count", 3)])
def test_purged_bytes_are_in_no_file(queues, purge):
    data, whole = queues.broker.data, purge[0] == "rm"
    queues.call("ZONE.SET", "", "keep-blocks", 10**9)
    queues.push("doc/a", "acked " + SECRET.decode())
    queues.push("doc/a", SECRET * 1000)
    queues.push("doc/a", "replaced " + SECRET.decode())
    queues.push("doc/a", "stays unless the version goes")
    queues.call("FILE.META", "doc/a", "SET", "k", SECRET if whole else "v")
    queues.push("other", "history that stays")
    queues.call("FILE.PIN", "doc/a")
    queues.restart()

    queues.call("FILE.META", "doc/a", "SET", "k", "v")
    queues.ack_next("doc/a")
    queues.nack_next("doc/a", "REASON", SECRET)
    queues.call("BLOCK.WRITE", "doc/a", 2, "DATA", "new")
    queues.call("FILE.DELETE", "other")
    (data / "journal.dropped-1").write_bytes(SECRET)
    assert sorted(files_with(data, SECRET)) == ["journal", "journal.dropped-1", "store.mdb"]

    queues.broker.cli(*purge, "--purge", "--yes")
    assert files_with(data, SECRET) == []
    queues.broker.cli("verify")
    assert queues.stats("doc/a", "records") == (0 if whole else 1)
    queues.call("FILE.RESTORE", "other", "VERSION", 0)


def test_what_was_deleted_earlier_can_still_be_purged(queues):
    queues.push("doc", SECRET)
    queues.call("FILE.DELETE", "doc")
    reply = queues.transact(["FILE.DELETE", "doc", "PURGE"])
    assert "cannot be part of a transaction" in str(reply)

    assert result_of(queues.broker, "rm", "doc", "--purge", "--yes")["versions"] == 0
    assert files_with(queues.broker.data, SECRET) == []


def test_a_backup_gives_way_to_pushes_on_a_full_disk(new_broker):
    queues = Queues(new_broker().start(preexec_fn=file_size_limit(48 * MIB)))
    stalled = queues.broker.connect(protocol=3)
    fill(queues, "q", 40)
    stalled.call("ADMIN.BACKUP")
    queues.call("BLOCK.DELETE", "q", 0, "COUNT", 40)

    def push_is_accepted():
        return isinstance(queues.push_each("q", [bytes(MIB)])[0], dict)

    wait_until(lambda: not push_is_accepted(), "a push to be refused")
    wait_until(push_is_accepted, "pushes to resume")
    assert "the disk is full" in stalled.error("ADMIN.NEXT")
