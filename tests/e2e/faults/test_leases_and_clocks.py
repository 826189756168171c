"""Tokens that have had their day, and leases and delays under a wall clock that jumps."""

import pytest

from shim import DAY_MS

MINUTE_MS = 60000

USES_OF_A_TOKEN = [["QUEUE.ACK"], ["QUEUE.ACK", "RECORDS", 0], ["QUEUE.NACK"],
                   ["QUEUE.NACK", "DEAD"], ["QUEUE.NACK", "DEAD", "RECORDS", 0], ["QUEUE.RELEASE"],
                   ["QUEUE.EXTEND", "TTL", 1]]


def assert_stale(queues, token):
    for command, *options in USES_OF_A_TOKEN:
        assert queues.error(command, "q", token, *options).startswith("STALE"), command


def advance(shimmed, ms):
    shimmed.shim.advance(ms)
    shimmed.catch_up()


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

        shimmed.connection.pipeline(*{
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
    advance(shimmed, late["ttl"])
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

    advance(shimmed, MINUTE_MS - 1)
    assert waits(shimmed) == [(b"leased", 1), (b"delayed", 1)]
    advance(shimmed, 1)
    assert waits(shimmed) == [(b"ready", 0), (b"ready", 0)]


@pytest.mark.parametrize("wall_step, left", [(0, 50000), (-DAY_MS, 60000), (DAY_MS, 0)])
def test_across_a_reboot_the_wall_clock_gives_the_downtime(shimmed, wall_step, left):
    lease_one_and_delay_one(shimmed)
    before = shimmed.stats("q", "time")
    shimmed.broker.kill()
    shimmed.shim.advance(10000)
    shimmed.shim.step_wall(wall_step)
    shimmed.shim.reboot()
    shimmed.broker.start()
    shimmed.reconnect()

    shimmed.push("q", "later")
    leased, delayed, later = shimmed.peek("q")
    assert (leased["due"], delayed["due"]) == (left, left)
    assert later["time"] > before

    advance(shimmed, left)
    leases = shimmed.call("QUEUE.LEASE", "q", "COUNT", 10)
    assert [lease["deliveries"] for lease in leases] == [2, 1, 1]
