"""Commands whose answers are lost, or whose connections fall silent."""

import os
import subprocess

import pytest

from helpers.cli import result_of
from helpers.harness import wait_until
from helpers.proxy import Proxy
from helpers.queues import (ack_next, nack_next, push, push_each, records, wait_for_extension,
                            wait_for_stats)
from helpers.work import script

# Less than the client's timeout, so that only a new connection can be in time.
PROMPT_S = 20


@pytest.fixture
def broker(new_broker):
    return new_broker().start("--plaintext")


@pytest.fixture
def proxy(broker):
    with Proxy(broker.port) as proxy:
        yield proxy


def push_numbers(connection, count):
    numbers = [b"%d" % number for number in range(count)]
    push_each(connection, "jobs", numbers)
    return numbers


@pytest.mark.parametrize("limit", [[], ["--count", 3]], ids=["all", "some"])
def test_a_move_is_resent_and_counts_each_block_once(broker, connection, proxy, limit):
    pushed = push_numbers(connection, 8)
    moved = limit[-1] if limit else len(pushed)
    proxy.drop_answers(b"QUEUE.MOVE", 2)
    assert result_of(broker, "move", "jobs", "other", *limit, *proxy.flags)["blocks"] == moved
    assert proxy.dropped == 2
    assert records(connection, "other") == pushed[:moved]
    assert records(connection, "jobs") == pushed[moved:]


def test_a_redrive_is_resent(broker, connection, proxy):
    pushed = push_numbers(connection, 5)
    for _ in pushed:
        nack_next(connection, "jobs", "DEAD")
    proxy.drop_answers(b"QUEUE.MOVE")
    assert result_of(broker, "redrive", "jobs", "--count", 2, *proxy.flags)["blocks"] == 2
    assert (proxy.dropped, records(connection, "jobs")) == (1, pushed[:2])


@pytest.mark.parametrize("window, status", [(600_000, 0), (0, 15)], ids=["kept", "forgotten"])
def test_a_key_is_resent_only_while_its_target_remembers_it(broker, connection, proxy, window,
                                                            status):
    connection.call("ZONE.SET", "", "dedup-window", window, "keep-blocks", 600_000)
    push_numbers(connection, 3)
    push(connection, "done", "acked")
    ack_next(connection, "done")
    cases = [
        (b"QUEUE.MOVE", ["move", "jobs", "a", "--count", 1], "a", [b"0"]),
        (b"BLOCK.COPY", ["block", "copy", "jobs", "b"], "b", [b"1", b"2"]),
        (b"QUEUE.REPLAY", ["replay", "done", "c"], "c", [b"acked"]),
        (b"BLOCK.APPEND", ["block", "append", "d"], "d", [b"data"]),
    ]
    for command, words, target, expected in cases:
        proxy.drop_answers(command)
        broker.cli(*words, *proxy.flags, input="data", status=status)
        assert records(connection, target) == expected
    assert proxy.dropped == len(cases)


def test_a_move_of_all_blocks_needs_no_key(broker, connection, proxy):
    connection.call("ZONE.SET", "", "dedup-window", 0)
    pushed = push_numbers(connection, 3)
    proxy.drop_answers(b"QUEUE.MOVE")
    broker.cli("move", "jobs", "jobs", *proxy.flags)
    assert (proxy.dropped, records(connection, "jobs")) == (1, pushed)


def test_a_command_that_is_never_answered_is_given_up(broker, connection, proxy):
    push(connection, "jobs", "a")
    proxy.drop_answers(b"QUEUE.PEEK", 4)
    failed = broker.cli("peek", "jobs", "--retry-for", "1h", *proxy.flags, status=5)
    assert "sent 3 times" in failed.stderr and proxy.dropped == 3


def test_a_wait_goes_on_through_a_proxy_that_ends_idle_connections(broker, connection, proxy):
    proxy.idle_s = 1.2
    waiting = broker.spawn("lease", "jobs", "--wait", "5m", *proxy.flags)
    wait_until(lambda: proxy.accepted > 11 or waiting.poll() is not None, "more than ten cuts",
               timeout=60)
    push(connection, "jobs", "late")
    assert "late" in waiting.finish(PROMPT_S).stdout


def test_a_pool_keeps_its_lease_when_its_connections_fall_silent(work, proxy):
    work.push("slow")
    command = script('echo "$1" >>begun; gate go')
    pool = work.start(command, "--ttl", "4s", "--until-empty", *proxy.flags)
    work.wait_for_lines("begun")
    work.wait_for_extension()
    proxy.forget_connections()

    work.wait_for_extension()
    work.push("next")
    work.open("go")
    assert pool.finish(PROMPT_S).returncode == 0
    assert (work.lines("begun"), work.stats()["expired"]) == (["slow", "next"], 0)


def test_a_drain_acks_in_time_when_its_connections_fall_silent(broker, connection, proxy):
    record = b"x" * 1_000_000
    push(connection, "jobs", record)
    drain = broker.spawn("drain", "jobs", "--out", "-", "--ttl", "4s", *proxy.flags,
                         stdout=subprocess.PIPE)
    first = os.read(drain.stdout.fileno(), 1)
    wait_for_extension(connection, "jobs")
    proxy.forget_connections()

    assert first + drain.finish(PROMPT_S, text=False).stdout == record + b"\n"
    assert drain.returncode == 0
    wait_for_stats(connection, "jobs", acked=1)
