"""A waiter that leaves, and a drain that is killed, while others carry on."""

import signal
import subprocess
from pathlib import Path

import pytest

from harness import wait_until

# The states of a process and of a TCP socket, as /proc shows them.
SLEEPING, STOPPED = "S", "T"
ESTABLISHED = "01"


def state_of(process):
    return Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[0]


def is_connected_to(broker, peer_port):
    """Whether the broker's kernel has yet to learn that the peer on this port has left."""
    ends = (f":{broker.port:04X}", f":{peer_port:04X}")
    rows = (line.split() for line in Path("/proc/net/tcp").read_text().splitlines()[1:])
    return any((row[1][-5:], row[2][-5:]) == ends and row[3] == ESTABLISHED for row in rows)


@pytest.mark.parametrize("leave", ["close", "half-close", "reset"])
def test_a_waiter_that_left_just_before_a_push_gets_no_lease_and_causes_no_spinning(queues, leave):
    """The broker is stopped meanwhile, so that it learns of both in one pass of its loop."""
    broker = queues.broker
    producer = broker.connect(protocol=3)
    waiter = queues.waiter("q")
    port = waiter.socket.getsockname()[1]
    wait_until(lambda: state_of(broker.process) == SLEEPING, "the broker to rest")
    broker.process.send_signal(signal.SIGSTOP)
    try:
        wait_until(lambda: state_of(broker.process) == STOPPED, "the broker to stop")
        waiter.leave(leave)
        wait_until(lambda: not is_connected_to(broker, port), "the waiter to have left")
        producer.send("QUEUE.PUSH", "q", "RECORDS", "x")
    finally:
        broker.process.send_signal(signal.SIGCONT)

    producer.read()
    assert queues.stats("q", "ready", "deliveries", "waiters") == (1, 0, 0)

    # A loop that spins is always ready to run, however busy the machine is.
    wait_until(lambda: all(state_of(broker.process) == SLEEPING for _ in range(200)),
               "the broker to rest")


def test_a_drain_and_then_the_broker_are_killed_beside_a_producer_and_a_rerun_finishes(queues,
                                                                                       tmp_path):
    broker, out = queues.broker, tmp_path / "out"
    records = [b"%050d" % number for number in range(30000)]
    producer = broker.spawn("push", "q", "--block-records", 50, stdin=subprocess.PIPE)

    def produce(start, end):
        producer.stdin.write(b"".join(record + b"\n" for record in records[start:end]))
        producer.stdin.flush()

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
    wait_until(lambda: queues.stats("q", "leased") == 0, "the drain's leases to run out")
    broker.cli("drain", "q", "--out", out, "--append")
    assert set(out.read_bytes().split()) == set(records)
    assert queues.stats("q", "records") == 0
