"""File systems that are remote, copy on write, have large sectors, or are full to the last byte.

tests/shim/file_system.c plays all but the last.
"""

import errno
import resource
import signal
import stat

import pytest

from helpers.faults.failures import WRITE, Failure, Failures
from helpers.folders import digests
from helpers.harness import BLOCKQD, MIB, not_sanitized, preload, rlimit
from helpers.queues import Queues

TYPES = {"NFS": 0x6969, "FUSE": 0x65735546, "SMB": 0xFF534D42, "9P": 0x01021997,
         "btrfs": 0x9123683E, "ZFS": 0x2FC12FC1}


def on(kind=None, sector=0):
    """The environment in which a program sees that file system."""
    return preload("file_system") | {"BLOCKQ_FS_SECTOR": sector,
                                     "BLOCKQ_FS_TYPE": TYPES.get(kind, 0)}


def warnings(broker):
    return [line for line in broker.process.errors().splitlines() if " warn " in line]


@pytest.mark.parametrize("kind", ["NFS", "FUSE", "SMB", "9P"])
def test_a_new_folder_on_a_remote_disk_is_refused(programs, tmp_path, kind):
    for folder in ("new/data", tmp_path):
        errors = programs.run(BLOCKQD, "--data", folder, "--check", cwd=tmp_path,
                              env=on(kind), status=2).stderr
        assert f"{folder} is on {kind}" in errors and "--allow-remote-data" in errors


def test_a_flag_allows_it_and_a_folder_that_is_there_gets_a_warning(new_broker):
    broker = new_broker()
    assert not broker.try_start(env=on("FUSE")) and not broker.data.exists()
    Queues(broker.start("--allow-remote-data")).push("q", "kept")

    broker.restart("--allow-remote-data=false")
    [warning] = warnings(broker)
    assert "is on FUSE" in warning
    assert Queues(broker).contents("q") == [[b"kept"]]


def test_restore_and_salvage_choose_their_place_as_the_broker_does(broker, tmp_path):
    broker.cli("backup", tmp_path / "backup")
    broker.stop()
    for command in (("restore", "backup", "--data"), ("salvage", broker.data)):
        def make(*words, **options):
            return broker.cli(*command, *words, cwd=tmp_path, **options).stderr

        assert "not expanded" in make("$HOME/new", status=2)
        assert "is on NFS" in make(command[0], env=on("NFS"), status=2)
        assert not (tmp_path / command[0]).exists()
        make(command[0], "--allow-remote-data", env=on("NFS"))
        broker.cli("verify", "--data", tmp_path / command[0], env=on("NFS"))


def test_a_second_host_is_kept_out_though_it_cannot_see_the_folders_lock(broker, new_broker):
    broker.stop()
    (broker.data / "lock").unlink(missing_ok=True)
    broker.start(env=on("NFS"))

    for flags in ((), ("--read-only",)):
        second = new_broker(broker.data)
        assert not second.try_start(*flags, env=on("NFS"))
        assert "is in use by a broker" in second.log()


def test_a_reader_makes_no_lock_file(broker):
    broker.stop()
    (broker.data / "lock").unlink()
    before = digests(broker.data)
    broker.start("--read-only").stop()
    assert digests(broker.data) == before


def copy_on_write(broker):
    return [name for name in ("journal", "store.mdb")
            if not (broker.data / name).stat().st_mode & stat.S_ISVTX]


def test_on_btrfs_new_files_are_overwritten_in_place(new_broker, tmp_path):
    broker = new_broker().start(env=on("btrfs"))
    assert copy_on_write(broker) == [] and warnings(broker) == []
    broker.cli("compact")
    assert copy_on_write(broker) == []

    broker.cli("backup", tmp_path / "backup")
    restored = new_broker()
    broker.cli("restore", tmp_path / "backup", "--data", restored.data, env=on("btrfs"))
    assert copy_on_write(restored) == []


def test_files_that_are_copy_on_write_get_a_warning_with_the_cure(queues, broker):
    queues.push("q", "kept")
    assert warnings(broker) == []
    broker.restart(env=on("ZFS"))
    assert "copy-on-write" in warnings(broker)[0] and "keep it from filling" in warnings(broker)[0]
    broker.stop()

    for name in ("store.mdb", "journal"):
        [warning] = warnings(broker.start(env=on("btrfs")))
        broker.stop()
        cure = warning.split("'")[3].replace("FILE", name)
        broker.programs.run("sh", "-c", cure, cwd=broker.data)

        # cp -p has undone the mode that stands for the flag.
        (broker.data / name).chmod(stat.S_ISVTX | 0o600)
    assert warnings(broker.start()) == []
    assert Queues(broker).contents("q") == [[b"kept"]]


@pytest.mark.parametrize("sector", [8192, 16384, 65536])
def test_sectors_above_a_page_are_no_obstacle(new_broker, sector):
    queues = Queues(new_broker().start(env=on(sector=sector)))
    queues.push("q", "one")
    queues.restart(kill=True)
    queues.call("ADMIN.COMPACT")
    queues.push("q", "two")
    queues.broker.kill()
    queues.broker.cli("verify", "--data", queues.broker.data, env=on(sector=sector))
    assert Queues(queues.broker.start()).contents("q") == [[b"one"], [b"two"]]


@pytest.fixture
def disk(new_disk):
    return new_disk(80 * MIB)


@pytest.mark.parametrize("lost", ["store.mdb-lock", "admin.token"])
def test_a_start_that_needs_a_page_of_a_full_disk_says_so(disk, new_broker, lost):
    broker = new_broker(disk.path / "data")
    Queues(broker.start()).push("q", "kept")
    broker.stop()
    (broker.data / lost).unlink()
    filler = disk.fill()

    assert not broker.try_start()
    assert broker.runs[-1].returncode == 1 and "the disk is full" in broker.runs[-1].errors()
    filler.unlink()
    assert Queues(broker.start()).contents("q") == [[b"kept"]]


@not_sanitized("a sanitizer has its own handler")
def test_a_bus_error_on_a_full_disk_is_not_blamed_on_damage(disk, new_broker):
    broker = new_broker(disk.path / "data")
    broker.start(preexec_fn=rlimit(resource.RLIMIT_CORE, 0))
    disk.fill()
    broker.process.send_signal(signal.SIGBUS)
    assert broker.wait() == -signal.SIGBUS
    assert "the disk is full" in broker.log() and "damaged" not in broker.log()


@pytest.mark.parametrize("cause", [errno.ENOSPC, errno.EDQUOT], ids=errno.errorcode.get)
@pytest.mark.parametrize("size", [100 * 1000, 5 * MIB], ids=["journal", "checkpoint"])
def test_a_write_that_the_disk_cuts_short_says_that_it_is_full(new_broker, tmp_path, cause, size):
    failures = Failures(tmp_path)
    broker = new_broker().start(env=failures.env)
    failures.arm(Failure(WRITE, cause, lasting=True, cuts_short=True), 1)
    broker.connect().send("QUEUE.PUSH", "q", "RECORDS", bytes(size))

    assert broker.wait() == 1
    assert "the disk is full" in broker.log() and "Input/output" not in broker.log()
