"""The webhook sender in examples/c: two of them serve 50 customers, some of them troublesome."""

import asyncio
import bisect
import threading
import time
from collections import defaultdict, namedtuple
from urllib.parse import unquote

import pytest

from helpers.harness import BUILD, LOOPBACK, wait_until
from helpers.queues import call_all, records

QUEUE = "webhooks"
POOLS = 2
SLOTS = 8
RATE_LIMIT = 200
WINDOW_MS = 200
ATTEMPTS = 2
SLOW_S = 0.06

# The large customer comes first, in one block. The others' events are in blocks of five.
LARGE = "large/ünï"
SLOW = ["slow 0", "slow 1", "slow 2"]
BUSY = ["busy 0", "busy 1", "busy 2"]
BROKEN = "broken"
SMALL = [f"small {number}" for number in range(42)]
EVENTS = {LARGE: 590} | dict.fromkeys([*SLOW, *BUSY, BROKEN, *SMALL], 90)

Post = namedtuple("Post", "time customer event status port")


class Receiver:
    """A busy customer answers 429 to two of its events, more often than a job has attempts."""

    def __init__(self):
        self.posts = []
        self.overlaps = []
        self.open = set()
        self.tries = defaultdict(int)

    def status_for(self, customer, event):
        self.tries[customer, event] += 1
        if customer in BUSY and event in (2, 51) and self.tries[customer, event] <= ATTEMPTS + 1:
            return 429
        return 500 if customer == BROKEN else 204

    async def serve(self, reader, writer):
        head = (await reader.readuntil(b"\r\n\r\n")).split()
        customer = unquote(head[1][1:].decode())
        event = int(await reader.readexactly(int(head[-1])))
        status = self.status_for(customer, event)
        port = writer.get_extra_info("sockname")[1]
        self.posts.append(Post(time.monotonic(), customer, event, status, port))
        if customer in self.open:
            self.overlaps.append((customer, event))

        self.open.add(customer)
        await asyncio.sleep(SLOW_S if customer in SLOW else 0)
        self.open.discard(customer)
        writer.write(b"HTTP/1.0 %d Whatever\r\n\r\n" % status)
        writer.close()


@pytest.fixture
def receiver():
    """It has a port for each pool, which tells who sent a post."""
    receiver = Receiver()
    loop = asyncio.new_event_loop()
    servers = [loop.run_until_complete(asyncio.start_server(receiver.serve, LOOPBACK, 0))
               for _ in range(POOLS)]
    receiver.ports = {server.sockets[0].getsockname()[1] for server in servers}
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    yield receiver
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    for server in servers:
        server.close()
    loop.close()


def push_events(queues):
    queues.push(QUEUE, *range(EVENTS[LARGE]), options=("GROUP", LARGE))
    call_all(queues, [("QUEUE.PUSH", QUEUE, "GROUP", customer, "RECORDS", *range(first, first + 5))
                      for customer, count in EVENTS.items() if customer != LARGE
                      for first in range(0, count, 5)])


def test_two_senders_serve_fifty_customers(queues, receiver):
    assert (len(EVENTS), sum(EVENTS.values())) == (50, 5000)
    queues.call("QUEUE.SET", QUEUE, "rate-limit", RATE_LIMIT, "rate-window", WINDOW_MS,
                "max-deliveries", ATTEMPTS, "backoff", 1)
    push_events(queues)
    broker = queues.broker
    login = {"BLOCKQ_ADDRESS": broker.address, "BLOCKQ_CA": broker.ca, "BLOCKQ_TOKEN": broker.token}
    for port in receiver.ports:
        broker.programs.spawn(BUILD / "tests/example_webhooks", QUEUE, LOOPBACK, port, env=login)
    wait_until(lambda: queues.stats(QUEUE, "records") == 0, "all events to be sent", timeout=180,
               pause=0.1)
    posts = receiver.posts
    assert {post.port for post in posts} == receiver.ports

    # Each customer got its events one at a time and in order, with only the tries that it caused.
    assert receiver.overlaps == []
    for customer, count in EVENTS.items():
        assert [post.event for post in posts if post.customer == customer] == [
            event for event in range(count) for _ in range(receiver.tries[customer, event])]
        if customer != BROKEN:
            assert [post.event for post in posts
                    if (post.customer, post.status) == (customer, 204)] == list(range(count))

    # Snoozes used up no attempt, and only the broken customer's events died, each after its own.
    assert sum(post.status == 429 for post in posts) == len(BUSY) * 2 * (ATTEMPTS + 1)
    assert {receiver.tries[BROKEN, event] for event in range(EVENTS[BROKEN])} == {ATTEMPTS}
    assert records(queues.connection, f"{QUEUE}.dead") == [b"%d" % n for n in range(EVENTS[BROKEN])]
    assert {letter["group"] for letter in queues.peek(f"{QUEUE}.dead")} == {BROKEN.encode()}

    # None starved: all had their first turn before the large one was a tenth through.
    order = [post.customer for post in posts]
    assert order[:max(map(order.index, EVENTS))].count(LARGE) < EVENTS[LARGE] / 10

    # Beyond the limit, a window can hold only the posts that were on their way when it began.
    times = [post.time for post in posts]
    busiest = max(bisect.bisect_left(times, start + WINDOW_MS / 1000) - at
                  for at, start in enumerate(times))
    assert busiest <= RATE_LIMIT + POOLS * SLOTS
