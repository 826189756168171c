"""blockq drain: a block leaves the queue only when its copy is safe and reads back the same."""

import json
import random
import signal
import subprocess

import pytest

from helpers.cli import EXIT_SIGNAL_BASE, objects, result_of
from helpers.harness import BLOCKQ, file_size_limit, wait_until
from helpers.queues import lease, push, records, stats, wait_for_extension, wait_for_stats
from helpers.wire import DEADLINE_S

# Larger than a pipe, so that a drain stalls while nobody reads.
LARGE = b"x" * 300_000


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def start_stalled_drain(broker, connection, *options):
    push(connection, "jobs", LARGE)
    process = broker.spawn("drain", "jobs", "--out", "-", *options, stdout=subprocess.PIPE,
                           bufsize=0)
    assert process.stdout.read(1) == b"x"
    return process


def test_each_format_reads_back_what_it_wrote(broker, connection, tmp_path):
    cases = {
        "lines": [b" a ", "é\u2028".encode(), b"\x1a"],
        "jsonl": [b'{"a": [1]}', b"2"],
        "raw": [b"\xff\xfe", b"", b"\0\r", b""],
        "nul": [b"a\n", b"", b"\xff"],
        "base64": [b""] + [random.randbytes(size) for size in range(300)] + [b""],
        "envelope": [b"", b'"\\\t\r\n', "\ufeffé\x7f😀".encode(), b"\0", b"\xff",
                     b'{"base64":"AA=="}'],
    }
    for form, expected in cases.items():
        push(connection, form, *expected)
        broker.cli("drain", form, "--out", tmp_path / form, "--format", form)
        assert records(connection, form) == []
        broker.cli("push", form, tmp_path / form, "--format", form)
        assert records(connection, form) == expected


def test_a_record_that_would_change_stops_the_drain(broker, connection, tmp_path):
    unfit = [b"a\nb", b"a\r", b"", b" \t", b"\xef\xbb\xbfa", b"0123456789\xff", b"a\0"]
    cases = [("lines", record) for record in unfit]
    cases += [("jsonl", b"{"), ("jsonl", b"[\n]"), ("raw", b"a\n"), ("nul", b"a\0")]
    for queue, (form, record) in enumerate(cases):
        connection.pipeline(*[("QUEUE.PUSH", queue, "RECORDS", *block)
                              for block in (["1"], ["2", record], ["3"])])
        out = tmp_path / str(queue)
        result = broker.cli("drain", queue, "--out", out, "--format", form, status=3)
        assert "record 1 of block 1" in result.stderr and "--format base64" in result.stderr
        assert out.read_bytes() == (b"1\0" if form == "nul" else b"1\n")
        assert records(connection, queue) == [b"2", record, b"3"]
        assert stats(connection, queue)["ready"] == 2


def test_it_takes_only_unfinished_records_and_says_what_it_left(broker, connection, out):
    push(connection, "jobs", "leased")
    lease(connection, "jobs")
    push(connection, "jobs", "done", "open")
    token = lease(connection, "jobs")
    connection.call("QUEUE.ACK", "jobs", token, "RECORDS", 0)
    connection.call("QUEUE.RELEASE", "jobs", token)
    push(connection, "jobs", "later", options=("DELAY", 3_600_000))
    connection.call("QUEUE.SET", "jobs", "paused", 1)

    assert "1 leased, 1 delayed, 0 parked" in broker.cli("drain", "jobs", "--out", out).stderr
    assert out.read_text() == "open\n"
    assert objects(broker.cli("drain", "jobs", "--out", out, "--append", "--json")) == [{
        "queue": "jobs", "complete": True, "records": 0, "blocks": 0, "bytes": 0, "unacked": 0,
        "left": {"ready": 0, "leased": 1, "delayed": 1, "parked": 0, "ready-records": 0,
                 "leased-records": 1, "delayed-records": 1, "blocked-records": 0,
                 "parked-records": 0}}]


def share_a_block(queues):
    """Of its records a to e, a is leased, b waits for a retry, c has failed, and d is done."""
    queues.push("jobs", *"abcde")
    token = queues.lease("jobs", "MAX", 4)["token"]
    queues.call("QUEUE.NACK", "jobs", token, "DELAY", 3_600_000, "REASON", "down", "RECORDS", 1)
    queues.call("QUEUE.NACK", "jobs", token, "DELAY", 0, "REASON", b"\xff", "RECORDS", 2)
    queues.call("QUEUE.ACK", "jobs", token, "RECORDS", 3)
    return token


