"""The histograms of how long records wait and are held, and the age of the oldest lease."""

import pytest

from helpers.harness import HOUR_MS, MINUTE_MS, slow_under_tsan
from helpers.queues import call_all
from helpers.shim import WALL
from helpers.sqs import Sqs
from helpers.web import Web, read_metrics

NAMES_MAX = 4096
LEASES_MAX = 100_000
STEP_WORK_MAX = 80_000


@pytest.fixture
def queues(shimmed):
    """Its clocks stand on a whole second, as the ages of leases are whole."""
    shimmed.shim.controls[WALL] += 1_000_000 - shimmed.shim.controls[WALL] % 1_000_000
    return shimmed


def timing(queues, kind, name="q"):
    """The records, and their seconds in all. Each commit takes a microsecond of a still clock."""
    metrics = read_metrics(Web(queues.broker))
    count, seconds = (metrics[f'blockq_queue_{kind}_seconds_{part}{{queue="{name}"}}']
                      for part in ("count", "sum"))
    return count, round(seconds, 2)


def lease_age(queues, name="q"):
    metrics = read_metrics(Web(queues.broker))
    return metrics[f'blockq_queue_oldest_lease_age_seconds{{queue="{name}"}}']


@pytest.mark.parametrize("push", [(), ("PRIORITY", 1)])
@pytest.mark.parametrize("lease", [(), ("MAX", 3), ("MAX", 3, "EACH", "COUNT", 3)])
def test_each_record_counts_in_the_bucket_of_its_time(queues, push, lease):
    queues.push("q", "a", "b", "c", options=push)
    assert timing(queues, "wait") == timing(queues, "hold") == (0, 0)
    queues.advance(2500)
    leases = queues.call("QUEUE.LEASE", "q", *lease)
    queues.advance(20_000)
    call_all(queues, [["QUEUE.ACK", "q", each["token"]] for each in leases])

    assert (timing(queues, "wait"), timing(queues, "hold")) == ((3, 7.5), (3, 60))
    metrics = read_metrics(Web(queues.broker))
    for kind, bound, count in [("wait", 1, 0), ("wait", 2.5, 3), ("hold", 10, 0), ("hold", 30, 3),
                               ("hold", "+Inf", 3)]:
        assert metrics[f'blockq_queue_{kind}_seconds_bucket{{queue="q",le="{bound}"}}'] == count


def test_a_wait_begins_when_a_delay_a_back_off_or_a_lease_ends(queues):
    queues.push("q", "x", options=("DELAY", HOUR_MS))
    queues.advance(HOUR_MS + 1000)
    queues.nack_next("q", "DELAY", MINUTE_MS)
    assert timing(queues, "wait") == (1, 1)
    queues.advance(MINUTE_MS + 2000)
    queues.lease("q", "TTL", 5000)
    assert timing(queues, "wait") == (2, 3)
    queues.advance(5000 + 4000)
    queues.lease("q")
    assert timing(queues, "wait") == (3, 7)


@pytest.mark.parametrize("lease", [(), ("MAX", 4)])
def test_a_hold_ends_once_for_each_record(queues, lease):
    queues.push("q", *"abcde")
    leased = queues.lease("q", *lease)
    for count, (command, *words) in enumerate([
            ("ACK", "RECORDS", 0), ("NACK", "DEAD", "RECORDS", 1), ("RELEASE", "RECORDS", 2)], 1):
        queues.advance(1000)
        queues.call("QUEUE.EXTEND", "q", leased["token"], "TTL", 7000)
        queues.call(f"QUEUE.{command}", "q", leased["token"], *words)
        assert timing(queues, "hold") == (count, sum(range(count + 1)))

    # The others are held for 10 s, however late the broker or the worker notices.
    total = len(leased["records"])
    queues.advance(HOUR_MS)
    queues.call("QUEUE.ACK", "q", leased["token"])
    assert timing(queues, "hold") == (total, 6 + 10 * (total - 3))


