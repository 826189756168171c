"""blockq push: what it makes of its input, and what it says when it cannot finish."""

import codecs
import fcntl
import json
import os
import re
import signal
import struct
import subprocess
import termios
from pathlib import Path

import pytest

from helpers.cli import EXIT_SIGNAL_BASE, objects, result_of
from helpers.harness import wait_until
from helpers.queues import blocks, records, stats, wait_for_stats
from helpers.wire import DEADLINE_S

LINES = ["café", " two  words ", "€5"]
TEXT = "\n".join(LINES) + "\n"
RECORDS = [line.encode() for line in LINES]


def unread_bytes(pipe):
    return struct.unpack("i", fcntl.ioctl(pipe, termios.FIONREAD, bytes(4)))[0]


def start_push(broker, *arguments):
    return broker.spawn("push", *arguments, stdin=subprocess.PIPE, bufsize=0)


def write_and_wait(process, content):
    process.stdin.write(content)
    wait_until(lambda: unread_bytes(process.stdin) == 0, "push to read")


def test_marks_characters_and_line_ends_may_be_cut_between_reads(broker, connection):
    for encoding in ("utf-8-sig", "utf-16", "utf-16-le"):
        process = start_push(broker, encoding, "--format", "base64")
        for byte in "YQ==\r\nYg==\r\n".encode(encoding):
            write_and_wait(process, bytes([byte]))
        assert process.finish().returncode == 0
        assert records(connection, encoding) == [b"a", b"b"]


def test_each_form_of_input(broker, connection):
    cases = [
        (["-f", "raw"], b"\xef\xbb\xbfa\r\n\n\xff\0", [b"\xef\xbb\xbfa\r", b"", b"\xff\0"]),
        (["-f", "nul"], b"a\nb\0\0c", [b"a\nb", b"", b"c"]),
        (["-f", "whole"], b"a\r\n\0b\n", [b"a\r\n\0b\n"]),
        (["-f", "whole"], b"", [b""]),
        (["-f", "base64"], b"/wA= \r\n\n\tYQ==", [b"\xff\0", b"", b"a"]),
        (["-f", "jsonl"], b'{"a": 123456789012345678901234}\r\n\n"\\u0000"',
         [b'{"a": 123456789012345678901234}', b'"\\u0000"']),
        (["--encoding", "windows-1252"], TEXT.encode("cp1252"), RECORDS),
        (["--encoding", "windows-1252"], TEXT.encode("utf-8-sig"), RECORDS),
        ([], "一上\nпривет\n".encode("utf-16-le"), ["一上".encode(), "привет".encode()]),
    ]
    for queue, (options, content, expected) in enumerate(cases):
        broker.cli("push", queue, *options, input=content)
        assert records(connection, queue) == expected, content


def test_an_empty_input_makes_an_empty_queue_once(broker):
    for content in (b"", codecs.BOM_UTF8 + b"\r\n"):
        broker.cli("push", "jobs", input=content)
        found = stats(broker.connect(), "jobs")
        assert (found["versions"], found["records"]) == (1, 0)


def test_bad_input_is_named_and_all_before_it_is_stored(broker, connection):
    cases = [
        ([], b"1\r\n\r\ncaf\xe9\r\n2\r\n", "line 3: .*not UTF-8.*--encoding", [b"1"]),
        ([], b"a\0b\0", "line 1: .*--format nul", []),
        ([], b"first\0second\n\0", "line 1: .*--format nul", []),
        ([], "1\nzwölf Äpfel in a long line\0\n".encode(), "line 2: .*--format nul", [b"1"]),
        ([], "1\n2".encode("utf-16")[:-1], "line 2: .*ends inside a character", [b"1"]),
        (["--encoding", "ascii"], b"1\n\x80\n", "line 2: byte 0x80 is not valid ascii", [b"1"]),
        (["-f", "jsonl"], b'1\n{"a":\n2}\n', "line 2: .*JSON", [b"1"]),
        (["-f", "base64"], b"MQ==\nM=Q=\n", "line 2: .*not base64", [b"1"]),
    ]
    for queue, (options, content, message, stored) in enumerate(cases):
        result = broker.cli("push", queue, *options, input=content, status=3)
        assert re.search("standard input, " + message, result.stderr)
        assert ("--skip 1" if stored else "nothing was stored") in result.stderr
        assert records(connection, queue) == stored


def test_input_without_end_or_separator_stops_at_the_limit(broker):
    result = broker.cli("push", "jobs", "/dev/zero", "--format", "raw", status=3)
    assert "/dev/zero, line 1: the record is above the limit of 64MiB" in result.stderr


