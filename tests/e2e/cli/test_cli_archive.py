"""blockq drain --archive and blockq load: whatever fails, nothing is lost or added twice."""

import random
import shutil
import signal
import subprocess
from unittest.mock import ANY

import pytest

from helpers.cli import column, objects, result_of
from helpers.folders import flip
from helpers.harness import HOUR_MS, file_size_limit, wait_until
from helpers.queues import (ack_next, blocks, lease, push, records, stats, wait_for_extension,
                            wait_for_stats)
from helpers.shim import SYNC_FAIL_ONCE, SYNC_NORMAL, Shim


@pytest.fixture
def archive(tmp_path):
    return tmp_path / "archive"


@pytest.fixture
def drain_shim(tmp_path):
    """Control over the syncs of a drain that is started with its `env`."""
    return Shim(folder=tmp_path)


def fill(connection, count, size=1):
    """Pushes so many blocks of two records, and returns them."""
    pushed = [[b"%d" % number, b"x" * size] for number in range(count)]
    connection.pipeline(*[("QUEUE.PUSH", "jobs", "RECORDS", *block) for block in pushed])
    return pushed


def drain(broker, archive, *options, **more):
    return result_of(broker, "drain", "jobs", "--archive", archive, *options, **more)


def load(broker, archive, *options, **more):
    return result_of(broker, "load", archive, "copy", *options, **more)


def loaded(broker, archive):
    load(broker, archive)
    return blocks(broker.connect(), "copy")


def segments(archive):
    return sorted(archive.glob("*.bqs"))


def start_drain_held_in_seal(broker, archive, shim, *options):
    with shim.holding_next_sync():
        process = broker.spawn("drain", "jobs", "--archive", archive, *options, env=shim.env)
    return process


def start_following(broker, archive, *options):
    process = broker.spawn("drain", "jobs", "--archive", archive, "--follow", *options)
    wait_until(lambda: list(archive.glob("*.partial")), "a segment to be begun")
    return process


def kill_between_seal_and_ack(broker, archive, shim, *options):
    """Returns a new connection."""
    process = start_drain_held_in_seal(broker, archive, shim, *options)
    broker.kill()
    shim.set_syncs(SYNC_NORMAL)
    wait_until(lambda: segments(archive), "the seal")
    process.kill_group()
    return broker.start().connect()


def test_blocks_come_back_as_they_were_from_bounded_segments(broker, connection, archive):
    pushed = [[random.randbytes(random.randrange(300)) for _ in range(3)] for _ in range(40)]
    pushed += [[b""], [b"", b"\n", b""], [random.randbytes(50_000)], [b"last"]]
    for block in pushed:
        push(connection, "jobs", *block)
    totals = {"complete": True, "blocks": 44, "records": sum(map(len, pushed)),
              "bytes": sum(len(record) for block in pushed for record in block)}

    assert drain(broker, archive, "--segment-size", "4KiB", "--offset-bits", 52) == totals | {
        "queue": "jobs", "segments": len(segments(archive)), "settled": 0, "unacked": 0,
        "left": ANY}
    assert stats(connection, "jobs")["acked"] == totals["records"]
    for path in segments(archive):
        sizes = column(broker, "stored", "segment", "ls", path)
        assert sum(sizes) <= 4096 or len(sizes) == 1
    broker.cli("segment", "verify", segments(archive)[-2])
    info = result_of(broker, "segment", "info", segments(archive)[0])
    assert (info["offset_bits"], info["metadata"]) == (52, {"kind": "archive", "queue": "jobs"})

    assert load(broker, archive) == totals | {
        "queue": "copy", "segments": len(segments(archive)), "skipped": 0}
    assert blocks(connection, "copy") == pushed


def test_a_folder_that_the_shell_did_not_expand_is_refused(broker, connection, tmp_path):
    pushed = fill(connection, 1)
    refusal = broker.cli("drain", "jobs", "--archive=~/archive", cwd=tmp_path, status=2).stderr
    assert "home folder" in refusal and not (tmp_path / "~").exists()
    assert blocks(connection, "jobs") == pushed


