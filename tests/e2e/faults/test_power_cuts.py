"""Power cuts: real programs are recorded, and a broker is started on what a cut would have left."""

import os
import random
import tempfile
from pathlib import Path

import pytest

from helpers.faults import workload
from helpers.faults.checker import Books
from helpers.faults.disk_model import ALL_LOST, GARBLED, OVERTAKEN, TORN, USUAL_SYNC_US, Disk, Kind
from helpers.faults.power_cuts import Cutter, State
from helpers.harness import BIN, LONG, SANITIZED, SEED

MEMORY_FOLDER = Path("/dev/shm")
MEMORY_NEEDED = 2 * 1024 * workload.MIB

JOURNAL_PAGES = 32 * workload.MIB // 4096

WITH_CHECKPOINTS = (*workload.EVERYDAY, workload.checkpoint)
WITH_PURGES = (*workload.EVERYDAY, workload.push_secret, workload.purge_secret)


def share(quick, long):
    return long if LONG else max(1, quick // 2) if SANITIZED else quick


def has_memory_folder():
    if not os.access(MEMORY_FOLDER, os.W_OK):
        return False
    space = os.statvfs(MEMORY_FOLDER)
    return space.f_bavail * space.f_frsize >= MEMORY_NEEDED


@pytest.fixture
def cutter(programs, tmp_path, request, capsys):
    print(f"BLOCKQ_SEED={SEED}")
    parent = MEMORY_FOLDER if has_memory_folder() else tmp_path
    with tempfile.TemporaryDirectory(prefix="blockq-cuts-", dir=parent) as folder:
        cutter = Cutter(programs, Path(folder).resolve(),
                        random.Random(f"{SEED}/{request.node.name}"))
        yield cutter
    if LONG and cutter.counts:
        with capsys.disabled():
            print(f"\n{request.node.name}, BLOCKQ_SEED={SEED}: {dict(cutter.counts)}")


def new_disk(cutter, clients=1):
    return State(Disk(), Books(cutter.chance.random(), clients))


def working(steps, kinds=workload.EVERYDAY):
    def act(broker, books):
        books.judge(broker)
        assert books.work(broker, steps, kinds)
    return act


def moments_after(life, kind, name):
    return [index + 1 for index, event in enumerate(life.events)
            if event.kind == kind and event.path.name == name]


@pytest.mark.parametrize("clients", [1, 4] if LONG else [4])
def test_every_confirmed_change_survives_a_cut_under_load(cutter, clients):
    for _ in range(share(1, 4)):
        life = cutter.record(new_disk(cutter, clients),
                             working(share(120, 1000) // clients, WITH_CHECKPOINTS))
        assert clients == 1 or any(event.in_background for event in life.events)
        cutter.try_cuts(life, share(4, 60), start=life.ready_at)


def test_a_torn_or_garbled_last_write_is_dropped_and_later_pushes_survive(cutter):
    life = cutter.record(new_disk(cutter), working(share(60, 300), WITH_CHECKPOINTS))
    moments = moments_after(life, Kind.WRITE, "journal")
    for state in life.states(cutter.chance.choices(moments, k=200)):
        cutter.check(cutter.cut(state, cutter.chance.choice([TORN, GARBLED])))
        if not LONG and cutter.counts["torn groups dropped"] > 0:
            break
    assert cutter.counts["torn groups dropped"] > 0


def test_a_first_start_that_is_cut_at_any_step_starts_next_time(cutter):
    life = cutter.record(new_disk(cutter), working(0))
    cutter.try_cuts(life, share(4, 300), end=life.ready_at)


def test_a_group_that_bypasses_the_journal_is_whole_or_absent(cutter):
    def act(broker, books):
        for _ in range(share(1, 2)):
            assert books.take(broker, workload.push, workload.push_large, workload.push)
            assert books.work(broker, 10)

    for _ in range(share(1, 2)):
        life = cutter.record(new_disk(cutter, clients=2), act)
        written = [len(event.data) for event in life.events
                   if event.kind == Kind.WRITE and event.path.name == "journal"]
        assert sum(written) < 4 * workload.MIB
        cutter.try_cuts(life, share(2, 50), start=life.ready_at)


@pytest.mark.skipif(not LONG, reason="it takes 8,000 groups to fill the journal")
def test_a_journal_that_fills_up_and_starts_over_loses_nothing(cutter):
    def act(broker, books):
        connection = broker.connect()
        books.clock.set_sync_us(0)
        for number in range(JOURNAL_PAGES - 30):
            connection.call("QUEUE.SET", "filler", "backoff", number)
        books.clock.set_sync_us(USUAL_SYNC_US)
        assert books.work(broker, 60)

    life = cutter.record(new_disk(cutter, clients=2), act, still_timers=True)
    moments = moments_after(life, Kind.WRITE, "journal")
    offsets = [life.events[moment - 1].number for moment in moments]
    last = offsets.index(max(offsets))
    assert max(offsets) > 31 * workload.MIB and last < len(offsets) - 1
    cutter.try_cuts(life, 60, start=moments[last - 5])


def test_a_cut_in_a_compaction_or_purge_loses_nothing_and_brings_nothing_back(cutter):
    def act(broker, books):
        assert books.take(broker, *[workload.push_large] * cutter.chance.randint(0, share(0, 2)))
        assert books.take(broker, workload.push_secret, workload.purge_secret)
        assert books.work(broker, share(10, 30), (*WITH_PURGES, *WITH_PURGES, workload.compact))

    for _ in range(share(1, 6)):
        life = cutter.record(new_disk(cutter, clients=3), act)
        compactions = moments_after(life, Kind.CREATE, "store.new")[1:]
        cutter.try_cuts(life, share(3, 40), start=compactions[0])


@pytest.mark.parametrize("power_stays_on", [False, True], ids=["cut", "kill"])
def test_a_cut_in_the_recovery_from_an_earlier_crash_loses_nothing(cutter, power_stays_on):
    """After SIGKILL a broker reads writes that are not yet durable, and must not build on them."""
    def crash(life, **bounds):
        state, = life.states(cutter.moments(life, 1, **bounds))
        return state.then("killed") if power_stays_on else cutter.cut(state)

    kinds = (*WITH_PURGES, workload.checkpoint) if LONG else workload.EVERYDAY
    for _ in range(share(1, 12)):
        life = cutter.record(new_disk(cutter, clients=2), working(20))
        for _ in range(share(1, 4)):
            life = cutter.record(crash(life, start=life.ready_at), working(10, kinds))
            cutter.try_cuts(life, share(1, 3), end=life.ready_at)
            cutter.try_cuts(life, share(1, 2), start=life.ready_at)


@pytest.mark.skipif(not LONG, reason="the next test tries the steps that matter most")
def test_a_first_start_that_is_killed_and_then_cut_starts_next_time(cutter):
    first = cutter.record(new_disk(cutter), working(0))
    for state in first.states(cutter.moments(first, 60, end=first.ready_at)):
        life = cutter.record(state.then("killed"), working(3))
        cutter.try_cuts(life, 2, end=life.ready_at)
        cutter.check(cutter.cut(life.end(), ALL_LOST))


@pytest.mark.parametrize("kind, name", [(Kind.MKDIR, "state"), (Kind.MKDIR, "data"),
                                        (Kind.RENAME, "ca.pem.partial")])
def test_a_name_that_a_killed_start_left_unsynced_is_synced_before_its_use(cutter, kind, name):
    first = cutter.record(new_disk(cutter), working(0))
    killed, = first.states(moments_after(first, kind, name))
    life = cutter.record(killed.then("killed"), working(0))
    if kind == Kind.MKDIR:
        cutter.check(cutter.cut(life.end(), ALL_LOST))
    else:
        state, = life.states(moments_after(life, Kind.RENAME, "server.pem.partial"))
        cutter.check(cutter.cut(state, OVERTAKEN))


def test_a_killed_compaction_is_synced_before_its_use_even_on_a_full_disk(cutter):
    """With room, the rewriting of client.conf happens to sync the folder."""
    def compact(broker, books):
        assert books.take(broker, workload.push, workload.compact)

    def push(broker, books):
        books.judge(broker)
        assert books.take(broker, workload.checkpoint, workload.push)
        assert "client.conf is not up to date" in broker.log()

    first = cutter.record(new_disk(cutter), compact)
    killed, = first.states(moments_after(first, Kind.RENAME, "store.new")[1:])
    life = cutter.record(killed.then("killed"), push, refuse="client.conf.partial")
    cutter.check(cutter.cut(life.end(), ALL_LOST))


def test_a_restore_that_is_cut_is_whole_or_refused_and_can_be_run_again(cutter, broker, tmp_path):
    books = Books(cutter.chance.random(), clients=2)
    full, incremental = tmp_path / "full.bqs", tmp_path / "incremental.bqs"
    assert books.work(broker, 40) and books.take(broker, *[workload.push_large] * LONG)
    broker.cli("backup", full)
    assert books.work(broker, 20)
    broker.cli("backup", incremental, "--base", full)
    restore = ("restore", full, incremental, "--data", cutter.data)

    def check(state):
        cutter.mount(state.disk)
        marker = cutter.data / "format"
        if marker.exists() and marker.read_text().startswith("blockq data format"):
            cutter.counts["whole"] += 1
            return cutter.check(state)

        if marker.exists():
            cutter.counts["refused"] += 1
            refusal = cutter.programs.run(BIN / "blockqd", "--data", cutter.data, "--listen",
                                          "127.0.0.1:0", status=1)
            assert f"{marker} says that a restore" in refusal.stderr, state.story
        else:
            cutter.counts["not begun"] += 1
            assert {path.name for path in cutter.data.glob("*")} <= {"format.partial"}, state.story
        again = cutter.record_tool(state.then("restored again"), *restore)
        return cutter.check(cutter.cut(again.end(), ALL_LOST))

    life = cutter.record_tool(State(Disk(), books.as_of(books.clock.now())), *restore)
    cutter.check(cutter.cut(life.end(), ALL_LOST))
    for state in life.states(cutter.moments(life, share(1, 150))):
        check(cutter.cut(state))


@pytest.mark.parametrize("fault, complaint", [
    ({"skip": "journal"}, "against what was confirmed"),
    ({"postpone": "journal"}, "against what was confirmed"),
    ({"skip": "store.mdb"}, "blockqd did not start"),
    ({"skip": "folders"}, "the CA or the token has changed"),
], ids=["journal", "after the reply", "checkpoint", "folders"])
def test_the_checker_catches_a_broker_whose_sync_is_taken_out(cutter, fault, complaint):
    def act(broker, books):
        assert books.take(broker, workload.push, workload.push)

    life = cutter.record(new_disk(cutter), act, still_timers=True, **fault)
    with pytest.raises(AssertionError, match=complaint):
        for state in life.states(range(life.ready_at, len(life.events) + 1)):
            cutter.check(cutter.cut(state, ALL_LOST))
    cutter.counts.clear()
