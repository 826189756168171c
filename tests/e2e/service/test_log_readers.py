"""The broker serves on, whatever becomes of the reader of its log."""

import contextlib
import json
import os
import pty
import re
import select
import socket

import pytest

from helpers.harness import BLOCKQD
from helpers.wire import DEADLINE_S

# Their audit lines are twice what the log's buffer and any pipe hold together.
CHANGES = 5000
NAME = "q" * 400
DROPPED = re.compile(r"the log dropped (\d+) lines")


def non_blocking_pipe():
    ends = os.pipe()
    os.set_blocking(ends[1], False)
    return ends


CHANNELS = {
    "pipe": os.pipe,
    "non-blocking pipe": non_blocking_pipe,
    "socket": lambda: [end.detach() for end in socket.socketpair()],
    "terminal": pty.openpty,
}


def read_until(fd, pattern):
    text = ""
    while not (text.endswith("\n") and re.search(pattern, text[-2000:])):
        assert select.select([fd], [], [], DEADLINE_S)[0], f"no {pattern} after {text[-300:]}"
        piece = os.read(fd, 1024 * 1024)
        assert piece, f"the log ends with {text[-300:]}"
        text += piece.decode()
    return text


@pytest.fixture
def start(new_broker):
    """Starts a broker that writes to one descriptor, and reads the other until it is ready."""
    with contextlib.ExitStack() as cleanup:
        def start_on(reader, writer, *flags):
            broker = new_broker()
            cleanup.callback(os.close, reader)
            broker.process = broker.programs.spawn(
                BLOCKQD, "--data", broker.data, "--listen", broker.address, *flags,
                stdout=writer, stderr=writer)
            os.close(writer)
            broker.port = int(re.search(r"ready on \S+:(\d+)", read_until(reader, "ready on"))[1])
            return broker

        yield start_on


def change(broker, count):
    replies = broker.connect().pipeline(*[["QUEUE.SET", NAME, "max-deliveries", number + 1]
                                          for number in range(count)])
    assert not [reply for reply in replies if isinstance(reply, Exception)]


@pytest.mark.parametrize("channel", CHANNELS)
def test_it_serves_while_nobody_reads_and_then_counts_what_was_dropped(start, channel):
    reader, writer = CHANNELS[channel]()
    broker = start(reader, writer, "--log-format", "json")
    change(broker, CHANGES)

    lines = read_until(reader, DROPPED).splitlines()
    *kept, report = [json.loads(line)["message"] for line in lines]
    assert [int(message.split("'")[-2]) for message in kept] == list(range(1, len(kept) + 1))
    assert len(kept) + int(DROPPED.search(report)[1]) == CHANGES
    assert sum(map(len, lines)) > 1000 * 1000

    change(broker, 1)
    assert not DROPPED.search(read_until(reader, "audit"))


def test_it_stops_while_nobody_reads(start):
    broker = start(*os.pipe())
    change(broker, CHANGES)
    broker.stop()


def test_a_late_reader_gets_the_last_lines(start):
    reader, writer = os.pipe()
    broker = start(reader, writer)
    change(broker, 500)
    broker.process.terminate()
    assert read_until(reader, "stopped").count("audit") == 500
    assert broker.wait() == 0


def test_lines_without_a_reader_are_counted_for_the_next_one(start, tmp_path):
    os.mkfifo(tmp_path / "log")
    reader = os.open(tmp_path / "log", os.O_RDONLY | os.O_NONBLOCK)
    broker = start(reader, os.open(tmp_path / "log", os.O_WRONLY))
    with open(os.devnull) as nothing:
        os.dup2(nothing.fileno(), reader)
    change(broker, CHANGES)

    with open(tmp_path / "log") as again:
        broker.process.terminate()
        text = again.read()
    assert broker.wait() == 0
    reported = sum(map(int, DROPPED.findall(text)))
    assert reported > 0
    assert len(re.findall(" info ", text)) + reported == CHANGES + len(["stopping", "stopped"])