def test_nothing_is_pushed_unless_all_files_can_be_read(broker, tmp_path):
    (tmp_path / "good").write_text("a\n")
    for bad in (tmp_path / "missing", tmp_path):
        result = broker.cli("push", "jobs", tmp_path / "good", bad, status=4)
        assert f"cannot read {bad}:" in result.stderr
    assert stats(broker.connect(), "jobs")["pushed"] == 0


def test_files_pipes_and_standard_input_are_read_in_order(broker, programs, tmp_path):
    (tmp_path / "file").write_text("a\nb")
    os.mkfifo(tmp_path / "pipe")
    programs.spawn("sh", "-c", 'echo c > "$0"', tmp_path / "pipe")
    result = broker.cli("push", "jobs", tmp_path / "file", tmp_path / "pipe", "-", "--json",
                        "--block-records", 3, "--linger", "1h", input="d\n")
    assert blocks(broker.connect(), "jobs") == [[b"a", b"b", b"c"], [b"d"]]
    assert objects(result) == [{"queue": "jobs", "complete": True, "records": 4, "blocks": 2,
                                "bytes": 4, "duplicates": 0, "skipped": 0, "unconfirmed": 0}]


def test_a_refused_push_goes_on_exactly_where_it_says(broker, tmp_path, connection):
    expected = [b"%099d" % number for number in range(20_000)]
    files = [tmp_path / "one", tmp_path / "two"]
    files[0].write_bytes(b"\n\n".join(expected[:100]))
    files[1].write_bytes(b"\r\n".join(expected[100:]))

    skip = 0
    for limit in (300_000, 900_000):
        connection.call("QUEUE.SET", "jobs", "max-bytes", limit)
        result = broker.cli("push", "jobs", *files, "--skip", skip, status=10)
        skip = int(re.search(r"--skip (\d+)", result.stderr).group(1))
        assert stats(connection, "jobs")["records"] == skip

    connection.call("QUEUE.SET", "jobs", "max-bytes", 0)
    broker.cli("push", "jobs", *files, "--skip", skip)
    assert records(connection, "jobs") == expected
    assert "has 100 records" in broker.cli("push", "jobs", files[0], "--skip", 101, status=2).stderr


def test_a_slow_pipe_is_flushed_and_a_signal_says_how_far_it_got(broker, connection):
    process = start_push(broker, "jobs", "--block-records", 100)
    process.stdin.write(b"a\n")
    wait_until(lambda: records(connection, "jobs") == [b"a"], "the first record")

    write_and_wait(process, b"b\nunfinished")
    process.terminate()
    assert process.wait(DEADLINE_S) == EXIT_SIGNAL_BASE + signal.SIGTERM
    assert "--skip 2" in process.errors()
    assert records(connection, "jobs") == [b"a", b"b"]


def test_a_refusal_ends_a_push_whose_input_stays_open(broker):
    broker.connect().call("QUEUE.SET", "jobs", "max-bytes", 1)
    process = start_push(broker, "jobs")
    process.stdin.write(b"too much\n")
    assert process.wait(DEADLINE_S) == 10


@pytest.mark.parametrize("options", [(), ("--key", "k", "--block-records", 100)])
def test_when_full_wait_brings_all_through_a_small_queue_in_order(broker, tmp_path, options):
    connection = broker.connect()
    connection.call("QUEUE.SET", "jobs", "max-bytes", 1000)
    expected = [b"%09d" % number for number in range(2500)]
    (tmp_path / "file").write_bytes(b"\n".join(expected))
    process = broker.spawn("push", "jobs", tmp_path / "file", "--when-full", "wait", *options)
    process.wait_for_errors("waiting for room")

    drain = broker.spawn("drain", "jobs", "--follow", "--out", "-")
    assert process.wait(DEADLINE_S) == 0
    wait_for_stats(connection, "jobs", records=0)
    assert drain.output().encode().split() == expected


def test_no_room_is_awaited_for_a_record_that_can_never_fit(broker, connection):
    connection.call("QUEUE.SET", "jobs", "max-bytes", 5)
    broker.cli("push", "jobs", "--when-full", "wait", "--block-records", 9, input="a\ntoo much\n",
               status=10)
    assert records(connection, "jobs") == [b"a"]


def test_a_signal_ends_the_wait_for_room_and_loses_nothing(broker):
    broker.connect().call("QUEUE.SET", "jobs", "max-bytes", 1)
    process = start_push(broker, "jobs", "--when-full", "wait", "--json")
    process.stdin.write(b"a\nb\nc\n")
    process.wait_for_errors("waiting for room")
    process.terminate()
    assert process.wait(DEADLINE_S) == EXIT_SIGNAL_BASE + signal.SIGTERM
    assert Path(json.loads(process.output())["unsent"]).read_bytes() == b"b\nc\n"


