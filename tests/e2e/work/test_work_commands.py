"""What `blockq work` gives its commands, and what it does with their output."""

import hashlib
import json
import os
import pty
import select
import subprocess

import pytest

from helpers.certificates import make_certificate
from helpers.harness import BIN, DEADLINE_S, wait_until
from helpers.work import (DEAD, EXIT_FAILED, EXIT_LOCAL_IO, EXIT_RECORDS_FAILED, EXIT_USAGE, QUEUE,
                          Workbench, script)


@pytest.fixture
def bench(broker, tmp_path):
    return Workbench(broker, tmp_path)


@pytest.mark.parametrize("terminator, expected", [
    ("auto", b"line\n" b"\n" b"two\nlines" b"nul\0"),
    ("newline", b"line\n" b"\n" b"two\nlines\n" b"nul\0\n"),
    ("nul", b"line\0" b"\0" b"two\nlines\0" b"nul\0\0"),
    ("none", b"line" b"two\nlines" b"nul\0"),
])
def test_records_arrive_on_standard_input(bench, terminator, expected):
    bench.push("line", "", "two\nlines", b"nul\0")
    assert bench.work(["cat"], "--terminator", terminator, text=False).stdout == expected
    assert bench.left() == []


def test_an_argument_is_the_record_and_no_shell_sees_it(bench):
    records = ["$(touch hacked); *", "-n", "", "two\nlines", "{}"]
    bench.push(*records)
    result = bench.work(["printf", "[%s|%s|%s]", "{}", "x{}", "{}"])
    assert result.stdout == "".join(f"[{record}|x{{}}|{record}]" for record in records)
    assert "'x{}' is passed as it is" in result.stderr


def test_a_record_that_cannot_be_an_argument_fails_alone(bench):
    bench.set(max_deliveries=1)
    bench.push(b"a\0b", "x" * 3_000_000, "fine")
    assert bench.work(["echo", "{}"], status=EXIT_RECORDS_FAILED).stdout == "fine\n"
    with_nul, too_long = bench.peek(DEAD)
    assert b"NUL byte" in with_nul["reason"]
    assert b"too long for an argument" in too_long["reason"]


def test_the_environment_names_the_record(bench):
    bench.push("a", "b")
    block, = bench.peek()
    output = bench.work(["env"], env={"BLOCKQ_JOB_INDEX": "outer"}).stdout
    assert [line for line in output.splitlines() if line.startswith("BLOCKQ_JOB_")] == [
        f"BLOCKQ_JOB_{name}={value}" for index in (0, 1) for name, value in [
            ("QUEUE", QUEUE), ("VERSION", 0), ("BLOCK", 0), ("TIME", block["time"]),
            ("INDEX", index), ("COUNT", 1), ("DELIVERIES", 1)]]


def test_a_command_can_call_blockq_on_the_same_broker(bench):
    bench.push("a", "b")
    bench.work([BIN / "blockq", "push", "next"], "--config", bench.broker.config,
               env={"BLOCKQ_CONFIG": None})
    assert bench.left("next") == [b"a", b"b"]


@pytest.mark.parametrize("variables", [{}, {"BLOCKQ_TOKEN": "other", "BLOCKQ_PLAINTEXT": 1}])
def test_a_command_logs_in_as_its_pool_does(bench, variables):
    """The flags beat the variables in the pool, so they must in its commands, in any folder."""
    bench.push("a")
    bench.connection.call("TOKEN.CREATE", "worker", "GRANT", "consume", QUEUE)
    certificate, key = make_certificate(bench.broker.programs, bench.folder, "worker")
    bench.broker.stop()
    bench.restart_broker("--client-ca", certificate)

    done = bench.work(["env", "-C", "/", BIN / "blockq", "token", "self", "--json"],
                      "--client-cert", certificate.name, "--client-key", key.name,
                      env=variables)
    assert json.loads(done.stdout)["name"] == "worker"


def test_a_large_record_flows_through_and_need_not_be_read(bench):
    record = os.urandom(4_000_000)
    bench.push(record)
    output = bench.work(["cat"], text=False).stdout
    assert hashlib.sha256(output).digest() == hashlib.sha256(record).digest()

    bench.push(record)
    bench.work(["true"])
    assert bench.stats()["acked"] == 2


def test_per_block_runs_once_for_each_block(bench):
    bench.set(max_deliveries=1)
    bench.push("a", "b\n", "c")
    bench.push("d", "two\nlines")
    bench.push("bad", "e")
    command = ["sh", "-c", 'all=$(tr "\\n" ,); echo "$BLOCKQ_JOB_COUNT $all"; [ "$all" != bad,e, ]']
    result = bench.work(command, "--per-block", status=EXIT_RECORDS_FAILED)
    assert result.stdout == "3 a,b,c,\n2 bad,e,\n"

    ambiguous, failed = bench.peek(DEAD)
    assert b"record 1 holds the byte that separates records" in ambiguous["reason"]
    assert (failed["records"], failed["reason"]) == ([b"bad", b"e"], b"exit status 1")