def test_it_takes_the_ready_records_of_a_shared_block_and_the_delayed_on_request(queues):
    token = share_a_block(queues)
    result = queues.broker.cli("drain", "jobs", "--out", "-")
    assert result.stdout == "c\ne\n"
    assert "records left in 'jobs': 1 leased, 1 delayed" in result.stderr
    assert "--delayed takes" in result.stderr

    assert queues.broker.cli("drain", "jobs", "--out", "-", "--delayed").stdout == "b\n"
    assert queues.contents("jobs") == [[b"a", None, None, None, None]]
    assert queues.call("QUEUE.ACK", "jobs", token) == 0


def test_envelopes_keep_ids_and_reasons(queues, out):
    def drained(queue):
        summary = result_of(queues.broker, "drain", queue, "--out", out, "--append", "--delayed",
                            "--format", "envelope")
        return summary["records"], summary["blocks"], summary["left"]["leased-records"]

    token = share_a_block(queues)
    assert drained("jobs") == (3, 1, 1)
    queues.call("QUEUE.NACK", "jobs", token, "REASON", 'no "a"\n', "DEAD")
    assert drained("jobs.dead") == (1, 1, 0)

    keys = ("id", "origin-id", "deliveries", "reason", "record")
    assert list(map(json.loads, out.read_text().splitlines())) == [dict(zip(keys, row)) for row in [
        ("0-0-1", None, 1, "down", "b"), ("0-0-2", None, 1, {"base64": "/w=="}, "c"),
        ("0-0-4", None, 0, None, "e"), ("0-0-0", "0-0-0", 1, 'no "a"\n', "a")]]
    queues.broker.cli("push", "again", out, "--format", "envelope")
    assert records(queues, "again") == [b"b", b"c", b"e", b"a"]


def test_an_edited_envelope_is_read_and_a_bad_one_is_named(broker, connection):
    good = ' { "x": {"record": 1}, "r\\u0065cord" : "\\u00e9\\u0000" }\n'
    for line, cause in [('{"id": 1}', "not an envelope"), ('["record"]', "not an envelope"),
                        ('{"record": "a", "record": "b"}', "one key"), ("{}", "not an envelope"),
                        ('{"record": null}', "neither a string"), ('{"record": "a"', "JSON"),
                        ('{"record": {"base64": "*"}}', "not base64"),
                        ('{"record": "\\ud83d"}', "surrogate")]:
        result = broker.cli("push", "jobs", "--format", "envelope", input=good + line, status=3)
        assert "line 2" in result.stderr and cause in result.stderr
    assert set(records(connection, "jobs")) == {"é\0".encode()}


def test_delayed_records_that_were_not_written_go_back_to_their_delay(queues, out):
    queues.push("jobs", "two\nlines", options=("DELAY", 3_600_000))
    queues.broker.cli("drain", "jobs", "--out", out, "--delayed", status=3)
    assert queues.stats("jobs", "delayed-records") == 1


def test_it_never_overwrites_and_appends_only_in_the_same_format(broker, connection, out):
    broker.cli("drain", "jobs", "--out", out, status=7)
    assert not out.exists()

    out.write_text("an earlier drain\n")
    push(connection, "jobs", "new")
    assert "--append" in broker.cli("drain", "jobs", "--out", out, status=9).stderr
    broker.cli("drain", "jobs", "--out", out, "--append", "--format", "base64", status=9)
    broker.cli("drain", "jobs", "--out", "/dev/null", status=2)
    broker.cli("drain", "jobs", "--out", out, "--append")
    assert out.read_text() == "an earlier drain\nnew\n"


def test_append_sets_a_torn_record_aside(broker, connection, out):
    out.write_bytes(b"whole\n" + LARGE[:200_000])
    push(connection, "jobs", LARGE)
    result = broker.cli("drain", "jobs", "--out", out, "--append")
    torn, = out.parent.glob("out.torn-*")
    assert str(torn) in result.stderr
    assert torn.read_bytes() == LARGE[:200_000]
    assert out.read_bytes() == b"whole\n" + LARGE + b"\n"


def test_a_file_that_cannot_grow_loses_nothing_and_a_rerun_finishes(broker, connection, out):
    out.write_text("earlier\n")
    push(connection, "jobs", LARGE)

    limit_file_size = file_size_limit(100_000)
    broker.cli("drain", "jobs", "--out", out, "--append", status=4, preexec_fn=limit_file_size)
    assert out.read_text() == "earlier\n"
    broker.cli("drain", "jobs", "--out", out, "--append")
    assert out.read_bytes() == b"earlier\n" + LARGE + b"\n"