def test_acked_records_stay_out_and_later_runs_sort_later(broker, connection, archive):
    push(connection, "jobs", "done", "open")
    token = lease(connection, "jobs")
    connection.call("QUEUE.ACK", "jobs", token, "RECORDS", 0)
    push(connection, "jobs", "first")
    assert drain(broker, archive)["left"]["leased"] == 1

    connection.call("QUEUE.RELEASE", "jobs", token)
    drain(broker, archive)
    assert loaded(broker, archive) == [[b"first"], [b"open"]]


def test_only_whole_blocks_are_archived_and_delayed_ones_on_request(queues, archive):
    queues.push("jobs", "held", "beside it")
    queues.push("jobs", "failed", "done", "ready")
    first, second = (each["token"] for each in queues.call("QUEUE.LEASE", "jobs", "MAX", 4))
    queues.call("QUEUE.RELEASE", "jobs", first, "RECORDS", 1)
    queues.call("QUEUE.NACK", "jobs", second, "DELAY", HOUR_MS, "RECORDS", 0)
    queues.call("QUEUE.ACK", "jobs", second)

    notes = queues.broker.cli("drain", "jobs", "--archive", archive).stderr
    assert "left 2 ready records too" in notes and "--delayed takes" in notes
    assert segments(archive) == []

    assert drain(queues.broker, archive, "--delayed")["left"]["ready-records"] == 1
    queues.call("QUEUE.ACK", "jobs", first)
    drain(queues.broker, archive)
    assert loaded(queues.broker, archive) == [[b"failed", b"ready"], [b"beside it"]]
    assert blocks(queues, "jobs") == []


def test_a_block_out_of_order_starts_a_segment_and_a_signal_seals_it(broker, connection, archive):
    pushed = fill(connection, 2)
    token = lease(connection, "jobs")
    process = start_following(broker, archive)
    assert "another drain" in broker.cli("drain", "jobs", "--archive", archive, status=9).stderr

    connection.call("QUEUE.RELEASE", "jobs", token)
    wait_for_stats(connection, "jobs", acked=2)
    assert (len(segments(archive)), records(connection, "jobs")) == (1, pushed[0])
    process.terminate()
    assert process.finish().returncode == 0
    assert records(connection, "jobs") == []
    assert loaded(broker, archive) == pushed[::-1]


def test_leases_are_kept_alive_and_nothing_is_acked_until_the_seal(broker, connection, archive,
                                                                   drain_shim):
    fill(connection, 1)
    process = start_drain_held_in_seal(broker, archive, drain_shim, "--ttl", "1500ms")
    wait_for_extension(connection, "jobs")
    assert (segments(archive), stats(connection, "jobs")["acked"]) == ([], 0)
    drain_shim.set_syncs(SYNC_NORMAL)
    assert process.finish().returncode == 0


def test_a_segment_that_lost_a_lease_is_not_sealed(shimmed, archive):
    broker = shimmed.broker
    shimmed.push("jobs", "done", "open")
    process = start_following(broker, archive, "--ttl", "1h")
    shimmed.wait_for_stats("jobs", waiters=1)

    def take_over():
        """The drain's waiting lease may get the block first."""
        shimmed.advance(2 * HOUR_MS)
        return shimmed.lease("jobs")

    with process.suspended():
        token = wait_until(take_over, "the block")["token"]
        shimmed.call("QUEUE.ACK", "jobs", token, "RECORDS", 0)
        process.terminate()
    assert process.finish().returncode == 0
    assert list(archive.iterdir()) == []
    shimmed.call("QUEUE.RELEASE", "jobs", token)
    drain(broker, archive)
    assert loaded(broker, archive) == [[b"open"]]


