"""Stale lease tokens, a wall clock that jumps, and waiters and drains that disconnect."""

import subprocess
from pathlib import Path

import pytest

from helpers.harness import DAY_MS, MINUTE_MS, proc_status, wait_until

USES_OF_A_TOKEN = [["QUEUE.ACK"], ["QUEUE.ACK", "RECORDS", 0], ["QUEUE.NACK"],
                   ["QUEUE.NACK", "DEAD"], ["QUEUE.NACK", "DEAD", "RECORDS", 0], ["QUEUE.RELEASE"],
                   ["QUEUE.EXTEND", "TTL", 1]]

# The states of a process and of a TCP socket, as /proc shows them.
SLEEPING = "S"
ESTABLISHED = "01"


def assert_stale(queues, token):
    for command, *options in USES_OF_A_TOKEN:
        assert queues.error(command, "q", token, *options).startswith("STALE"), command


def waits(queues):
    return [(block["state"], block["due"]) for block in queues.peek("q")]


def lease_one_and_delay_one(queues):
    queues.push("q", "leased")
    queues.push("q", "delayed", options=("DELAY", MINUTE_MS))
    return queues.lease("q", "TTL", MINUTE_MS)["token"]


@pytest.mark.parametrize("checkpointed", [False, True], ids=["journal", "checkpoint"])
def test_ids_keep_rising_and_an_old_ack_removes_nothing(shimmed, checkpointed):
    """The clocks stand still and then go back, so time cannot be what tells the tokens apart."""
    tokens, places = [], []
    for way in ("ack", "delete the block", "move", "delete the queue", "ack"):
        pushed = shimmed.push("q", way)
        places.append((pushed["version"], int(pushed["block"])))
        token = shimmed.lease("q")["token"]
        for old in tokens:
            assert_stale(shimmed, old)
        assert shimmed.contents("q") == [[way.encode()]]
        tokens.append(token)

        shimmed.pipeline(*{
            "ack": [("QUEUE.ACK", "q", token)],
            "delete the block": [("BLOCK.DELETEHEAD", "q")],
            "move": [("QUEUE.RELEASE", "q", token), ("QUEUE.MOVE", "q", "elsewhere")],
            "delete the queue": [("FILE.DELETE", "q")],
        }[way])
        shimmed.shim.step_wall(-DAY_MS)
        if checkpointed:
            shimmed.call("ADMIN.COMPACT")
        shimmed.restart(kill=True)
    assert places == [(0, 0), (0, 1), (0, 2), (0, 3), (1, 0)]


@pytest.mark.parametrize("order", ["shared", "strict"])
def test_a_late_worker_gets_stale_and_the_new_lease_is_untouched(shimmed, order):
    shimmed.call("QUEUE.SET", "q", "order", order)
    shimmed.push("q", "a", "b")
    late = shimmed.lease("q")
    shimmed.advance(late["ttl"])
    current = shimmed.lease("q")
    before = shimmed.peek("q")

    assert_stale(shimmed, late["token"])
    shimmed.restart(kill=True)
    assert_stale(shimmed, late["token"])

    assert (shimmed.peek("q"), shimmed.peek("q.dead")) == (before, [])
    assert shimmed.call("QUEUE.ACK", "q", current["token"], "RECORDS", 0) == 1


@pytest.mark.parametrize("restart", [False, True], ids=["running", "across a crash"])
@pytest.mark.parametrize("wall_step", [-DAY_MS, DAY_MS])
def test_leases_and_delays_keep_their_length_when_the_wall_clock_steps(shimmed, wall_step, restart):
    lease_one_and_delay_one(shimmed)
    shimmed.shim.step_wall(wall_step)
    if restart:
        shimmed.restart(kill=True)

    shimmed.advance(MINUTE_MS - 1)
    assert waits(shimmed) == [(b"leased", 1), (b"delayed", 1)]
    shimmed.advance(1)
    assert waits(shimmed) == [(b"ready", 0), (b"ready", 0)]


@pytest.mark.parametrize("wall_step, left", [(0, 50000), (-DAY_MS, 60000), (DAY_MS, 0)])
def test_across_a_reboot_the_wall_clock_gives_the_downtime(shimmed, wall_step, left):
    lease_one_and_delay_one(shimmed)
    before = shimmed.stats("q", "time")
    shimmed.broker.kill()
    shimmed.shim.advance(10000)
    shimmed.shim.step_wall(wall_step)
    shimmed.shim.reboot()
    shimmed.start()

    shimmed.push("q", "later")
    leased, delayed, later = shimmed.peek("q")
    assert (leased["due"], delayed["due"]) == (left, left)
    assert later["time"] > before

    shimmed.advance(left)
    leases = shimmed.call("QUEUE.LEASE", "q", "COUNT", 10)
    assert [lease["deliveries"] for lease in leases] == [2, 1, 1]


def is_connected_to(broker, peer_port):
    """Whether the broker's kernel has yet to learn that the peer on this port has left."""
    ends = (f":{broker.port:04X}", f":{peer_port:04X}")
    rows = (line.split() for line in Path("/proc/net/tcp").read_text().splitlines()[1:])
    return any((row[1][-5:], row[2][-5:]) == ends and row[3] == ESTABLISHED for row in rows)


@pytest.mark.parametrize("leave", ["close", "half-close", "reset"])
def test_a_waiter_that_left_just_before_a_push_gets_no_lease_and_causes_no_spinning(queues, leave):
    """The broker is stopped meanwhile, so that it learns of both in one pass of its loop."""
    def is_asleep():
        return proc_status(broker.process.pid, "State") == SLEEPING

    broker = queues.broker
    producer = broker.connect(protocol=3)
    waiter = queues.waiter("q")
    port = waiter.socket.getsockname()[1]
    wait_until(is_asleep, "the broker to sleep")
    with broker.process.suspended():
        waiter.leave(leave)
        wait_until(lambda: not is_connected_to(broker, port), "the waiter to have left")
        producer.send("QUEUE.PUSH", "q", "RECORDS", "x")

    producer.read()
    assert queues.stats("q", "ready", "deliveries", "waiters") == (1, 0, 0)

    # A loop that spins is always ready to run, however busy the machine is.
    wait_until(lambda: all(is_asleep() for _ in range(200)), "the broker to sleep")


def test_a_drain_and_then_the_broker_are_killed_beside_a_producer_and_a_rerun_finishes(queues,
                                                                                       tmp_path):
    broker, out = queues.broker, tmp_path / "out"
    records = [b"%050d" % number for number in range(30000)]
    producer = broker.spawn("push", "q", "--block-records", 50, stdin=subprocess.PIPE)

    def produce(start, end):
        producer.feed(b"".join(record + b"\n" for record in records[start:end]))

    drain = broker.spawn("drain", "q", "--out", out, "--follow", "--ttl", "500ms")
    produce(0, 10000)
    wait_until(lambda: queues.stats("q", "acked") > 0, "the first acks")
    produce(10000, 15000)
    drain.kill_group()
    produce(15000, 20000)
    queues.restart(kill=True)
    assert len(set(out.read_bytes().split())) >= queues.stats("q", "acked")

    produce(20000, 30000)
    assert producer.finish().returncode == 0
    queues.wait_for_stats("q", leased=0)
    broker.cli("drain", "q", "--out", out, "--append")
    assert set(out.read_bytes().split()) == set(records)
    assert queues.stats("q", "records") == 0
