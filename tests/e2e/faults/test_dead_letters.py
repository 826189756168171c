"""Dead letters and redrives through crashes, and with a target that is full, missing or changed."""

import contextlib
import itertools

import pytest

from helpers.cli import EXIT_FULL, objects, result_of


def push(broker, *records):
    broker.cli("push", "jobs", "--block-records", 1, input="".join(f"{r}\n" for r in records))


def fail(broker):
    """Leases the head of jobs and gives it back as failed. Returns which delivery that was."""
    lease = result_of(broker, "lease", "jobs")
    broker.cli("nack", "jobs", lease["token"], "--reason", "broken")
    return lease["deliveries"]


def contents(broker, queue):
    blocks = objects(broker.cli("peek", queue, "--json"))
    return [(block["state"], *block["records"]) for block in blocks]


def test_a_block_that_a_full_dead_letter_queue_refuses_is_parked(broker):
    broker.cli("set", "jobs", "max-deliveries=1")
    broker.cli("set", "jobs.dead", "max-bytes=4")
    push(broker, "aaa", "bbb", "ccc")
    fail(broker)
    fail(broker)
    broker.restart(kill=True)
    assert contents(broker, "jobs.dead") == [("ready", "aaa")]
    assert contents(broker, "jobs") == [("parked", "bbb"), ("ready", "ccc")]

    assert "still has 1 parked record" in broker.cli("redrive", "jobs").stderr
    assert result_of(broker, "redrive", "jobs", "--parked")["parked"] == 1
    assert contents(broker, "jobs") == [("ready", "ccc"), ("ready", "aaa"), ("ready", "bbb")]
    assert [result_of(broker, "lease", "jobs")["deliveries"] for _ in range(3)] == [1, 1, 1]


def test_a_redrive_into_a_full_queue_leaves_the_rest_for_a_rerun(broker):
    broker.cli("set", "jobs", "max-deliveries=1")
    push(broker, "aaa", "bbb")
    fail(broker)
    fail(broker)
    broker.cli("set", "jobs", "max-bytes=4")

    assert "max-bytes" in broker.cli("redrive", "jobs", status=EXIT_FULL).stderr
    assert contents(broker, "jobs") == [("ready", "aaa")]
    left = result_of(broker, "peek", "jobs.dead")
    assert (left["records"], left["reason"], left["origin"]["name"]) == (["bbb"], "broken", "jobs")

    broker.cli("set", "jobs", "max-bytes=")
    assert result_of(broker, "redrive", "jobs")["blocks"] == 1
    assert contents(broker, "jobs") == [("ready", "aaa"), ("ready", "bbb")]
    assert contents(broker, "jobs.dead") == []


def test_a_deleted_target_is_made_again_in_either_direction(broker):
    broker.cli("set", "jobs", "max-deliveries=1")
    push(broker, "aaa", "bbb")
    fail(broker)
    broker.cli("rm", "jobs.dead", "--yes")
    fail(broker)
    assert contents(broker, "jobs.dead") == [("ready", "bbb")]

    broker.cli("rm", "jobs", "--yes")
    assert result_of(broker, "redrive", "jobs")["blocks"] == 1
    assert contents(broker, "jobs") == [("ready", "bbb")]


def test_a_new_target_takes_later_failures_and_a_redrive_gives_every_attempt(broker):
    broker.cli("set", "jobs", "max-deliveries=2", "backoff=0ms")
    push(broker, "aaa")
    assert [fail(broker), fail(broker)] == [1, 2]

    push(broker, "bbb")
    fail(broker)
    broker.cli("set", "jobs", "dead-letter=failed")
    fail(broker)
    assert contents(broker, "failed") == [("ready", "bbb")]

    assert result_of(broker, "redrive", "jobs")["from"] == "failed"
    assert contents(broker, "jobs.dead") == [("ready", "aaa")]
    assert [fail(broker), fail(broker)] == [1, 2]
    broker.cli("move", "jobs.dead", "jobs")
    assert [fail(broker), fail(broker)] == [1, 2]
    assert contents(broker, "failed") == [("ready", "bbb"), ("ready", "aaa")]


def assert_each_block_is_in_one_place(queues, failing, reason):
    """Returns how many have gone to the dead-letter queue."""
    dead = queues.peek("q.dead")
    left = [int(block["records"][0]) for block in queues.peek("q")]
    assert sorted(left + [int(letter["records"][0]) for letter in dead]) == failing
    for letter in dead:
        assert (letter["deliveries"], letter["reason"]) == (2, reason)
        assert (letter["origin"]["name"], letter["origin"]["block"]) == (b"q", letter["records"][0])
    assert queues.stats("q", "dead") == queues.stats("q.dead", "records") == len(dead)
    return len(dead)


@pytest.mark.parametrize("reason", [b"broken", b"the lease ran out"], ids=["nack", "expiry"])
def test_crashes_during_dead_letter_moves_leave_each_block_in_one_place(shimmed, reason):
    failing = list(range(0, 100, 10))
    shimmed.call("QUEUE.SET", "q", "max-deliveries", 2)
    shimmed.push_each("q", range(100))
    for lease in shimmed.call("QUEUE.LEASE", "q", "COUNT", 100):
        settle = "QUEUE.NACK" if int(lease["block"]) in failing else "QUEUE.ACK"
        shimmed.call(settle, "q", lease["token"])
    shimmed.advance(1000)
    tokens = [shimmed.lease("q", "TTL", 1000 * (n + 1))["token"] for n in range(len(failing))]

    moved = 0
    for fatal_sync in itertools.count(1):
        shimmed.shim.kill_at_sync(fatal_sync)
        with contextlib.suppress(EOFError, OSError):
            for token in tokens[moved:]:
                if reason == b"broken":
                    shimmed.call("QUEUE.NACK", "q", token, "REASON", reason)
                else:
                    shimmed.advance(1000)
                moved = shimmed.stats("q.dead", "ready")
            shimmed.broker.process.kill()
        shimmed.broker.wait_killed()

        shimmed.shim.kill_at_sync(0)
        shimmed.start()
        confirmed, moved = moved, assert_each_block_is_in_one_place(shimmed, failing, reason)
        assert moved >= confirmed
        if moved == len(failing):
            break
    assert fatal_sync > 2
    shimmed.broker.cli("verify")