def test_a_block_that_changes_hands_during_the_seal_leaves_too(shimmed, archive, drain_shim):
    shimmed.push("jobs", "a")
    process = start_drain_held_in_seal(shimmed.broker, archive, drain_shim, "--ttl", "1h")
    shimmed.advance(2 * HOUR_MS)
    assert shimmed.lease("jobs") is not None

    drain_shim.set_syncs(SYNC_NORMAL)
    assert process.finish().returncode == 0
    assert shimmed.contents("jobs") == []
    assert loaded(shimmed.broker, archive) == [[b"a"]]


def test_a_full_disk_or_a_failed_sync_acks_nothing_unsafe(broker, connection, archive, drain_shim):
    pushed = fill(connection, 2) + fill(connection, 2, size=200_000)

    limit_file_size = file_size_limit(100_000)
    result = drain(broker, archive, "--segment-size", "1KiB", status=4, preexec_fn=limit_file_size)
    assert (result["complete"], result["blocks"], result["left"]["ready"]) == (False, 2, 2)
    drain_shim.set_syncs(SYNC_FAIL_ONCE)
    assert drain(broker, archive, status=4, env=drain_shim.env)["left"]["ready"] == 2
    assert len(list(archive.iterdir())) == 1

    drain(broker, archive)
    assert loaded(broker, archive) == pushed


def test_a_drain_killed_before_the_seal_leaves_its_blocks_queued(shimmed, archive, drain_shim):
    broker = shimmed.broker
    pushed = fill(shimmed.connection, 3)
    drain_shim.kill_at_sync(2)
    broker.cli("drain", "jobs", "--archive", archive, env=drain_shim.env, status=-signal.SIGKILL)
    partial, = archive.iterdir()
    assert f"{partial}, which is not sealed" in broker.cli("load", archive, "copy").stderr
    assert shimmed.contents("copy") == []

    shimmed.advance(2 * HOUR_MS)
    drain(broker, archive)
    assert list(archive.iterdir()) == segments(archive)
    assert loaded(broker, archive) == pushed


def test_a_rerun_settles_what_was_sealed_but_not_acked(shimmed, archive, drain_shim):
    broker = shimmed.broker
    pushed = fill(shimmed.connection, 4)
    connection = kill_between_seal_and_ack(broker, archive, drain_shim, "--ttl", "1h")
    shimmed.shim.advance(2 * HOUR_MS)
    wait_for_stats(connection, "jobs", ready=4)
    ack_next(connection, "jobs")
    ack_next(connection, "jobs", "RECORDS", 0)
    connection.call("BLOCK.WRITE", "jobs", 3, "DATA", "rewritten")

    result = drain(broker, archive)
    assert (result["settled"], result["blocks"]) == (2, 1)
    assert records(connection, "jobs") == []
    assert loaded(broker, archive) == pushed + [[b"rewritten"]]


def test_a_rerun_settles_only_the_records_that_a_filter_took(broker, connection, archive,
                                                             drain_shim):
    push(connection, "jobs", *["keep", "take"] * 1100)
    push(connection, "jobs", "take", "keep")
    connection = kill_between_seal_and_ack(broker, archive, drain_shim, "--match", "take")
    connection.call("BLOCK.WRITE", "jobs", 1, "DATA", "new, with the same id")

    result = drain(broker, archive, "--match", "take")
    assert (result["settled"], result["records"]) == (1, 0)
    assert blocks(connection, "jobs") == [[b"keep"] * 1100, [b"new, with the same id"]]
    assert loaded(broker, archive) == [[b"take"] * 1100, [b"take"]]


def test_a_rerun_deletes_no_block_whose_copy_is_damaged(broker, connection, archive, drain_shim):
    push(connection, "jobs", "precious")
    connection = kill_between_seal_and_ack(broker, archive, drain_shim)
    path, = segments(archive)
    flip(path, b"precious")
    assert path.name in broker.cli("drain", "jobs", "--archive", archive, status=11).stderr
    assert records(connection, "jobs") == [b"precious"]