@pytest.mark.parametrize("streams", [{}, {"stderr": subprocess.STDOUT}])
def test_parallel_commands_do_not_tear_lines(bench, streams):
    size = 300_000
    bench.push(*"abcd")
    command = script(f"""
        printf %s "$1"; echo >>begun; gate go; echo "$1"
        head -c {size} /dev/zero | tr '\\0' "$1"; echo""")
    pool = bench.start(command, "-j", 4, "--until-empty", stdout=subprocess.PIPE, **streams)
    bench.wait_for_lines("begun", 4)
    bench.open("go")
    lines = [line for line in pool.finish().stdout.splitlines() if not line.startswith("blockq:")]
    assert sorted(lines) == [letter * count for letter in "abcd" for count in (2, size)]


def test_a_failed_commands_half_line_does_not_spoil_the_next(bench):
    bench.set(max_deliveries=1)
    bench.push("bad", "good")
    command = script('[ "$1" = good ] && echo whole || { printf half; false; }')
    assert bench.work(command, status=EXIT_RECORDS_FAILED).stdout == "half\nwhole\n"


def test_a_stalled_reader_delays_the_ack_but_not_the_lease(bench):
    size = 200_000
    bench.push(size)
    command = script('head -c "$1" /dev/zero; echo >ended')
    pool = bench.start(command, "--ttl", "2s", "--until-empty", stdout=subprocess.PIPE)
    bench.wait_for_lines("ended")
    bench.wait_for_extension()
    assert bench.stats()["acked"] == 0
    assert len(pool.finish().stdout) == size
    assert bench.stats()["acked"] == 1


def test_a_closed_or_full_output_costs_no_record(bench):
    bench.set(max_deliveries=1)
    bench.push(*range(50))
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as closed, open("/dev/full", "wb") as full:
        for output in (closed, full):
            result = bench.work(["cat"], "-j", 2, stdout=output, status=EXIT_LOCAL_IO)
            assert "cannot write to standard output" in result.stderr
            block, = bench.peek()
            assert (block["state"], block["deliveries"], len(bench.left())) == (b"ready", 0, 50)


@pytest.mark.parametrize("program, status, cause", [
    ("no-such-program", EXIT_USAGE, "no such program in PATH"),
    ("echo hello", EXIT_USAGE, "sh -c"),
    ("./not-executable", EXIT_USAGE, "Permission denied"),
    ("./saved-with-crlf", EXIT_FAILED, "CRLF"),
])
def test_a_command_that_cannot_run_costs_no_delivery(bench, program, status, cause):
    (bench.folder / "not-executable").write_text("#!/bin/sh\n")
    (bench.folder / "saved-with-crlf").write_bytes(b"#!/bin/sh\r\n")
    (bench.folder / "saved-with-crlf").chmod(0o755)
    bench.set(max_deliveries=1)
    bench.push("a", "b")
    assert cause in bench.work([program], status=status).stderr
    block, = bench.peek()
    assert (block["state"], block["deliveries"], block["records"]) == (b"ready", 0, [b"a", b"b"])


def test_mistakes_on_the_command_line_are_named(broker):
    for arguments, cause in [
        (["cat"], "then --, then the command"),
        (["--"], "then --, then the command"),
        (["--", "{}"], "cannot be the command itself"),
        (["--per-block", "--", "echo", "{}"], "--per-block hands over many"),
        (["--terminator", "nul", "--", "echo", "{}"], "--terminator is for standard input"),
        (["-j", "0", "--", "cat"], "--jobs"),
    ]:
        assert cause in broker.cli("work", QUEUE, *arguments, status=EXIT_USAGE).stderr


def test_json_totals_are_a_last_line_of_their_own(bench):
    bench.set(backoff=600_000)
    bench.push("good", "bad")
    result = bench.work(script('[ "$1" = good ] && printf half'), "--json",
                        status=EXIT_RECORDS_FAILED)
    output, totals = result.stdout.splitlines()
    assert output == "half"
    assert json.loads(totals) == {"queue": QUEUE, "done": 1, "failed": 1, "lost": 0, "dead": 0,
                                  "left": 1, "delayed": 1, "parked": 0}


def test_a_terminal_shows_progress(bench):
    bench.push("a", "b")
    screen, terminal = pty.openpty()
    with open(screen, "rb", buffering=0) as screen, open(terminal, "wb") as terminal:
        pool = bench.start(script('[ "$1" = a ] || gate go'), "--until-empty", stderr=terminal,
                           env={"TERM": "xterm"})
        shown = []

        def shows_progress():
            assert select.select([screen], [], [], DEADLINE_S)[0]
            shown.append(screen.read(4096))
            return b"1 done, 0 failed, 1 running" in b"".join(shown)

        wait_until(shows_progress, "a progress line")
        bench.open("go")
        assert pool.finish().returncode == 0
