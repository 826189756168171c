"""What `blockq work` gives its commands, and what it does with their output."""

import hashlib
import json
import os
import random
import subprocess

import pytest

from helpers.certificates import make_certificate
from helpers.cli import EXIT_FAILED, EXIT_LOCAL_IO, EXIT_RECORDS_FAILED, EXIT_USAGE, read_until
from helpers.harness import BLOCKQ
from helpers.work import DEAD, QUEUE, script


@pytest.mark.parametrize("terminator, expected", [
    ("auto", b"line\n" b"\n" b"two\nlines" b"nul\0"),
    ("newline", b"line\n" b"\n" b"two\nlines\n" b"nul\0\n"),
    ("nul", b"line\0" b"\0" b"two\nlines\0" b"nul\0\0"),
    ("none", b"line" b"two\nlines" b"nul\0"),
])
def test_records_arrive_on_standard_input(work, terminator, expected):
    work.push("line", "", "two\nlines", b"nul\0")
    assert work.run(["cat"], "--terminator", terminator, text=False).stdout == expected
    assert work.left() == []


def test_an_argument_is_the_record_and_no_shell_sees_it(work):
    records = ["$(touch hacked); *", "-n", "", "two\nlines", "{}"]
    work.push(*records)
    result = work.run(["printf", "[%s|%s|%s]", "{}", "x{}", "{}"])
    assert result.stdout == "".join(f"[{record}|x{{}}|{record}]" for record in records)
    assert "'x{}' is passed as it is" in result.stderr


def test_a_record_that_cannot_be_an_argument_fails_alone(work):
    work.set(max_deliveries=1)
    work.push(b"a\0b", "x" * 3_000_000, "fine")
    assert work.run(["echo", "{}"], status=EXIT_RECORDS_FAILED).stdout == "fine\n"
    with_nul, too_long = work.peek(DEAD)
    assert b"NUL byte" in with_nul["reason"]
    assert b"too long for an argument" in too_long["reason"]


def test_the_environment_names_the_record(work):
    work.push("a", "b")
    block, = work.peek()
    output = work.run(["env"], env={"BLOCKQ_JOB_INDEX": "outer"}).stdout
    assert [line for line in output.splitlines() if line.startswith("BLOCKQ_JOB_")] == [
        f"BLOCKQ_JOB_{name}={value}" for index in (0, 1) for name, value in [
            ("QUEUE", QUEUE), ("VERSION", 0), ("BLOCK", 0), ("TIME", block["time"]),
            ("INDEX", index), ("COUNT", 1), ("DELIVERIES", 1), ("PRIORITY", 0),
            ("ID", f"0-0-{index}")]]


def test_a_command_can_call_blockq_on_the_same_broker(work):
    work.push("a", "b")
    work.run([BLOCKQ, "push", "next"], "--config", work.broker.config,
             env={"BLOCKQ_CONFIG": None})
    assert work.left("next") == [b"a", b"b"]


@pytest.mark.parametrize("variables", [{}, {"BLOCKQ_TOKEN": "other", "BLOCKQ_PLAINTEXT": 1}])
def test_a_command_logs_in_as_its_pool_does(work, variables):
    """The flags beat the variables in the pool, so they must in its commands, in any folder."""
    work.push("a")
    work.connection.call("TOKEN.CREATE", "worker", "GRANT", "consume", QUEUE)
    certificate, key = make_certificate(work.broker.programs, work.folder, "worker")
    work.broker.stop()
    work.restart_broker("--client-ca", certificate)

    done = work.run(["env", "-C", "/", BLOCKQ, "token", "self", "--json"],
                    "--client-cert", certificate.name, "--client-key", key.name,
                    env=variables)
    assert json.loads(done.stdout)["name"] == "worker"


def test_a_large_record_flows_through_and_need_not_be_read(work):
    record = random.randbytes(4_000_000)
    work.push(record)
    output = work.run(["cat"], text=False).stdout
    assert hashlib.sha256(output).digest() == hashlib.sha256(record).digest()

    work.push(record)
    work.run(["true"])
    assert work.stats()["acked"] == 2


def test_per_block_runs_once_for_each_block(work):
    work.set(max_deliveries=1)
    work.push("a", "b\n", "c")
    work.push("d", "two\nlines")
    work.push("bad", "e")
    command = ["sh", "-c", 'all=$(tr "\\n" ,); echo "$BLOCKQ_JOB_COUNT $all"; [ "$all" != bad,e, ]']
    result = work.run(command, "--per-block", status=EXIT_RECORDS_FAILED)
    assert result.stdout == "3 a,b,c,\n2 bad,e,\n"

    ambiguous, failed = work.peek(DEAD)
    assert b"record 1 holds the byte that separates records" in ambiguous["reason"]
    assert (failed["records"], failed["reason"]) == ([b"bad", b"e"], b"exit status 1")