def test_a_broker_that_stays_away_fails_the_drain(broker, connection, archive, drain_shim):
    pushed = fill(connection, 3)
    process = start_drain_held_in_seal(broker, archive, drain_shim, "--json",
                                       "--retry-for", "200ms")
    broker.kill()
    drain_shim.set_syncs(SYNC_NORMAL)
    result = process.finish()
    assert result.returncode in (5, 15) and objects(result)[0]["unacked"] == 3

    assert drain(broker.start(), archive)["settled"] == 3
    assert loaded(broker, archive) == pushed


def test_killing_the_drain_and_then_the_broker_beside_a_producer(broker, connection, archive):
    expected = [b"%d" % number for number in range(9000)]
    command = ("drain", "jobs", "--archive", archive, "--follow", "--ttl", "1s",
               "--segment-size", "8KiB", "--segment-age", "50ms")
    producer = broker.spawn("push", "jobs", "--block-records", 50, stdin=subprocess.PIPE, bufsize=0)

    def produce_until_a_seal(lines):
        before = len(segments(archive))
        producer.stdin.write(b"\n".join(lines) + b"\n")
        wait_until(lambda: len(segments(archive)) > before, "a segment")

    process = broker.spawn(*command)
    produce_until_a_seal(expected[:3000])
    process.kill_group()
    process = broker.spawn(*command)
    produce_until_a_seal(expected[3000:6000])
    connection = broker.restart(kill=True).connect()
    assert producer.finish(input=b"\n".join(expected[6000:])).returncode == 0

    wait_for_stats(connection, "jobs", records=0)
    process.terminate()
    assert process.finish().returncode == 0
    load(broker, archive)
    assert sorted(records(connection, "copy"), key=int) == expected


def test_load_adds_nothing_twice_unless_asked(shimmed, archive, tmp_path):
    broker = shimmed.broker
    pushed = fill(shimmed.connection, 3)
    drain(broker, archive)
    load(broker, archive)
    shimmed.call("FILE.DELETE", "copy")
    shimmed.shim.advance(1000 * HOUR_MS)
    shimmed.restart(kill=True)

    elsewhere = shutil.copytree(archive, tmp_path / "elsewhere")
    segments(elsewhere)[0].rename(elsewhere / "renamed.bqs")
    elsewhere.chmod(0o500)
    assert load(broker, elsewhere)["skipped"] == 3
    assert [load(broker, elsewhere, "--again", "b")["blocks"] for _ in range(2)] == [3, 0]
    assert shimmed.contents("copy") == pushed
    assert result_of(broker, "load", archive, "other", "--ledger", "copy.loaded")["blocks"] == 3


def test_racing_loads_add_each_block_once_and_in_order(broker, connection, archive):
    pushed = fill(connection, 3500)
    drain(broker, archive, "--segment-size", "40KiB")
    loads = [broker.spawn("load", archive, "copy", "--json") for _ in range(3)]
    results = [objects(process.finish())[0] for process in loads]
    assert all(result["complete"] for result in results)
    assert sum(result["blocks"] for result in results) == 3500
    assert blocks(connection, "copy") == pushed


@pytest.mark.parametrize("kills_load", [False, True])
def test_load_goes_on_after_a_kill(shimmed, archive, kills_load):
    broker = shimmed.broker
    pushed = fill(shimmed.connection, 2500)
    drain(broker, archive)

    # The first two syncs are for the ledger, and the next two for a batch each.
    shimmed.shim.kill_at_sync(4)
    process = broker.spawn("load", archive, "copy")
    broker.wait_killed()
    if kills_load:
        process.kill_group()
    broker.start()
    if kills_load:
        assert 0 < load(broker, archive)["skipped"]
    else:
        assert process.finish().returncode == 0
    assert blocks(broker.connect(), "copy") == pushed


