"""`blockq work` through kills and lost leases; repeated signals, and blockq as process 1."""

import json
import os
import signal
import subprocess
import time
from pathlib import Path

import pytest

from helpers.cli import EXIT_RECORDS_FAILED, EXIT_SIGNAL_BASE, EXIT_UNREACHABLE
from helpers.harness import BLOCKQ, proc_status, wait_until
from helpers.proxy import Proxy
from helpers.queues import push, records, stats, wait_for_stats
from helpers.wire import as_map
from helpers.work import DEAD, QUEUE, WorkFixture, script

# Enough for kills to land midway, however many headers this machine has.
HEADER_COUNT_MAX = 600

CONTAINER = ("unshare", "--map-current-user", "--pid", "--fork", "--kill-child")
IN_A_ROW_S = 0.15


def test_hashing_real_files_survives_kills_of_a_worker_a_pool_and_the_broker(work, programs):
    paths = sorted(str(path) for path in Path("/usr/include").rglob("*.h") if path.is_file())
    paths = paths[:HEADER_COUNT_MAX]
    expected = programs.run("sha256sum", "--", *paths).stdout
    work.set(backoff=0)
    work.broker.cli("push", QUEUE, input="\n".join(paths))

    # One path holds its first worker, so that the kills find work under way.
    command = script('if [ "$1" = "$HELD" ] && [ ! -e go ]; then echo $$ >>held; gate go; fi; '
                     'exec sha256sum -- "$1"')
    flags = ("-j", 3, "--ttl", "2s", "--until-empty")
    env = {"HELD": paths[len(paths) // 4]}
    first = work.start(command, *flags, env=env)
    worker, = work.wait_for_lines("held")
    os.kill(int(worker), signal.SIGKILL)
    work.wait_for_lines("held", 2)
    first.kill_group()

    second = work.start(command, *flags, env=env)
    wait_until(lambda: second.output() or len(work.lines("held")) > 2, "the second pool to begin")
    work.broker.kill()
    work.open("go")
    work.restart_broker()

    result = second.finish()
    assert result.returncode == 0, result.stderr
    # The killed pool may have been cut off inside its last line.
    lines = first.output().split("\n")[:-1] + result.stdout.splitlines()
    assert set(lines) == set(expected.splitlines())
    assert (work.stats()["acked"], work.left(), work.left(DEAD)) == (len(paths), [], [])


def test_a_standby_takes_over_the_head_block_in_order(work):
    work.set(order="strict")
    for first in (0, 5, 10):
        work.push(*range(first, first + 5))
    command = script('echo "$POOL $BLOCKQ_JOB_BLOCK $1" >>log; [ "$POOL $1" != "first 2" ] || '
                     "gate never")
    first = work.start(command, "--ttl", "2s", env={"POOL": "first"})
    work.wait_for_lines("log", 3)
    standby = work.start(command, "--until-empty", env={"POOL": "standby"})
    work.wait_for_stats(waiters=1)
    first.kill()

    assert standby.finish().returncode == 0
    assert work.lines("log") == [f"first 0 {number}" for number in range(3)] + [
        f"standby {number // 5} {number}" for number in range(2, 15)]


@pytest.mark.parametrize("push", ["push", "push_each"])
def test_a_record_that_kills_its_pool_takes_no_neighbour_with_it(work, push):
    work.set(max_deliveries=2)
    getattr(work, push)(*range(100))
    command = script('[ "$1" != 70 ] || kill -9 $PPID; echo "$1" >>done')
    flags = ("-j", 4, "--ttl", "1s")
    work.run(command, *flags, status=-signal.SIGKILL)
    work.push("later")
    statuses = []
    while 0 not in statuses and EXIT_RECORDS_FAILED not in statuses:
        assert len(statuses) < 10, "the retries are not bounded"
        statuses.append(work.run(command, *flags, status=None).returncode)

    assert work.left(DEAD) == [b"70"]
    assert set(work.lines("done")) | {"70"} == {*map(str, range(100)), "later"}
    assert work.left() == []


def test_a_record_on_its_only_delivery_survives_a_neighbour_that_kills_the_pool(work):
    work.set(max_deliveries=1)
    work.push("true", "gate go", "gate kill; kill -9 $PPID")
    pool = work.start(script('eval "$1"'), "-j", 2, "--ttl", "1s")
    work.wait_for_stats(**{"acked": 1, "leased-records": 2})
    work.open("kill")
    assert pool.finish().returncode == -signal.SIGKILL
    work.wait_for_stats(leased=0)
    assert (work.left(DEAD), len(work.left())) == ([], 2)


def test_a_suspect_record_runs_with_nothing_beside_it(work):
    work.set(max_deliveries=1)
    work.push("suspect", "suspect")
    work.connection.call("QUEUE.LEASE", QUEUE, "TTL", 1)
    work.wait_for_stats(expired=1)
    work.push("other")
    pool = work.start(script('echo "$1" >>begun; gate go'), "-j", 4, "--ttl", "2s",
                      "--until-empty")
    work.wait_for_lines("begun")
    work.wait_for_extension()
    assert (work.lines("begun"), work.stats()["leased-records"]) == (["suspect"], 1)

    work.open("go")
    assert pool.finish().returncode == 0
    assert work.stats()["acked"] == 3


def test_a_suspect_record_is_not_held_while_another_runs(work):
    work.set(max_deliveries=2)
    work.push("suspect", "suspect")
    lease, = work.connection.call("QUEUE.LEASE", QUEUE, "TTL", 600_000)
    work.push("other")
    pool = work.start(script('echo "$1" >>begun; gate "go-$1"'), "-j", 4, "--until-empty")
    work.wait_for_lines("begun")
    work.connection.call("QUEUE.EXTEND", QUEUE, as_map(lease)["token"], "TTL", 1)
    work.wait_for_stats(redeliveries=1, **{"leased-records": 1})

    work.open("go-other")
    work.wait_for_lines("begun", 2)
    assert work.stats()["leased-records"] == 1
    work.open("go-suspect")
    assert pool.finish().returncode == 0
    assert work.lines("begun") == ["other", "suspect", "suspect"]


def test_a_hung_command_and_a_suspect_record_do_not_hold_up_the_others(work):
    work.set(max_deliveries=2)
    work.push("hung")
    pool = work.start(script('echo "$1" >>begun; [ "$1" != hung ] || gate go'), "-j", 2)
    work.wait_for_lines("begun")
    work.connection.transact(["QUEUE.PUSH", QUEUE, "RECORDS", "suspect"],
                             ["QUEUE.LEASE", QUEUE, "TTL", 1])
    work.wait_for_stats(expired=1)
    work.push("other")
    assert work.wait_for_lines("begun", 2) == ["hung", "other"]

    work.open("go")
    work.wait_for_stats(acked=3)
    pool.terminate()


def test_a_lost_lease_stops_that_blocks_work_only(work):
    work.push("kept")
    work.connection.call("FILE.CREATE", QUEUE)
    work.push("removed", "never")
    command = script('echo $$ >"$1"; gate go; echo "$1"')
    pool = work.start(command, "-j", 2, "--ttl", "2s", "--until-empty")
    work.wait_for_lines("kept")
    pid, = work.wait_for_lines("removed")
    work.connection.call("FILE.DELETE", QUEUE, "VERSION", 1)

    work.wait_for_end_of(pid)
    work.open("go")
    result = pool.finish()
    assert (result.returncode, result.stdout) == (0, "kept\n")
    assert "lost the lease on block 0" in result.stderr
    assert work.lines("never") == []


def test_an_outage_longer_than_the_lease_repeats_nothing(work):
    ttl_s = 2
    work.push("a", "b", "slow")
    command = script('echo "$1" >>begun; gate go; [ "$1" != slow ] || gate end; echo "$1"')
    pool = work.start(command, "-j", 4, "--ttl", f"{ttl_s}s", "--until-empty")
    work.wait_for_lines("begun", 3)
    work.broker.kill()
    expiry = time.monotonic() + ttl_s
    work.open("go")
    pool.wait_for_errors("does not answer")
    wait_until(lambda: sorted(pool.output().split()) == ["a", "b"], "output during the outage")
    wait_until(lambda: time.monotonic() > expiry, "the lease to run out")

    work.restart_broker()
    work.wait_for_stats(acked=2)
    work.open("end")
    assert pool.finish().returncode == 0
    assert sorted(work.lines("begun")) == ["a", "b", "slow"]


def test_a_resent_ack_is_not_taken_for_a_lost_lease(work):
    work.broker.stop()
    work.restart_broker("--plaintext")
    work.push("a", "b")
    command = script('echo "$1" >>begun; [ "$1" = a ] || gate go')
    with Proxy(work.broker.port) as proxy:
        proxy.drop_answers(b"QUEUE.ACK")
        pool = work.start(command, "--until-empty", "--json", *proxy.flags)
        wait_until(lambda: proxy.dropped, "the answer to be dropped")
        work.open("go")
        totals = json.loads(pool.finish().stdout)

    assert (totals["done"], totals["lost"]) == (2, 0)
    assert work.lines("begun") == ["a", "b"]


def test_retry_for_bounds_the_wait_for_the_broker(work):
    work.push("a")
    pool = work.start(script("echo $$ >pid; gate never"), "--retry-for", "1s", "--ttl", "1s")
    pid, = work.wait_for_lines("pid")
    work.broker.kill()
    assert pool.finish().returncode == EXIT_UNREACHABLE
    work.wait_for_end_of(pid)


def children_of(pid):
    return [int(word) for word in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def signal_twice(process, first, second):
    """Whether they came in a row. The kernel would merge them if the first were still pending."""
    start = time.monotonic()
    for number in (first, second):
        process.send_signal(number)
        wait_until(lambda: process.poll() is not None
                   or int(proc_status(process.pid, "ShdPnd"), 16) == 0, "its delivery", pause=0.001)
    return time.monotonic() - start < IN_A_ROW_S


@pytest.mark.parametrize("second", [signal.SIGTERM, signal.SIGHUP], ids=["timeout", "systemd"])
def test_two_signals_in_a_row_let_the_running_commands_finish(new_broker, tmp_path_factory, second):
    def attempt():
        work = WorkFixture(new_broker().start(), tmp_path_factory.mktemp("work"))
        work.push("a")
        pool = work.start(script('echo "$1" >>begun; gate go; echo "$1"'))
        work.wait_for_lines("begun")
        return signal_twice(pool, signal.SIGTERM, second) and (work, pool)

    work, pool = wait_until(attempt, "two signals to arrive in a row")
    pool.wait_for_errors("a second signal")

    work.open("go")
    result = pool.finish()
    assert (result.returncode, result.stdout, work.left()) == (0, "a\n", [])


def start_push(broker, connection):
    """It holds the second record back."""
    pusher = broker.spawn("push", "jobs", "--block-records", 2, "--linger", "1h",
                          stdin=subprocess.PIPE, bufsize=0)
    pusher.stdin.write(b"a\nb\nc\n")
    wait_until(lambda: stats(connection, "jobs")["records"] >= 1, "the first block")
    return pusher


def test_two_signals_in_a_row_let_a_push_store_what_it_has_read(new_broker):
    def attempt():
        broker = new_broker().start()
        connection = broker.connect()
        pusher = start_push(broker, connection)
        with broker.process.suspended():
            return signal_twice(pusher, signal.SIGTERM, signal.SIGTERM) and (connection, pusher)

    connection, pusher = wait_until(attempt, "two signals to arrive in a row")
    wait_until(lambda: pusher.poll() is not None, "the push to end")
    assert pusher.returncode == EXIT_SIGNAL_BASE + signal.SIGTERM
    assert records(connection, "jobs") == [b"a", b"b", b"c"]


def test_a_later_signal_ends_a_push_at_once(broker, connection):
    pusher = start_push(broker, connection)
    with broker.process.suspended():
        wait_until(lambda: pusher.terminate() or pusher.poll() is not None, "the push to end")
    assert pusher.returncode == -signal.SIGTERM


@pytest.fixture
def as_process_1(broker, programs):
    """Starts blockq as process 1. Returns what waits for it, and its id outside."""
    programs.skip_unless_possible(*CONTAINER)

    def start(*arguments):
        holder = programs.spawn(*CONTAINER, BLOCKQ, "--config", broker.config, *arguments)
        return holder, wait_until(lambda: children_of(holder.pid), "the first process")[0]

    return start


def test_a_pool_that_is_process_1_leaves_no_zombies(connection, as_process_1):
    count = 20
    push(connection, "jobs", *range(count))
    _, pid = as_process_1("work", "jobs", "-j", 4, "--", "sh", "-c", "sleep 60 >&- 2>&- &")
    wait_for_stats(connection, "jobs", acked=count)
    wait_until(lambda: len(children_of(pid)) == 1, "all but the guard to be gone")


def test_a_signal_ends_a_waiting_command_that_is_process_1(connection, as_process_1):
    holder, pid = as_process_1("lease", "jobs", "--wait", "10m")
    wait_for_stats(connection, "jobs", waiters=1)
    os.kill(pid, signal.SIGTERM)
    assert holder.finish().returncode == EXIT_SIGNAL_BASE + signal.SIGTERM