@pytest.mark.parametrize("end", [("NACK",), ("NACK", "DEAD"), ("RELEASE",)])
def test_a_lease_that_is_given_back_whole_counts(queues, end):
    queues.push("q", "a", "b")
    token = queues.lease("q")["token"]
    queues.advance(1000)
    queues.call(f"QUEUE.{end[0]}", "q", token, *end[1:])
    assert timing(queues, "hold") == (2, 2)


def test_drains_and_aborted_transactions_do_not_count(queues):
    for record in "abc":
        queues.push("q", record)
    queues.call("QUEUE.ACK", "q", queues.lease("q", "DRAIN")["token"])
    ack = ["QUEUE.ACK", "q", queues.lease("q")["token"]]
    assert queues.transact(["QUEUE.LEASE", "q"], ack, ack).word == "EXECABORT"
    assert (timing(queues, "wait"), timing(queues, "hold")) == ((1, 0), (0, 0))

    queues.push("other", "x")
    queues.transact(["QUEUE.LEASE", "q"], ["QUEUE.LEASE", "other"], ack)
    assert (timing(queues, "wait"), timing(queues, "hold")) == ((2, 0), (1, 0))
    assert timing(queues, "wait", "other") == (1, 0)


def test_sqs_messages_count(queues):
    sqs = Sqs.at_time_of(queues)
    sqs.batch("SendMessage", sqs.create("q"), [{"MessageBody": "x"}] * 5)
    queues.advance(1000)
    first, second, *others = sqs.receive("q")
    queues.advance(2000)
    sqs.delete("q", first)
    sqs.hide("q", second, 0)
    sqs.batch("DeleteMessage", "q", [{"ReceiptHandle": each["ReceiptHandle"]} for each in others])
    assert (timing(queues, "wait"), timing(queues, "hold")) == ((5, 5), (5, 10))


def test_only_the_names_that_were_changed_last_keep_histograms(queues):
    for name in ("q", "q/idle"):
        queues.push(name, "x")
        queues.lease(name)
    others = [["FILE.CREATE", f"other/{number}"] for number in range(NAMES_MAX)]
    call_all(queues, others[:NAMES_MAX // 2])
    queues.push("q", "x")
    call_all(queues, others[NAMES_MAX // 2:])

    metrics = read_metrics(Web(queues.broker), prefix="q")
    assert {series: value for series, value in metrics.items() if "wait_seconds_count" in series} \
        == {'blockq_queue_wait_seconds_count{queue="q"}': 1}


def test_the_oldest_lease_keeps_its_age_through_extensions_and_a_crash(queues):
    queues.push("other", "x")
    queues.lease("other", "TTL", HOUR_MS)
    queues.push("q", "a", "b", "c")
    queues.advance(5000)
    assert lease_age(queues) == 0
    first = queues.lease("q", "MAX", 1)["token"]
    queues.advance(20_000)
    queues.lease("q", "TTL", MINUTE_MS)
    queues.call("QUEUE.EXTEND", "q", first, "TTL", HOUR_MS)
    queues.restart(kill=True)
    queues.advance(20_000)
    assert (lease_age(queues), lease_age(queues, "other")) == (40, 45)

    queues.call("QUEUE.ACK", "q", first)
    assert (lease_age(queues), timing(queues, "hold")) == (20, (1, 40))
    queues.advance(MINUTE_MS)
    assert lease_age(queues) == 0


@slow_under_tsan
def test_a_scrape_reads_a_bounded_number_of_leases_in_steps(queues):
    """The replies are not read, as that would take most of the test's time."""
    for _ in range(LEASES_MAX // 1000):
        queues.push("q", *[""] * 1000)
        queues.broker.connect().send("QUEUE.LEASE", "q", "MAX", 1000, "EACH", "COUNT", 1000)
    queues.wait_for_stats("q", **{"leased-records": LEASES_MAX})
    queues.restart()  # so that the longest step is the scrape's
    assert read_metrics(Web(queues.broker))["blockq_leases_truncated"] == 0
    assert queues.info("longest_step_work") < STEP_WORK_MAX

    queues.push("q", "x")
    queues.lease("q")
    assert read_metrics(Web(queues.broker))["blockq_leases_truncated"] == 1