def test_load_fills_a_bounded_queue_and_goes_on_later(broker, connection, archive):
    pushed = fill(connection, 10, size=99)
    drain(broker, archive)
    connection.call("QUEUE.SET", "copy", "max-bytes", 350)
    assert load(broker, archive, status=10)["blocks"] == 3
    connection.call("QUEUE.SET", "copy", "max-bytes", 0)
    assert loaded(broker, archive) == pushed


def test_load_stops_at_damage_and_names_the_segment(broker, connection, archive):
    for record in ("first", "second", "third"):
        push(connection, "jobs", record)
    drain(broker, archive, "--segment-size", 1)
    path = segments(archive)[1]
    intact = path.read_bytes()

    path.write_bytes(intact[:-1])
    assert path.name in broker.cli("load", archive, "copy", status=11).stderr
    assert records(connection, "copy") == []
    path.write_bytes(intact)
    flip(path, b"second")
    assert path.name in broker.cli("load", archive, "copy", status=11).stderr
    assert records(connection, "copy") == [b"first"]
    path.write_bytes(intact)
    assert loaded(broker, archive) == [[b"first"], [b"second"], [b"third"]]


def test_mistakes_are_refused_by_name_and_change_nothing(broker, connection, archive, tmp_path):
    fill(connection, 1)
    drain(broker, archive)
    for queue in ("jobs", "other", "taken.loaded"):
        push(connection, queue, "kept")
    backups = tmp_path / "backups"
    backups.mkdir()
    broker.cli("backup", backups / "sunday.bqs")

    to_archive = ("drain", "jobs", "--archive", archive)
    for arguments, status, words in [
        ((*to_archive, "--out", "-"), 2, "one of"),
        ((*to_archive, "--format", "raw"), 2, "--format goes only with --out"),
        ((*to_archive, "--segment-age", "1s"), 2, "only with --follow"),
        ((*to_archive, "--offset-bits", 60), 2, "fewer bits"),
        (("drain", "other", "--archive", archive), 9, "the archive of 'jobs'"),
        (("drain", "jobs", "--archive", backups), 9, "sunday.bqs"),
        (("load", backups, "jobs"), 2, "sunday.bqs is a backup"),
        (("load", backups / "sunday.bqs", "jobs"), 2, "not a folder"),
        (("load", tmp_path / "missing", "jobs"), 4, "missing"),
        (("load", archive, "taken"), 9, "not the ledger"),
        (("load", archive, "q" * 400), 2, "--ledger"),
        (("load", archive, "jobs", "--ledger", "jobs"), 2, "the queue itself"),
        (("load", archive, "jobs", "--again", "a\nb"), 2, "printable"),
    ]:
        assert words in broker.cli(*arguments, status=status).stderr
    for queue in ("jobs", "other", "taken.loaded"):
        assert records(connection, queue) == [b"kept"]


def test_the_ledger_is_no_backlog(broker, connection, archive):
    fill(connection, 1)
    drain(broker, archive)
    load(broker, archive)
    assert column(broker, "name", "ls", "copy") == ["copy", "copy.loaded"]
    assert column(broker, "queue", "top", "copy", "--count", 1) == ["copy"]


def test_segment_info_leaves_out_an_empty_value(broker, tmp_path):
    broker.cli("backup", tmp_path / "all.bqs")
    broker.cli("backup", tmp_path / "some.bqs", "--prefix", "logs/")
    assert "prefix" not in broker.cli("segment", "info", tmp_path / "all.bqs").stdout
    assert "prefix       logs/" in broker.cli("segment", "info", tmp_path / "some.bqs").stdout


def test_load_warns_of_a_zone_that_would_expire_its_ledger(broker, connection, archive):
    fill(connection, 1)
    drain(broker, archive)
    connection.call("ZONE.SET", "co", "max-age", HOUR_MS)
    assert "zone set copy.loaded max-age=0" in broker.cli("load", archive, "copy").stderr
    broker.cli("zone", "set", "copy.loaded", "max-age=0")
    assert "max-age" not in broker.cli("load", archive, "copy").stderr
