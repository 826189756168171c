"""How `blockq work` fills its slots, shares a queue, treats failed records, and ends."""

import signal
import subprocess

import pytest

from helpers.cli import EXIT_RECORDS_FAILED, EXIT_SIGNAL_BASE
from helpers.harness import wait_until
from helpers.work import DEAD, QUEUE, script

HELD = script('echo "$1" >>begun; gate go')

# The background process stands for all descendants.
WITH_DESCENDANT = script("sleep 600 & echo $! >>descendant; wait")


@pytest.mark.parametrize("block_count, block_size", [(20, 1), (7, 3), (1, 100_000)])
def test_all_slots_fill_whatever_the_block_size(work, block_count, block_size):
    jobs = 6
    for _ in range(block_count):
        work.push(*range(block_size))
    pool = work.start(HELD, "-j", jobs)
    work.wait_for_lines("begun", jobs)
    assert work.stats()["leased"] == -(-jobs // block_size)

    pool.terminate()
    pool.wait_for_errors("finishing 6 running commands")
    work.open("go")
    assert pool.finish().returncode == 0
    assert len(work.lines("begun")) == jobs

    # The records that never began are back at once, and were not charged a delivery.
    stats = work.stats()
    assert (stats["acked"], stats["leased"], stats["delayed"]) == (jobs, 0, 0)
    assert {block["deliveries"] for block in work.peek()} == {0}


def test_a_modest_file_spreads_over_several_pools(work):
    lines = [f"line {number}" for number in range(300)]
    work.broker.cli("push", QUEUE, input="\n".join(lines))
    command = script('echo >>"begun-$POOL"; gate go; echo "$1"')
    pools = [work.start(command, "-j", 2, "--until-empty", env={"POOL": name}) for name in "abc"]
    for name in "abc":
        work.wait_for_lines(f"begun-{name}", 2)

    work.open("go")
    outputs = [pool.finish().stdout for pool in pools]
    assert sorted("".join(outputs).splitlines()) == sorted(lines)


def test_blocks_leased_ahead_go_back_when_the_work_turns_slow(work):
    work.push_each(*["quick"] * 30, "slow", *["quick"] * 30)
    work.start(script('[ "$1" = quick ] || gate go'))
    work.wait_for_stats(acked=30, leased=1, ready=30)


def test_one_failing_record_of_500_ends_alone_in_the_dead_letter_queue(work):
    work.set(max_deliveries=3, backoff=0)
    work.push(*range(500))
    command = script('echo "$1"; [ "$1" != 250 ] || { echo "cannot do $1" >&2; exit 3; }')
    result = work.run(command, "-j", 4, status=EXIT_RECORDS_FAILED)

    assert sorted(map(int, result.stdout.split())) == sorted([*range(500), 250, 250])
    assert result.stderr.count("cannot do 250\n") == 3
    assert "499 records done, 3 failed" in result.stderr
    assert "1 record went to the dead-letter queue" in result.stderr
    letter, = work.peek(DEAD)
    assert (letter["records"], letter["reason"]) == ([b"250"], b"exit status 3: cannot do 250")
    assert work.left() == []


def test_each_dead_letter_has_its_own_reason(work):
    work.set(max_deliveries=1)
    work.push("exit 7", "kill -9 $$", "seq 100000 >&2; false", "true")
    work.run(["sh"], "-j", 4, status=EXIT_RECORDS_FAILED)
    reasons = {letter["records"][0]: letter["reason"] for letter in work.peek(DEAD)}
    long_reason = reasons.pop(b"seq 100000 >&2; false")
    assert long_reason.startswith(b"exit status 1: ") and long_reason.endswith(b"99999\n100000")
    assert reasons == {b"exit 7": b"exit status 7", b"kill -9 $$": b"killed by signal 9 (Killed)"}


def test_a_record_that_the_dead_letter_queue_refuses_is_parked(work):
    work.set(max_deliveries=1)
    work.connection.call("QUEUE.SET", DEAD, "max-bytes", 1)
    work.push("false", "true")
    assert "1 parked" in work.run(["sh"], status=EXIT_RECORDS_FAILED).stderr
    block, = work.peek()
    assert (block["state"], block["records"]) == (b"parked", [b"false", None])


def test_until_empty_reports_a_failure_that_waits_for_its_retry(work):
    work.set(backoff=600_000)
    work.push("echo oops >&2; exit 5", "true")
    result = work.run(["sh"], status=EXIT_RECORDS_FAILED)
    assert "1 record left in the queue: 1 block delayed" in result.stderr
    block, = work.peek()
    assert (block["state"], block["reason"]) == (b"delayed", b"exit status 5: oops")


def test_a_retry_that_succeeds_and_a_pushed_delay_are_no_failure(work):
    work.set(backoff=0)
    work.push('[ "$BLOCKQ_JOB_DELIVERIES" = 2 ]')
    assert "1 record done, 1 failed" in work.run(["sh"]).stderr

    work.connection.call("QUEUE.PUSH", QUEUE, "DELAY", 600_000, "RECORDS", "later")
    assert "1 block delayed" in work.run(["sh"]).stderr


def test_until_empty_waits_for_a_paused_queue_and_says_so(work):
    work.set(paused=1)
    work.push("a")
    pool = work.start(["cat"], "--until-empty")
    pool.wait_for_errors("the queue is paused")
    work.set(paused=0)
    result = pool.finish()
    assert (result.returncode, result.stdout) == (0, "a\n")


def test_a_timeout_ends_the_command_and_its_descendants(work):
    work.set(max_deliveries=1)
    work.push("a")
    work.run(WITH_DESCENDANT, "--timeout", "1s", status=EXIT_RECORDS_FAILED)
    assert work.peek(DEAD)[0]["reason"] == b"timed out after 1s"
    work.wait_for_end_of(*work.lines("descendant"))


def test_a_process_left_behind_does_not_hold_up_its_record(work):
    work.push("a")
    work.run(script("sleep 600 & echo $! >descendant"))
    work.wait_for_end_of(*work.lines("descendant"))
    assert work.stats()["acked"] == 1


def test_a_second_signal_ends_even_a_stubborn_command_and_a_stalled_output(work):
    work.push("a")
    command = script("trap '' TERM; echo $$ >pid; yes")
    pool = work.start(command, stdout=subprocess.PIPE)
    pid, = work.wait_for_lines("pid")
    pool.terminate()
    pool.wait_for_errors("a second signal")
    pool.terminate()

    wait_until(lambda: pool.poll() is not None, "the pool to end")
    assert pool.finish().returncode == EXIT_SIGNAL_BASE + signal.SIGTERM
    work.wait_for_end_of(pid)
    block, = work.peek()
    assert (block["state"], block["deliveries"]) == (b"ready", 0)


def test_commands_do_not_outlive_a_killed_pool(work):
    work.push("a", "b")
    pool = work.start(WITH_DESCENDANT, "-j", 2)
    descendants = work.wait_for_lines("descendant", 2)
    pool.kill_group()
    for pid in descendants:
        work.wait_for_end_of(pid)


def test_in_strict_order_no_record_runs_past_a_failed_one(work):
    work.set(order="strict", backoff=600_000)
    work.push("a", "bad", "c")
    work.push("d")
    pool = work.start(script('echo "$1"; [ "$1" != bad ]'), "--until-empty")
    pool.wait_for_errors("head block is delayed")
    pool.terminate()
    result = pool.finish()
    assert (result.returncode, result.stdout) == (EXIT_SIGNAL_BASE + signal.SIGTERM, "a\nbad\n")
    assert work.left() == [b"bad", b"c", b"d"]


def test_in_strict_order_only_the_failed_record_is_dead_lettered(work):
    work.set(order="strict", backoff=0, max_deliveries=2)
    work.push("a", "bad", "c")
    result = work.run(script('echo "$1"; [ "$1" != bad ]'), status=EXIT_RECORDS_FAILED)
    assert result.stdout.split() == ["a", "bad", "bad", "c"]
    assert work.left(DEAD) == [b"bad"]


def test_a_pool_names_its_connections_and_its_leases(work):
    work.push("a")
    pool = work.start(script("gate never"))
    work.wait_for_stats(leased=1)
    name = f"blockq work[{pool.pid}]"
    assert name in work.broker.cli("leases").stdout
    assert name in work.broker.cli("clients").stdout
