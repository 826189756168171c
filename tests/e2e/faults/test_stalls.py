"""Clients are served beside a checkpoint, a crowd of handshakes and a producer without pause."""

import contextlib
import select
import socket
import ssl
import struct
from concurrent.futures import ThreadPoolExecutor

from helpers.harness import KIB, MIB, wait_until
from helpers.shim import SYNC_FAIL_ONCE, SYNC_HOLD_TABLES, SYNC_NORMAL
from helpers.wire import DEADLINE_S, encode

SO_TIMESTAMPNS = 35
NEWCOMERS = 100


def test_changes_are_confirmed_and_kept_while_a_checkpoint_waits_for_the_disk(shimmed):
    shimmed.shim.set_syncs(SYNC_HOLD_TABLES)
    shimmed.push_each("q", ["first", "second"])
    shimmed.shim.hold_checkpoint()

    shimmed.call("QUEUE.ACK", "q", shimmed.lease("q")["token"])
    shimmed.push("q", "third")
    assert shimmed.contents("q") == [[b"second"], [b"third"]]

    shimmed.broker.kill()
    shimmed.shim.set_syncs(SYNC_NORMAL)
    shimmed.start()
    assert shimmed.contents("q") == [[b"second"], [b"third"]]


def test_a_checkpoint_that_fails_stops_the_broker_and_the_journal_has_all(shimmed):
    shimmed.shim.set_syncs(SYNC_HOLD_TABLES)
    shimmed.push("q", "before")
    shimmed.shim.hold_checkpoint()
    shimmed.push("q", "beside")

    shimmed.shim.set_syncs(SYNC_FAIL_ONCE)
    assert shimmed.broker.wait() == 1
    assert "cannot commit a checkpoint: Input/output error" in shimmed.broker.log()
    shimmed.start()
    assert shimmed.contents("q") == [[b"before"], [b"beside"]]


def test_a_producer_that_outruns_the_disk_is_paused_beside_others(shimmed):
    """Its commit would else grow too large for the journal, and all would wait for a checkpoint."""
    size, count = 64 * KIB, 200
    producer, other = (shimmed.broker.connect(protocol=3) for _ in range(2))
    shimmed.push("q", "first")
    with ThreadPoolExecutor(1) as thread:
        with shimmed.shim.holding_next_sync():
            other.send("QUEUE.PUSH", "other", "RECORDS", "x")
            shimmed.connection.send("QUEUE.PUSH", "other", "RECORDS", "y")
        sending = thread.submit(producer.send_bytes,
                                encode("QUEUE.PUSH", "q", "RECORDS", bytes(size)) * count)
        with contextlib.suppress(TimeoutError):
            sending.result(0.3)
        other.send("QUEUE.STATS", "q")
        shimmed.shim.set_syncs(SYNC_NORMAL)
        other.read()
        assert other.read()["bytes"] < 4 * MIB
        sending.result(DEADLINE_S)
    assert [int(producer.read()["block"]) for _ in range(count)] == list(range(1, count + 1))


def client_hello(broker):
    outgoing = ssl.MemoryBIO()
    tls = broker.tls_context().wrap_bio(ssl.MemoryBIO(), outgoing, server_hostname=broker.host)
    with contextlib.suppress(ssl.SSLWantReadError):
        tls.do_handshake()
    return outgoing.read()


def arrival_time(channel):
    """When the kernel got the first of what waits to be read, if it has noted that."""
    assert select.select([channel], [], [], DEADLINE_S)[0]
    _, stamps, *_ = channel.recvmsg(1, 64, socket.MSG_PEEK)
    return struct.unpack("ll", stamps[0][2]) if stamps else None


def has_timestamps(connection, raw):
    """The kernel turns them on a little after it is asked to."""
    connection.send("PING")
    arrival = arrival_time(raw)
    connection.read()
    return arrival is not None


def test_a_request_is_answered_before_the_handshakes_that_came_first(queues):
    broker, hello = queues.broker, client_hello(queues.broker)
    newcomers = [broker.dial() for _ in range(NEWCOMERS)]
    wait_until(lambda: queues.info("connected_clients") > NEWCOMERS, "them to be accepted")
    established = queues.connection.socket
    with socket.fromfd(established.fileno(), established.family, established.type) as raw:
        for channel in (raw, *newcomers):
            channel.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        wait_until(lambda: has_timestamps(queues.connection, raw), "timestamps")
        with broker.process.suspended():
            for newcomer in newcomers:
                newcomer.sendall(hello)
            queues.connection.send("PING")
        assert arrival_time(raw) < max(map(arrival_time, newcomers))
