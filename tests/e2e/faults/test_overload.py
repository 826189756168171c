"""Clients that ask for too much, stall, or come in crowds, and what the others see of it."""

import contextlib
import random
import re
import resource
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from helpers.harness import KIB, MIB, SANITIZED, long_only, rlimit, wait_until
from helpers.queues import Queues
from helpers.wire import DEADLINE_S, encode

# The smallest budget, of which requests and replies get a third each.
BUDGET = 16 * MIB
PART = BUDGET // 3

# More than the kernel's buffers take of a reply that nobody reads.
LARGE = 12 * MIB

# Longer than a stalled client may keep others waiting.
STALL_S = 3


@pytest.fixture
def limited(new_broker):
    return Queues(new_broker().start("--max-memory", BUDGET))


def cycle(queues):
    """A small record goes all the way through."""
    record = random.randbytes(100)
    queues.push("small", record)
    lease = queues.lease("small")
    assert lease["records"] == [record]
    queues.call("QUEUE.ACK", "small", lease["token"])


def close_all(connections):
    for connection in connections:
        connection.close()


@pytest.mark.parametrize("request_", [
    [["BLOCK.READ", "large", 0]],
    [["BLOCK.READ", "large", 0, "RECORDS"]],
    [["QUEUE.PEEK", "large"]],
    [["MULTI"], ["BLOCK.HEAD", "large"], ["EXEC"]],
    [["BLOCK.READ", "large", 0, "RANGE", 0, 60000]] * 250,
], ids=["read", "records", "peek", "transaction", "many small"])
def test_replies_that_nobody_reads_are_bounded_and_the_rest_are_served(limited, request_):
    limited.push("large", bytes(LARGE))
    before = limited.broker.anonymous_memory()
    hogs = [limited.broker.connect() for _ in range(40)]
    for hog in hogs:
        hog.send_bytes(b"".join(encode(*words) for words in request_))

    wait_until(lambda: limited.info("held_back_clients") > 0, "the budget to be spent")
    for _ in range(20):
        cycle(limited)
        assert limited.info("reply_bytes") < PART + 2 * LARGE + len(hogs) * MIB // 4
    assert SANITIZED or limited.broker.anonymous_memory() - before < 5 * LARGE

    close_all(hogs)
    wait_until(lambda: limited.info("reply_bytes") == 0, "the memory to come back")


def test_a_lease_that_waits_for_memory_takes_nothing_until_the_hog_is_closed(limited):
    record = random.randbytes(LARGE)
    limited.push("hoard", bytes(LARGE))
    waiter = limited.waiter("large")
    hog = limited.broker.connect()
    hog.send("BLOCK.READ", "hoard", 0)
    wait_until(lambda: limited.info("reply_bytes") >= PART, "the hog to take the budget")
    limited.push("large", record)

    lease, = waiter.read()
    assert (lease["records"], lease["deliveries"]) == ([record], 1)
    assert "does not read its replies" in limited.broker.log()
    assert len(hog.read_to_end()) < LARGE


def test_a_client_that_keeps_only_itself_waiting_is_not_closed(limited):
    limited.push("large", bytes(LARGE))
    client = limited.broker.connect()
    client.send_bytes(encode("BLOCK.READ", "large", 0) * 2)
    wait_until(lambda: limited.info("held_back_clients") == 1, "the second read to wait")
    time.sleep(STALL_S)
    assert client.read() == client.read() == bytes(LARGE)


@long_only("a busy machine can make the reader too slow")
def test_a_slow_reader_is_not_taken_for_a_stalled_one(limited):
    """At this pace the kernel's send buffer takes seconds to ask for more."""
    limited.push("large", bytes(LARGE))
    slow, other = limited.broker.connect(), limited.broker.connect()
    slow.send("BLOCK.READ", "large", 0)
    slow.read_line()
    other.send("BLOCK.READ", "large", 0)

    left = LARGE
    for _ in range(STALL_S * 10):
        left -= len(slow.read_bytes(25_000))
        time.sleep(0.1)
    assert slow.read_bytes(left) == bytes(left)
    assert other.read() == bytes(LARGE)


def test_a_transaction_that_is_put_off_happens_once(limited):
    limited.push("large", bytes(LARGE))
    hog, client = limited.broker.connect(), limited.broker.connect(protocol=3)
    hog.send("BLOCK.READ", "large", 0)
    wait_until(lambda: limited.info("reply_bytes") >= PART, "the hog to take the budget")

    pushed, content = client.transact(["QUEUE.PUSH", "out", "RECORDS", "once"],
                                      ["BLOCK.READ", "large", 0])
    assert "does not read its replies" in limited.broker.log()
    assert (pushed["block"], content) == (b"0", bytes(LARGE))
    assert limited.contents("out") == [[b"once"]]


