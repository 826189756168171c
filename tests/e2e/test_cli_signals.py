"""Signals that come twice, and blockq as a container's first process."""

import os
import signal
import subprocess
import time
from pathlib import Path

import pytest

from harness import BIN, wait_until
from queues import push, records, stats
from workbench import EXIT_SIGNAL_BASE, Workbench, script

CONTAINER = ("unshare", "--map-current-user", "--pid", "--fork", "--kill-child")
IN_A_ROW_S = 0.15
TOO_BUSY = "the machine is too busy to deliver two signals in a row"


def status_of(pid, key):
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(line.split()[1] for line in lines if line.startswith(f"{key}:"))


def children_of(pid):
    return [int(word) for word in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def signal_twice(process, first, second):
    """Whether they came in a row. The kernel would merge them if the first were still pending."""
    start = time.monotonic()
    for number in (first, second):
        process.send_signal(number)
        wait_until(lambda: process.poll() is not None
                   or int(status_of(process.pid, "ShdPnd"), 16) == 0, "its delivery", pause=0.001)
    return time.monotonic() - start < IN_A_ROW_S


@pytest.mark.parametrize("second", [signal.SIGTERM, signal.SIGHUP], ids=["timeout", "systemd"])
def test_two_signals_in_a_row_let_the_running_commands_finish(broker, tmp_path, second):
    bench = Workbench(broker, tmp_path)
    bench.push("a")
    pool = bench.start(script('echo "$1" >>begun; gate go; echo "$1"'))
    bench.wait_for_lines("begun")
    if not signal_twice(pool, signal.SIGTERM, second):
        pytest.skip(TOO_BUSY)
    wait_until(lambda: "a second signal" in pool.errors(), "the signals to be taken")

    bench.open("go")
    result = pool.finish()
    assert (result.returncode, result.stdout, bench.left()) == (0, "a\n", [])


def start_push(broker, connection):
    """It holds the second record back."""
    pusher = broker.spawn("push", "jobs", "--block-records", 2, "--linger", "1h",
                          stdin=subprocess.PIPE, bufsize=0)
    pusher.stdin.write(b"a\nb\nc\n")
    wait_until(lambda: stats(connection, "jobs")["records"] >= 1, "the first block")
    return pusher


def test_two_signals_in_a_row_let_a_push_store_what_it_has_read(broker, connection):
    pusher = start_push(broker, connection)
    broker.process.send_signal(signal.SIGSTOP)
    came_in_a_row = signal_twice(pusher, signal.SIGTERM, signal.SIGTERM)
    broker.process.send_signal(signal.SIGCONT)
    if not came_in_a_row:
        pytest.skip(TOO_BUSY)
    wait_until(lambda: pusher.poll() is not None, "the push to end")
    assert pusher.returncode == EXIT_SIGNAL_BASE + signal.SIGTERM
    assert records(connection, "jobs") == [b"a", b"b", b"c"]


def test_a_later_signal_ends_a_push_at_once(broker, connection):
    pusher = start_push(broker, connection)
    broker.process.send_signal(signal.SIGSTOP)
    wait_until(lambda: pusher.terminate() or pusher.poll() is not None, "the push to end")
    broker.process.send_signal(signal.SIGCONT)
    assert pusher.returncode == -signal.SIGTERM


@pytest.fixture
def contained(broker, programs):
    """Starts blockq as process 1. Returns what waits for it, and its id outside."""
    if programs.run(*CONTAINER, "true", status=None).returncode != 0:
        pytest.skip("no namespace of process ids can be made here")

    def start(*arguments):
        holder = programs.spawn(*CONTAINER, BIN / "blockq", "--config", broker.config, *arguments)
        return holder, wait_until(lambda: children_of(holder.pid), "the first process")[0]

    return start


def test_a_pool_that_is_process_1_leaves_no_zombies(connection, contained):
    count = 20
    push(connection, "jobs", *range(count))
    _, pid = contained("work", "jobs", "-j", 4, "--", "sh", "-c", "sleep 60 >&- 2>&- &")
    wait_until(lambda: stats(connection, "jobs")["acked"] == count, "the records to be done")
    wait_until(lambda: len(children_of(pid)) == 1, "all but the guard to be gone")


def test_a_signal_ends_a_waiting_command_that_is_process_1(connection, contained):
    holder, pid = contained("lease", "jobs", "--wait", "10m")
    wait_until(lambda: stats(connection, "jobs")["waiters"] == 1, "the lease to wait")
    os.kill(pid, signal.SIGTERM)
    assert holder.finish().returncode == EXIT_SIGNAL_BASE + signal.SIGTERM
