"""One token or one address takes all the memory or all the connections, and the others get in."""

import random

import pytest

from helpers.harness import KIB, MIB, preload, wait_until
from helpers.queues import Queues
from helpers.shim import SYNC_NORMAL, Shim
from helpers.web import Web
from helpers.wire import encode

# More than the kernel's buffers take of a reply that nobody reads, and than a part of the budget.
LARGE = 12 * MIB
MODEST = 200_000

SLOTS = 6
SPARE_CONNECTIONS = 8
LOGIN_GRACE_MS = 3000
USER_GRANT = ("read,write,consume", "")


@pytest.fixture
def limited(new_broker):
    """Its timers stand still, so it closes no client for stalling: each counts as a slow one."""
    return Queues(new_broker().start("--max-memory", "16MiB", env=preload("still_timers")))


def hold_back(queues, connect, content, count=6):
    """Connections that each send this, and then neither read nor send."""
    hogs = [connect() for _ in range(count)]
    for hog in hogs:
        hog.send_what_fits(content)
    wait_until(lambda: queues.info("held_back_clients") > 0, "the budget to be spent")
    return hogs


def pass_modest_blocks(broker, token):
    """One record and many, over both protocols and in a transaction."""
    client, web = broker.log_in(token), Web(broker, token)
    for records in ([random.randbytes(MODEST)],
                    [random.randbytes(100) for _ in range(MODEST // 100)]):
        client.call("QUEUE.PUSH", "modest", "RECORDS", *records)
        assert client.call("QUEUE.LEASE", "modest")[0]["records"] == records
    pushes = [["QUEUE.PUSH", "several", "RECORDS", bytes(MODEST // 8)]] * 4
    assert len(client.transact(*pushes)) == 4

    content = random.randbytes(MODEST)
    web.put("/v1/files/document", content)
    assert web.get("/v1/files/document").body == content


HOGS = {
    "readers": lambda web: encode("BLOCK.READ", "large", 0),
    "readers of many small replies":
        lambda web: encode("BLOCK.READ", "large", 0, "RANGE", 0, 60000) * 250,
    "senders": lambda web: encode("QUEUE.PUSH", "q", "RECORDS", bytes(2 * LARGE))[:LARGE],
    "senders of many records":
        lambda web: encode("QUEUE.PUSH", "q", "RECORDS", *[bytes(KIB)] * 24000)[:LARGE],
    "senders of transactions":
        lambda web: encode("MULTI") + encode("QUEUE.PUSH", "q", "RECORDS", bytes(KIB)) * 9000,
    "HTTP readers": lambda web: web.head_of("GET", "/v1/block/large?id=0"),
    "HTTP senders":
        lambda web: web.head_of("PUT", "/v1/files/a", f"Content-Length: {2 * LARGE}") +
        bytes(LARGE),
    "HTTP senders of chunks":
        lambda web: web.head_of("PUT", "/v1/files/a", "Transfer-Encoding: chunked") +
        b"400\r\n%b\r\n" % bytes(KIB) * 12000,
}


@pytest.mark.parametrize("kind", HOGS)
def test_modest_blocks_pass_while_slow_clients_hold_the_memory(limited, kind):
    limited.push("large", bytes(LARGE))
    web = Web(limited.broker)
    hold_back(limited, web.raw if "HTTP" in kind else limited.broker.connect, HOGS[kind](web))

    pass_modest_blocks(limited.broker, limited.broker.token)
    assert limited.info("held_back_clients") > 0


def test_a_waiting_worker_and_a_check_are_served_while_slow_readers_hold_the_memory(limited):
    limited.push("large", bytes(LARGE))
    waiter = limited.waiter("modest")
    hold_back(limited, limited.broker.connect, encode("BLOCK.READ", "large", 0))

    limited.push("modest", bytes(MODEST))
    assert waiter.read()[0]["records"] == [bytes(MODEST)]
    limited.broker.cli("verify")


def take_the_reserve(queues, token):
    """Unfinished requests of falling sizes, each of which takes what it is allowed."""
    hogs = hold_back(queues, lambda: queues.broker.log_in(token), HOGS["senders"](None), count=2)
    for size in range(1000 * KIB, 150 * KIB, -20 * KIB):
        hogs.append(queues.broker.log_in(token))
        hogs[-1].send_what_fits(encode("QUEUE.PUSH", "q", "RECORDS", bytes(size))[:-1])
    return hogs


def test_a_token_leaves_some_of_the_reserve_to_the_others(limited):
    greedy, other = (limited.new_token(name, *USER_GRANT) for name in ("greedy", "other"))
    hogs = take_the_reserve(limited, greedy)
    pass_modest_blocks(limited.broker, other)

    held_back = limited.info("held_back_clients")
    late = limited.broker.log_in(greedy)
    late.send("QUEUE.PUSH", "late", "RECORDS", bytes(MODEST))
    wait_until(lambda: limited.info("held_back_clients") > held_back, "its own push to wait")

    # It goes on when the reserve comes back, though a large request is before it in the line.
    for hog in hogs[2:]:
        hog.leave("reset")
    assert late.read()["block"] == b"0"


def test_the_log_says_that_clients_are_held_back_and_by_whom(new_broker):
    queues = Queues(new_broker().start("--max-memory", "16MiB"))
    token = queues.new_token("greedy", *USER_GRANT)
    queues.push("large", bytes(LARGE))
    hog = queues.broker.log_in(token)
    hog.send_bytes(encode("BLOCK.READ", "large", 0) * 2)

    queues.broker.wait_for_log("held back for lack of memory, 0 with a request and 1 with a reply")
    assert f":{hog.socket.getsockname()[1]} with the token 'greedy' holds" in queues.broker.log()


def test_those_who_asked_during_a_long_turn_are_served_before_the_next(shimmed):
    """A check begins with a checkpoint, so its turn lasts for as long as the test holds that."""
    heavy = shimmed.broker.connect(protocol=3)
    heavy.call("ADMIN.VERIFY")
    with shimmed.shim.holding_next_sync():
        heavy.send_bytes(encode("QUEUE.PUSH", "q", "RECORDS", "first") + encode("ADMIN.VERIFY") +
                         encode("QUEUE.PUSH", "q", "RECORDS", "heavy"))

    shimmed.connection.send("QUEUE.PUSH", "q", "RECORDS", "light")
    shimmed.shim.advance(100)
    shimmed.shim.set_syncs(SYNC_NORMAL)
    assert shimmed.connection.read()["block"] == b"1"
    assert [heavy.read() for _ in range(3)][-1]["block"] == b"2"


def fill(broker, token):
    """Logs in until the broker refuses."""
    connections = []
    with pytest.raises((EOFError, OSError)):
        for _ in range(2 * SLOTS):
            connections.append(broker.log_in(token))
    return connections


@pytest.fixture
def tokens(new_broker):
    """A broker with few slots and no connection, and the secrets of its tokens."""
    queues = Queues(new_broker().start("--max-connections", SLOTS))
    secrets = {name: queues.new_token(name, *USER_GRANT) for name in ("greedy", "other")}
    secrets["ops"] = queues.new_token("ops", "admin", "")
    return queues.broker.restart(), secrets


@pytest.mark.parametrize("waits", [False, True], ids=["idle", "waiting"])
def test_one_token_cannot_lock_the_admin_out(tokens, waits):
    broker, secrets = tokens
    hogs = fill(broker, secrets["greedy"])
    assert len(hogs) == SLOTS
    for hog in hogs if waits else ():
        hog.send("QUEUE.LEASE", "q", "WAIT", 600000)

    assert Web(broker, "").get("/healthz").body == b"ok\n"
    assert "greedy" in broker.cli("clients", "--retry-for", "0").stdout
    assert "blockq_connections " in Web(broker).get("/metrics").body.decode()
    assert f"to let 'admin' in: its token 'greedy' has {SLOTS} of the {SLOTS}" in broker.log()


def test_tokens_share_the_connections_equally_and_the_idlest_go_first(new_broker):
    broker = new_broker()
    shim = Shim(broker).freeze()
    queues = Queues(broker.start("--max-connections", SLOTS + 1))
    greedy, other = (queues.new_token(name, *USER_GRANT) for name in ("greedy", "other"))
    hogs = fill(broker, greedy)
    shim.advance(1)
    for hog in hogs[::2]:
        hog.call("PING")

    others = fill(broker, other)
    assert len(others) == SLOTS // 2 and fill(broker, greedy) == []
    assert all(hog.read_to_end() == b"" for hog in hogs[1::2])
    assert all(connection.call("PING") == "PONG" for connection in [*hogs[::2], *others, queues])


def test_a_refused_login_runs_nothing_and_is_tried_again(tokens):
    broker, secrets = tokens
    hogs = fill(broker, secrets["greedy"])
    refused = broker.connect(login=False)
    refused.send_bytes(encode("AUTH", secrets["greedy"]) + encode("QUEUE.PUSH", "q", "RECORDS", 1))
    assert refused.read_to_end() == b""
    with pytest.raises(OSError):
        Web(broker, secrets["greedy"]).post("/v1/queues/q/push", "x")

    refusals = broker.log().count("with the token 'greedy'")
    push = broker.spawn("push", "q", "--format", "whole", broker.ca,
                        env={"BLOCKQ_TOKEN": secrets["greedy"]})
    wait_until(lambda: broker.log().count("with the token 'greedy'") > refusals, "its refusal")
    for hog in hogs[1:]:
        hog.close()
    assert push.finish().returncode == 0
    assert hogs[0].call("QUEUE.STATS", "q")["records"] == 1


@pytest.mark.parametrize("name", ["admin", "ops"])
def test_an_admin_gets_in_when_its_own_token_has_all_the_connections(tokens, name):
    broker, secrets = tokens
    token = secrets.get(name, broker.token)
    connections = [broker.log_in(token) for _ in range(SLOTS + 3 * SPARE_CONNECTIONS)]

    clients = broker.log_in(token).call("ADMIN.CLIENTS")["clients"]
    assert SLOTS < len(clients) <= SLOTS + SPARE_CONNECTIONS
    assert all(connection.call("PING") == "PONG" for connection in connections[:SLOTS])


@pytest.mark.parametrize("flags", [("--max-connections", SLOTS), ("--max-memory", "16MiB")],
                         ids=["connections", "memory"])
def test_a_flood_that_never_logs_in_gets_its_time_only_once(new_broker, flags):
    broker = new_broker()
    shim = Shim(broker).freeze()
    queues = Queues(broker.start(*flags))
    flood = [broker.dial() for _ in range(300)]
    wait_until(lambda: queues.info("connected_clients") > SLOTS, "the flood to be accepted")

    shim.advance(LOGIN_GRACE_MS)
    assert broker.connect().call("PING") == "PONG"
    assert "to make room for newcomers: it has not logged in" in broker.log()
    for channel in flood:
        channel.close()
