"""How `blockq work` fills its slots, shares a queue, treats failed records, and ends."""

import signal
import subprocess

import pytest

from helpers.harness import wait_until
from helpers.work import DEAD, EXIT_RECORDS_FAILED, EXIT_SIGNAL_BASE, QUEUE, Workbench, script

HELD = script('echo "$1" >>begun; gate go')

# The background process stands for all descendants.
WITH_DESCENDANT = script("sleep 600 & echo $! >>descendant; wait")


@pytest.fixture
def bench(broker, tmp_path):
    return Workbench(broker, tmp_path)


@pytest.mark.parametrize("block_count, block_size", [(20, 1), (7, 3), (1, 100_000)])
def test_all_slots_fill_whatever_the_block_size(bench, block_count, block_size):
    jobs = 6
    for _ in range(block_count):
        bench.push(*range(block_size))
    pool = bench.start(HELD, "-j", jobs)
    bench.wait_for_lines("begun", jobs)
    assert bench.stats()["leased"] == -(-jobs // block_size)

    pool.terminate()
    wait_until(lambda: "finishing 6 running commands" in pool.errors(), "the pool to wind down")
    bench.open("go")
    assert pool.finish().returncode == 0
    assert len(bench.lines("begun")) == jobs

    # The records that never began are back at once, and were not charged a delivery.
    stats = bench.stats()
    assert (stats["acked"], stats["leased"], stats["delayed"]) == (jobs, 0, 0)
    assert {block["deliveries"] for block in bench.peek()} == {0}


def test_a_modest_file_spreads_over_several_pools(bench):
    lines = [f"line {number}" for number in range(300)]
    bench.broker.cli("push", QUEUE, input="\n".join(lines))
    command = script('echo >>"begun-$POOL"; gate go; echo "$1"')
    pools = [bench.start(command, "-j", 2, "--until-empty", env={"POOL": name}) for name in "abc"]
    for name in "abc":
        bench.wait_for_lines(f"begun-{name}", 2)

    bench.open("go")
    outputs = [pool.finish().stdout for pool in pools]
    assert sorted("".join(outputs).splitlines()) == sorted(lines)


def test_blocks_leased_ahead_go_back_when_the_work_turns_slow(bench):
    bench.push_each(*["quick"] * 30, "slow", *["quick"] * 30)
    bench.start(script('[ "$1" = quick ] || gate go'))
    bench.wait_for_stats(acked=30, leased=1, ready=30)


def test_one_failing_record_of_500_ends_alone_in_the_dead_letter_queue(bench):
    bench.set(max_deliveries=3, backoff=0)
    bench.push(*range(500))
    command = script('echo "$1"; [ "$1" != 250 ] || { echo "cannot do $1" >&2; exit 3; }')
    result = bench.work(command, "-j", 4, status=EXIT_RECORDS_FAILED)

    assert sorted(map(int, result.stdout.split())) == sorted([*range(500), 250, 250])
    assert result.stderr.count("cannot do 250\n") == 3
    assert "499 records done, 3 failed" in result.stderr
    assert "1 record went to the dead-letter queue" in result.stderr
    letter, = bench.peek(DEAD)
    assert (letter["records"], letter["reason"]) == ([b"250"], b"exit status 3: cannot do 250")
    assert bench.left() == []


def test_each_dead_letter_has_its_own_reason(bench):
    bench.set(max_deliveries=1)
    bench.push("exit 7", "kill -9 $$", "seq 100000 >&2; false", "true")
    bench.work(["sh"], "-j", 4, status=EXIT_RECORDS_FAILED)
    reasons = {letter["records"][0]: letter["reason"] for letter in bench.peek(DEAD)}
    long_reason = reasons.pop(b"seq 100000 >&2; false")
    assert long_reason.startswith(b"exit status 1: ") and long_reason.endswith(b"99999\n100000")
    assert reasons == {b"exit 7": b"exit status 7", b"kill -9 $$": b"killed by signal 9 (Killed)"}


def test_a_record_that_the_dead_letter_queue_refuses_is_parked(bench):
    bench.set(max_deliveries=1)
    bench.connection.call("QUEUE.SET", DEAD, "max-bytes", 1)
    bench.push("false", "true")
    assert "1 parked" in bench.work(["sh"], status=EXIT_RECORDS_FAILED).stderr
    block, = bench.peek()
    assert (block["state"], block["records"]) == (b"parked", [b"false", None])


def test_until_empty_reports_a_failure_that_waits_for_its_retry(bench):
    bench.set(backoff=600_000)
    bench.push("echo oops >&2; exit 5", "true")
    result = bench.work(["sh"], status=EXIT_RECORDS_FAILED)
    assert "1 record left in the queue: 1 block delayed" in result.stderr
    block, = bench.peek()
    assert (block["state"], block["reason"]) == (b"delayed", b"exit status 5: oops")


def test_a_retry_that_succeeds_and_a_pushed_delay_are_no_failure(bench):
    bench.set(backoff=0)
    bench.push('[ "$BLOCKQ_JOB_DELIVERIES" = 2 ]')
    assert "1 record done, 1 failed" in bench.work(["sh"]).stderr

    bench.connection.call("QUEUE.PUSH", QUEUE, "DELAY", 600_000, "RECORDS", "later")
    assert "1 block delayed" in bench.work(["sh"]).stderr


def test_until_empty_waits_for_a_paused_queue_and_says_so(bench):
    bench.set(paused=1)
    bench.push("a")
    pool = bench.start(["cat"], "--until-empty")
    wait_until(lambda: "the queue is paused" in pool.errors(), "a word about the pause")
    bench.set(paused=0)
    result = pool.finish()
    assert (result.returncode, result.stdout) == (0, "a\n")


def test_a_timeout_ends_the_command_and_its_descendants(bench):
    bench.set(max_deliveries=1)
    bench.push("a")
    bench.work(WITH_DESCENDANT, "--timeout", "1s", status=EXIT_RECORDS_FAILED)
    assert bench.peek(DEAD)[0]["reason"] == b"timed out after 1s"
    bench.wait_for_end_of(*bench.lines("descendant"))


def test_a_process_left_behind_does_not_hold_up_its_record(bench):
    bench.push("a")
    bench.work(script("sleep 600 & echo $! >descendant"))
    bench.wait_for_end_of(*bench.lines("descendant"))
    assert bench.stats()["acked"] == 1


def test_a_second_signal_ends_even_a_stubborn_command_and_a_stalled_output(bench):
    bench.push("a")
    command = script("trap '' TERM; echo $$ >pid; yes")
    pool = bench.start(command, stdout=subprocess.PIPE)
    pid, = bench.wait_for_lines("pid")
    pool.terminate()
    wait_until(lambda: "a second signal" in pool.errors(), "the first signal to be taken")
    pool.terminate()

    wait_until(lambda: pool.poll() is not None, "the pool to end")
    assert pool.finish().returncode == EXIT_SIGNAL_BASE + signal.SIGTERM
    bench.wait_for_end_of(pid)
    block, = bench.peek()
    assert (block["state"], block["deliveries"]) == (b"ready", 0)


def test_commands_do_not_outlive_a_killed_pool(bench):
    bench.push("a", "b")
    pool = bench.start(WITH_DESCENDANT, "-j", 2)
    descendants = bench.wait_for_lines("descendant", 2)
    pool.kill_group()
    for pid in descendants:
        bench.wait_for_end_of(pid)


def test_in_strict_order_no_record_runs_past_a_failed_one(bench):
    bench.set(order="strict", backoff=600_000)
    bench.push("a", "bad", "c")
    bench.push("d")
    pool = bench.start(script('echo "$1"; [ "$1" != bad ]'), "--until-empty")
    wait_until(lambda: "head block is delayed" in pool.errors(), "a word about the head block")
    pool.terminate()
    result = pool.finish()
    assert (result.returncode, result.stdout) == (EXIT_SIGNAL_BASE + signal.SIGTERM, "a\nbad\n")
    assert bench.left() == [b"bad", b"c", b"d"]


def test_in_strict_order_only_the_failed_record_is_dead_lettered(bench):
    bench.set(order="strict", backoff=0, max_deliveries=2)
    bench.push("a", "bad", "c")
    result = bench.work(script('echo "$1"; [ "$1" != bad ]'), status=EXIT_RECORDS_FAILED)
    assert result.stdout.split() == ["a", "bad", "bad", "c"]
    assert bench.left(DEAD) == [b"bad"]


def test_a_pool_names_its_connections_and_its_leases(bench):
    bench.push("a")
    pool = bench.start(script("gate never"))
    bench.wait_for_stats(leased=1)
    name = f"blockq work[{pool.pid}]"
    assert name in bench.broker.cli("leases").stdout
    assert name in bench.broker.cli("clients").stdout
