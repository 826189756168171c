"""blockq drain: a block leaves the queue only when its copy is safe and reads back the same."""

import random
import signal
import subprocess

import pytest

from helpers.cli import EXIT_SIGNAL_BASE, objects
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
    summary, = objects(broker.cli("drain", "jobs", "--out", out, "--append", "--json"))
    assert summary.pop("left").items() >= {
        "ready": 0, "leased": 1, "delayed": 1, "parked": 0}.items()
    assert summary == {
        "queue": "jobs", "complete": True, "records": 0, "blocks": 0, "bytes": 0, "unacked": 0}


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