@pytest.mark.parametrize("form, separator", [("lines", b"\n"), ("nul", b"\0")])
def test_what_was_read_from_a_pipe_and_not_stored_is_saved(broker, form, separator, connection):
    connection.call("QUEUE.SET", "jobs", "max-bytes", 50)
    expected = [b"%04d" % number for number in range(500)]
    process = start_push(broker, "jobs", "--format", form)
    process.stdin.write(separator.join([*expected, b"unfinis"]))
    assert process.wait(DEADLINE_S) == 10
    assert "--when-full wait" in process.errors()

    saved, rest = map(Path, re.findall(r"is saved in ([^;\n]+)", process.errors()))
    assert (saved.stat().st_mode & 0o077, rest.read_bytes()) == (0, b"unfinis")
    connection.call("QUEUE.SET", "jobs", "max-bytes", 0)
    broker.cli("push", "jobs", saved, "--format", form)
    assert records(connection, "jobs") == expected


def test_a_bad_line_of_a_pipe_is_saved_with_what_was_read_after_it(broker):
    errors = broker.cli("push", "jobs", input=b"a\ncaf\xe9\nb\n", status=3).stderr
    [saved] = re.findall(r"is saved in ([^;\n]+)", errors)
    assert Path(saved).read_bytes() == b"caf\xe9\nb\n"
    assert records(broker.connect(), "jobs") == [b"a"]


def test_a_file_is_not_saved_again_and_a_loss_is_told(broker, tmp_path):
    broker.connect().call("QUEUE.SET", "jobs", "max-bytes", 1)
    (tmp_path / "file").write_text("too much\n")
    assert "saved" not in broker.cli("push", "jobs", tmp_path / "file", status=10).stderr
    result = broker.cli("push", "jobs", input="too much\n", env={"TMPDIR": tmp_path / "missing"},
                        status=10)
    assert "(1 record) is LOST: cannot create" in result.stderr


def test_a_signal_ends_the_wait_for_a_broker_that_is_gone(broker, connection):
    process = start_push(broker, "jobs", "--retry-for", "1h")
    process.stdin.write(b"a\n")
    wait_until(lambda: records(connection, "jobs") == [b"a"], "the first record")
    broker.stop()

    write_and_wait(process, b"b\n")
    process.terminate()
    assert process.wait(DEADLINE_S) == EXIT_SIGNAL_BASE + signal.SIGTERM
    assert re.search("up to and including record 1|nothing is known", process.errors())


def test_with_a_key_a_rerun_stores_nothing_twice(broker):
    options = ("push", "jobs", "--key", "march", "--block-records", 2)
    broker.cli(*options, input=b"1\n2\n3\n\xff\n5\n", status=3)
    broker.cli(*options, input=b"1\n2\n3\n4\n5\n")
    result = broker.cli(*options, "--json", input=b"1\n2\n3\n4\n5\n")
    assert objects(result)[0]["duplicates"] == 5
    assert records(broker.connect(), "jobs") == [b"1", b"2", b"3", b"4", b"5"]
    broker.cli(*options, input="other\n", status=9)


def test_a_key_conflict_gives_advice_that_works(broker):
    options = ("push", "jobs", "--block-records", 2)
    broker.cli(*options, "--key", "march", input="1\n2\n3\n4\n")
    result = broker.cli(*options, "--key", "march", input="1\n2\nx\n", status=9)
    assert "run the same command" not in result.stderr
    assert "use a new --key and --skip 2" in result.stderr
    broker.cli(*options, "--key", "april", "--skip", 2, input="1\n2\nx\n")
    assert records(broker.connect(), "jobs") == [b"1", b"2", b"3", b"4", b"x"]


def test_delay_and_version(broker, connection):
    broker.cli("push", "jobs", "--delay", "1h", input="a\n")
    connection.call("FILE.CREATE", "jobs")
    broker.cli("push", "jobs", "--version", 0, input="b\n")
    broker.cli("push", "jobs", "--version", 7, input="c\n", status=7)
    found = result_of(broker, "stats", "jobs", "--version", 0)
    assert (found["delayed"], found["ready"]) == (1, 1)


def test_a_word_that_names_no_file_gets_the_way_to_push_text(broker, tmp_path):
    assert "echo TEXT | blockq push" in \
        broker.cli("push", "jobs", "hello", cwd=tmp_path, status=4).stderr
    assert "echo" not in broker.cli("push", "jobs", tmp_path, status=4).stderr