@pytest.mark.parametrize("start", [
    encode("QUEUE.PUSH", "q", "RECORDS", bytes(2 * LARGE))[:LARGE],
    encode("MULTI") + encode("QUEUE.PUSH", "q", "RECORDS", bytes(MIB // 4)) * (4 * LARGE // MIB),
], ids=["request", "transaction"])
def test_requests_that_nobody_finishes_are_bounded_and_the_rest_are_served(limited, start):
    before = limited.broker.anonymous_memory()
    hogs = [limited.broker.connect() for _ in range(20)]
    for hog in hogs:
        hog.send_what_fits(start)

    wait_until(lambda: limited.info("held_back_clients") > 0, "the budget to be spent")

    def serves_until_a_hog_is_closed():
        cycle(limited)
        assert limited.info("request_bytes") < 2 * PART + 2 * LARGE + len(hogs) * MIB // 4
        assert SANITIZED or limited.broker.anonymous_memory() - before < 5 * LARGE
        return "does not finish its request" in limited.broker.log()

    wait_until(serves_until_a_hog_is_closed, "a hog to be closed", pause=0)

    close_all(hogs)
    wait_until(lambda: limited.info("request_bytes") == 0, "the memory to come back")
    assert limited.stats("q", "records") == 0


def test_producers_past_the_budget_take_turns_and_lose_nothing(limited, tmp_path):
    documents = [tmp_path / str(number) for number in range(8)]
    for document in documents:
        document.write_bytes(random.randbytes(8 * MIB))
    producers = [limited.broker.spawn("push", "q", "--format", "whole", document)
                 for document in documents]

    peak = 0
    while any(producer.poll() is None for producer in producers):
        peak = max(peak, limited.info("request_bytes"))
    assert [producer.returncode for producer in producers] == [0] * len(producers)
    assert peak < 2 * PART + 16 * MIB + len(producers) * MIB // 4
    assert {limited.lease("q")["records"][0] for _ in documents} == \
        {document.read_bytes() for document in documents}


def costly_request(queues):
    """Its reply is short, but has a byte from each frame of 16 MiB that are compressed."""
    queues.push("packed", *[bytes(64 * KIB - 1), "x"] * 256, options=("COMPRESS", "zstd"))
    queues.ack_next("packed", "RECORDS", *range(0, 512, 2))
    return ["QUEUE.PEEK", "packed"]


def test_a_heavy_client_leaves_turns_for_a_light_one(queues):
    """The light client's pushes land among the heavy one's, all of which were sent before."""
    heavy = queues.broker.connect(protocol=3)
    step = [costly_request(queues), ["QUEUE.PUSH", "q", "RECORDS", "heavy"]]
    heavy.send_bytes(b"".join(encode(*words) for words in step) * 2000)

    for _ in range(3):
        queues.push("q", "light")
    assert int(queues.push("q", "light")["block"]) < 2000
    heavy.close()


def test_a_transaction_cannot_hold_the_broker_with_endless_work(queues):
    reads = [costly_request(queues)] * 9000
    refusal = queues.transact(["QUEUE.PUSH", "q", "RECORDS", "x"], *reads)
    assert re.match(r"EXECABORT command \d{1,3} .* TOOBIG the transaction has done", str(refusal))
    assert queues.stats("q", "versions") == 0


def test_clients_that_do_not_log_in_are_limited_and_make_way(limited):
    anonymous = [limited.broker.dial() for _ in range(30)]
    most = PART // (256 * 1024)
    wait_until(lambda: limited.info("connected_clients") > most, "the clients to be accepted")
    assert limited.info("connected_clients") <= most + 1

    cycle(Queues(limited.broker))
    assert "it has not logged in" in limited.broker.log()
    assert anonymous[0].recv(1) == b""
    close_all(anonymous)


@long_only("it waits out the ten seconds for a login")
def test_a_handshake_or_a_login_that_never_ends_is_cut_off(broker):
    silent, shaking = broker.connect(login=False), broker.connect(login=False, tls=False)
    shaking.send_bytes(b"\x16\x03\x01")
    assert silent.read_to_end() == shaking.read_to_end() == b""
    assert "no login within 10000 ms" in broker.log()


def test_a_silent_connection_is_closed_and_a_waiting_one_is_not(new_broker):
    broker = new_broker().start("--idle-timeout", "1s")
    waiter = broker.connect(protocol=3)
    waiter.send("QUEUE.LEASE", "q", "WAIT", 600000)
    silent = broker.connect()
    silent.send_bytes(b"*2\r\n$4\r\nECHO\r\n")

    assert silent.read_to_end() == b""
    assert "silent for the whole idle-timeout" in broker.log()
    broker.cli("push", "q", input="x\n")
    assert waiter.read()[0]["records"] == [b"x"]


def test_connections_past_the_descriptor_limit_are_refused_and_all_else_works(new_broker):
    def try_login(_):
        with contextlib.suppress(OSError, EOFError):
            connection = queues.broker.connect(login=False)
            connection.call("AUTH", token)
            return connection

    queues = Queues(new_broker().start(preexec_fn=rlimit(resource.RLIMIT_NOFILE, 64)))
    token = queues.new_token("t", "read", "")
    with ThreadPoolExecutor(4) as pool:
        admitted = list(filter(None, pool.map(try_login, range(200), timeout=DEADLINE_S)))
    assert len(admitted) + 1 == 24
    refused = queues.broker.cli("stats", "--retry-for", "0", "small", status=None,
                                env={"BLOCKQ_TOKEN": token})
    assert "a broker does that at its max-connections" in refused.stderr

    cycle(queues)
    queues.call("ADMIN.COMPACT")
    assert 1 <= queues.broker.log().count("which is the limit") < 50

    close_all(admitted)
    queues.broker.cli("stats", "small")