@pytest.mark.parametrize("streams", [{}, {"stderr": subprocess.STDOUT}])
def test_parallel_commands_do_not_tear_lines(work, streams):
    size = 300_000
    work.push(*"abcd")
    command = script(f"""
        printf %s "$1"; echo >>begun; gate go; echo "$1"
        head -c {size} /dev/zero | tr '\\0' "$1"; echo""")
    pool = work.start(command, "-j", 4, "--until-empty", stdout=subprocess.PIPE, **streams)
    work.wait_for_lines("begun", 4)
    work.open("go")
    lines = [line for line in pool.finish().stdout.splitlines() if not line.startswith("blockq:")]
    assert sorted(lines) == [letter * count for letter in "abcd" for count in (2, size)]


def test_a_failed_commands_half_line_does_not_spoil_the_next(work):
    work.set(max_deliveries=1)
    work.push("bad", "good")
    command = script('[ "$1" = good ] && echo whole || { printf half; false; }')
    assert work.run(command, status=EXIT_RECORDS_FAILED).stdout == "half\nwhole\n"


def test_a_stalled_reader_delays_the_ack_but_not_the_lease(work):
    size = 200_000
    work.push(size)
    command = script('head -c "$1" /dev/zero; echo >ended')
    pool = work.start(command, "--ttl", "2s", "--until-empty", stdout=subprocess.PIPE)
    work.wait_for_lines("ended")
    work.wait_for_extension()
    assert work.stats()["acked"] == 0
    assert len(pool.finish().stdout) == size
    assert work.stats()["acked"] == 1


def test_a_closed_or_full_output_costs_no_record(work):
    work.set(max_deliveries=1)
    work.push(*range(50))
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as closed, open("/dev/full", "wb") as full:
        for output in (closed, full):
            result = work.run(["cat"], "-j", 2, stdout=output, status=EXIT_LOCAL_IO)
            assert "cannot write to standard output" in result.stderr
            block, = work.peek()
            assert (block["state"], block["deliveries"], len(work.left())) == (b"ready", 0, 50)


@pytest.mark.parametrize("program, status, cause", [
    ("no-such-program", EXIT_USAGE, "no such program in PATH"),
    ("echo hello", EXIT_USAGE, "sh -c"),
    ("./not-executable", EXIT_USAGE, "Permission denied"),
    ("./saved-with-crlf", EXIT_FAILED, "CRLF"),
])
def test_a_command_that_cannot_run_costs_no_delivery(work, program, status, cause):
    (work.folder / "not-executable").write_text("#!/bin/sh\n")
    (work.folder / "saved-with-crlf").write_bytes(b"#!/bin/sh\r\n")
    (work.folder / "saved-with-crlf").chmod(0o755)
    work.set(max_deliveries=1)
    work.push("a", "b")
    assert cause in work.run([program], status=status).stderr
    block, = work.peek()
    assert (block["state"], block["deliveries"], block["records"]) == (b"ready", 0, [b"a", b"b"])


def test_mistakes_on_the_command_line_are_named(broker):
    for arguments, cause in [
        (["cat"], "then --, then the command"),
        (["--"], "then --, then the command"),
        (["--", "{}"], "cannot be the command itself"),
        (["--per-block", "--", "echo", "{}"], "--per-block hands over many"),
        (["--terminator", "nul", "--", "echo", "{}"], "--terminator is for standard input"),
        (["-j", "0", "--", "cat"], "--jobs"),
        (["--dead-status", "3,0", "--", "cat"], "from 1 to 255"),
        (["--dead-status", "3", "--snooze-status", "4,3", "--", "cat"], "3 is named twice"),
        (["--snooze", "1s", "--", "cat"], "needs --snooze-status"),
        (["--to", "two\nlines", "--", "cat"], "name"),
    ]:
        assert cause in broker.cli("work", QUEUE, *arguments, status=EXIT_USAGE).stderr


def test_json_totals_are_a_last_line_of_their_own(work):
    work.set(backoff=600_000)
    work.push("good", "bad")
    result = work.run(script('[ "$1" = good ] && printf half'), "--json",
                      status=EXIT_RECORDS_FAILED)
    output, totals = result.stdout.splitlines()
    assert output == "half"
    assert json.loads(totals) == {
        "queue": QUEUE, "done": 1, "failed": 1, "snoozed": 0, "lost": 0, "dead": 0, "left": 1,
        "delayed": 1, "parked": 0, "delayed-records": 1, "blocked-records": 0, "parked-records": 0}


def test_a_terminal_shows_progress(work, terminal):
    user, device = terminal
    work.push("a", "b")
    pool = work.start(script('[ "$1" = a ] || gate go'), "--until-empty", stderr=device,
                      env={"TERM": "xterm"})
    read_until(user, b"1 done, 0 failed, 1 running")
    work.open("go")
    assert pool.finish().returncode == 0
