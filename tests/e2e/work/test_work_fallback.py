"""`blockq work` with a broker that cannot lease by the record. A proxy makes today's seem so."""

import pytest

from helpers.cli import EXIT_RECORDS_FAILED
from helpers.proxy import Proxy
from helpers.work import DEAD, QUEUE, script

REFUSES_MAX = {b"\r\nMAX\r\n": b"\r\nXAM\r\n"}
HAS_NO_MARKS = {b"\r\n%s\r\n" % key: b"\r\n%s\r\n" % key[::-1]
                for key in (b"last", b"ordered", b"expired")}


@pytest.fixture(params=[REFUSES_MAX | HAS_NO_MARKS, REFUSES_MAX], ids=["1.0", "being upgraded"])
def older(request, work):
    work.broker.stop()
    work.restart_broker("--plaintext")
    with Proxy(work.broker.port) as proxy:
        proxy.replacements = request.param
        yield proxy


def test_in_strict_order_only_the_failed_record_is_dead_lettered(work, older):
    work.set(order="strict", backoff=0, max_deliveries=2)
    work.push("a", "bad", "c", "d")
    result = work.run(script('echo "$1"; [ "$1" != bad ]'), *older.flags,
                      status=EXIT_RECORDS_FAILED)
    assert result.stdout.split() == ["a", "bad", "bad", "c", "d"]
    assert work.left(DEAD) == [b"bad"]


def test_a_snooze_is_not_counted_and_a_failure_is(work, older):
    work.set(backoff=0, max_deliveries=2)
    work.push("echo $BLOCKQ_JOB_DELIVERIES >>tries; [ $(wc -l <tries) = 3 ] || exit 75", "true")
    work.push("echo failed; false", "true")
    result = work.run(["sh"], "--snooze-status", 75, "--snooze", "20ms", *older.flags,
                      status=EXIT_RECORDS_FAILED)
    assert (work.lines("tries"), result.stdout) == (["1"] * 3, "failed\n" * 2)
    assert (work.left(), work.left(DEAD)) == ([], [b"echo failed; false"])


def test_a_record_on_its_last_try_after_an_expiry_runs_alone(work, older):
    work.set(max_deliveries=2)
    work.push_each("a", "b")
    work.connection.call("QUEUE.LEASE", QUEUE, "COUNT", 2, "TTL", 1)
    work.wait_for_stats(expired=2)
    work.start(script("echo >>begun; gate never"), "-j", 2, "--ttl", "1s", *older.flags)
    work.wait_for_lines("begun")
    work.wait_for_extension()
    assert (len(work.lines("begun")), work.stats()["leased"]) == (1, 1)


@pytest.mark.parametrize("older", [REFUSES_MAX], indirect=True, ids=["being upgraded"])
def test_it_leases_by_the_record_once_the_broker_does(work, older):
    work.push("first", "first")
    work.start(script('echo >>begun; gate "$1"'), "--ttl", "8s", *older.flags)
    work.wait_for_lines("begun")
    assert work.stats()["leased-records"] == 2

    older.replacements = {}
    work.push("second", "second")
    work.wait_for_extension()
    work.open("first")
    work.wait_for_lines("begun", 3)
    work.wait_for_stats(**{"leased-records": 1, "ready-records": 1})