def test_a_full_device_or_a_closed_pipe_gives_the_blocks_back(broker, connection):
    process = start_stalled_drain(broker, connection)
    process.stdout.close()
    assert process.wait(DEADLINE_S) == 4
    assert stats(connection, "jobs")["ready"] == 1

    with open("/dev/full", "wb") as full:
        broker.cli("drain", "jobs", "--out", "-", stdout=full, status=4)
    assert stats(connection, "jobs")["ready"] == 1


def test_nothing_is_acked_if_the_sync_fails(broker, programs, connection):
    # A process's name is a regular file that can be written, but not synced.
    push(connection, "jobs", "a")
    programs.run("sh", "-c", 'exec "$@" > /proc/self/comm', "sh", BLOCKQ, "drain", "jobs",
                 "--out", "-", "--config", broker.config, status=4)
    assert stats(connection, "jobs")["ready"] == 1


def test_it_ends_at_the_backlog_that_it_found(broker, connection):
    process = start_stalled_drain(broker, connection)
    push(connection, "jobs", "newer")
    result = process.finish(text=False)
    assert (result.returncode, result.stdout) == (0, LARGE[1:] + b"\n")
    assert records(connection, "jobs") == [b"newer"]


def test_a_block_that_a_worker_begins_meanwhile_is_not_passed_over(broker, connection):
    connection.pipeline(*[("QUEUE.PUSH", "jobs", "RECORDS", "x" * 300)] * 1000)
    push(connection, "jobs", "held", "ready")
    process = broker.spawn("drain", "jobs", "--out", "-", stdout=subprocess.PIPE, bufsize=0)
    process.stdout.read(1)
    connection.call("QUEUE.LEASE", "jobs", "MAX", 1)
    assert process.finish().stdout.endswith("x\nready\n")
    assert records(connection, "jobs") == [b"held"]


def test_leases_are_kept_alive_while_the_output_stalls_until_a_signal(broker, connection):
    process = start_stalled_drain(broker, connection, "--ttl", "3s")
    wait_for_extension(connection, "jobs")
    process.terminate()
    assert process.wait(DEADLINE_S) == EXIT_SIGNAL_BASE + signal.SIGTERM
    assert stats(connection, "jobs")["ready"] == 1


def test_after_the_drain_is_killed_a_rerun_finishes(broker, connection, out):
    start_stalled_drain(broker, connection, "--ttl", "100ms").kill_group()
    wait_for_stats(connection, "jobs", ready=1)
    broker.cli("drain", "jobs", "--out", out)
    assert out.read_bytes() == LARGE + b"\n"


def test_a_broker_that_stays_away_fails_the_drain(broker, connection):
    process = start_stalled_drain(broker, connection, "--retry-for", "200ms")
    broker.kill()
    result = process.finish()
    assert result.returncode in (5, 15)
    assert "did not confirm the ack of 1 block" in result.stderr
    assert records(broker.start().connect(), "jobs") == [LARGE]


def test_follow_outlasts_a_killed_broker_beside_a_producer(broker, out):
    expected = [b"%d" % number for number in range(20_000)]
    options = ("jobs", "--out", out, "--follow", "--ttl", "500ms")
    drain = broker.spawn("drain", *options)
    producer = broker.spawn("push", "jobs", "--block-records", 50, stdin=subprocess.PIPE, bufsize=0)
    producer.stdin.write(b"\n".join(expected[:10_000]) + b"\n")
    wait_until(lambda: out.exists() and out.stat().st_size > 0, "the first records")
    assert "another drain" in broker.cli("drain", *options, "--append", status=9).stderr

    connection = broker.restart(kill=True).connect()
    assert producer.finish(input=b"\n".join(expected[10_000:])).returncode == 0
    wait_for_stats(connection, "jobs", records=0)
    drain.terminate()
    assert drain.finish().returncode == 0
    assert set(out.read_bytes().split()) == set(expected)


def test_a_bulk_drain_that_stops_gives_back_what_it_fetched_ahead(queues, tmp_path):
    lines = [b"%02d" % n * 500000 for n in range(60)]
    lines[25] = b"two\nlines"
    queues.push_each("q", lines)

    result = queues.broker.cli("drain", "q", "--out", tmp_path / "out", status=None)
    assert result.returncode != 0 and "block 25" in result.stderr
    assert (tmp_path / "out").read_bytes().splitlines() == lines[:25]
    assert queues.stats("q", "deliveries") > 40
    assert queues.stats("q", "ready", "leased") == (35, 0)
