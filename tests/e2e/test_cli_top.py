"""blockq top, in a pipe and on a terminal."""

import json
import os
import re
import signal
import subprocess
import termios

import pytest

from cli_support import column, objects, read_until
from harness import DEADLINE_S

LEAVE_SCREEN = b"\033[?1049l"


def test_a_snapshot_has_depth_leases_and_dead_letters(shimmed):
    shimmed.push("jobs", "a", "b")
    shimmed.push("jobs", "c", "d", "e")
    shimmed.call("QUEUE.NACK", "jobs", shimmed.lease("jobs")["token"], "DEAD")
    shimmed.lease("jobs")
    shimmed.shim.advance(5000)

    _, heading, jobs, dead, *_ = shimmed.broker.cli("top", "-n", 1).stdout.split("\n")
    row = dict(zip(heading.split(), jobs.split()))
    assert [row[key] for key in ("QUEUE", "RECORDS", "LEASED", "DEAD", "PUSH/s")] == [
        "jobs", "3", "1", "2", "-"]
    assert dead.endswith(" jobs.dead")
    assert column(shimmed.broker, "oldest", "top", "-n", 1)[0] == 5000


def test_many_queues_are_sorted_and_narrowed(queues):
    names = [f"q{number:04}" for number in range(1100)]
    queues.connection.pipeline(*(["QUEUE.PUSH", name, "RECORDS", "x"] for name in names))
    queues.push(names[-1], "y")

    assert column(queues.broker, "queue", "top", "-n", 1) == [names[-1], *names[:-1]]
    assert column(queues.broker, "queue", "top", "q10", "-n", 1, "--sort", "name") == names[1000:]
    twice = objects(queues.broker.cli("top", "q0000", "-n", 2, "--interval", "100ms", "--json"))
    assert [row["push-rate"] for row in twice] == [None, 0]


def test_dead_letters_are_hidden_without_a_right_on_their_queue(queues):
    queues.call("QUEUE.SET", "in/a", "dead-letter", "other")
    queues.push("other", "x")
    assert [queue["dead-letters"] for queue in queues.call("QUEUE.LIST")["queues"]] == [1, 0]
    queues.call("AUTH", queues.call("TOKEN.CREATE", "t", "GRANT", "read", "in/"))
    assert [queue["dead-letters"] for queue in queues.call("QUEUE.LIST")["queues"]] == [None]


def test_rates_follow_pushes_and_a_closed_pipe_ends_it(queues):
    queues.push("jobs", "a")
    top = queues.broker.spawn("top", "--json", "--interval", "100ms", stdout=subprocess.PIPE)
    rows = map(json.loads, top.stdout)
    next(rows)
    queues.push("jobs", "b")

    row = next(row for row in rows if row["pushed"] == 2)
    assert row["push-rate"] > 0 and row["ack-rate"] == 0
    top.stdout.close()
    assert top.wait(DEADLINE_S) == 4


def start_live(broker, terminal):
    return broker.spawn("top", "--interval", "100ms", stdin=terminal[1], stdout=terminal[1],
                        env={"TERM": "xterm"})


@pytest.mark.parametrize("key, status", [(b"q", 0), (b"\x03", 0), (None, 128 + signal.SIGTERM)])
def test_the_view_fits_the_window_and_restores_the_terminal(queues, terminal, key, status):
    for name in ("a" * 100, "b", "hidden"):
        queues.push(name, "x")
    termios.tcsetwinsize(terminal[1], (5, 50))
    modes = termios.tcgetattr(terminal[1])
    top = start_live(queues.broker, terminal)

    shown = read_until(terminal[0], b" b\033")
    assert max(map(len, re.split(rb"\033\[[?\d;]*[a-zA-Z]", shown))) == 50
    assert b"hidden" not in shown
    termios.tcsetwinsize(terminal[1], (6, 50))
    read_until(terminal[0], b"hidden")

    if key is None:
        top.terminate()
    else:
        os.write(terminal[0], key)
    read_until(terminal[0], LEAVE_SCREEN)
    assert top.finish().returncode == status
    assert termios.tcgetattr(terminal[1]) == modes


def test_the_view_outlasts_a_restart(queues, terminal):
    start_live(queues.broker, terminal)
    read_until(terminal[0], b"0 queues")
    queues.broker.stop()
    read_until(terminal[0], b"OUT OF DATE")
    queues.broker.start()
    queues.reconnect()
    queues.push("back", "x")
    read_until(terminal[0], b" back")
