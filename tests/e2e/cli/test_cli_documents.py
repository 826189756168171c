"""blockq put, get, cat and cp."""

import datetime
import random
import signal
import subprocess
from functools import partial

import pytest

from helpers.certificates import make_certificate
from helpers.cli import EXIT_SIGNAL_BASE, objects
from helpers.harness import MIB, ROOT, SEED, wait_until
from helpers.wire import ReplyError, as_map

NOISE = random.Random(SEED).randbytes(3 * MIB + 1)


def cat(broker, *arguments):
    return broker.cli("cat", *arguments, text=False).stdout


def meta(connection, name):
    found = as_map(connection.call("FILE.META", name))
    return {key: as_map(entry)["value"].decode() for key, entry in found.items()}


def listed(connection, name, key):
    page = as_map(connection.call("BLOCK.LIST", name, "COUNT", 1000, "DATA"))
    return [as_map(block)[key] for block in page["blocks"]]


def versions(connection, name):
    """The state and size of each version."""
    try:
        page = as_map(connection.call("FILE.VERSIONS", name, "STAGED"))
    except ReplyError as error:
        assert error.word == "NOTFOUND"
        return []
    return [(each["state"].decode(), each["size"]) for each in map(as_map, page["versions"])]


def test_bytes_and_properties_go_in_and_out_untouched(broker, tmp_path):
    (tmp_path / "in").write_bytes(b"\xef\xbb\xbf\r\n" + NOISE)
    put = broker.cli("put", "doc", tmp_path / "in", "owner=Zoë", "--content-type", "a/b", "--json")
    assert objects(put) == [{"name": "doc", "version": 0, "blocks": 4, "bytes": len(NOISE) + 5}]
    assert meta(broker.connect(), "doc") == {"owner": "Zoë", "content-type": "a/b"}

    got = broker.cli("get", "doc", "out", "--json", cwd=tmp_path)
    assert objects(got) == [{"name": "doc", "version": 0, "file": "out", "bytes": len(NOISE) + 5}]
    assert (tmp_path / "out").read_bytes() == (tmp_path / "in").read_bytes()
    assert cat(broker, "doc", "--offset", MIB + 5, "--length", "1MiB") == NOISE[MIB:2 * MIB]


def test_put_replaces_guards_adds_and_compresses(broker, connection):
    broker.cli("put", "doc", "--if-version", "none", input="one")
    broker.cli("put", "doc", "--if-version", "none", input="lost", status=9)
    broker.cli("put", "doc", "--if-version", 0, input="two")
    broker.cli("put", "doc", "--beside", "--compress", "zstd", input="3" * 9000)
    broker.cli("put", "doc", "--append", "--version", 1, input="+")
    assert versions(connection, "doc") == [("deleted", 3), ("live", 4), ("live", 9000)]
    assert listed(connection, "doc", "codec") == [b"zstd"]
    assert cat(broker, "doc", "--version", 1) == b"two+"


def test_a_mistake_is_named_and_changes_nothing(broker, tmp_path):
    broker.cli("put", "doc", "--encoding", "latin1", input="old")
    utf16 = "a\nb\n".encode("utf-16")
    for line, content, status, message in [
        ("put doc absent", "", 4, "cannot read absent"),
        ("put doc - second third", "", 2, "a property is KEY=VALUE"),
        ("put doc --if-version -1", "", 2, "a version or 'none'"),
        ("put doc --append --beside", "", 2, "makes no version"),
        ("put doc --version 0", "", 2, "only an append"),
        ("put doc --encoding latin1//IGNORE", "", 2, "unknown encoding"),
        ("put doc --text", b"caf\xe9\n", 3, "0xe9 at offset 3 is not valid UTF-8"),
        ("put doc --text --append", "5 €", 3, "latin1 has no character U+20AC"),
        ("put doc --append --encoding koi8-r", "x", 9, "encoding is latin1"),
        ("put doc --append --text --encoding UTF-16", "x", 2, "begins with a mark"),
        ("put doc --lines", utf16, 3, "--encoding UTF-16LE"),
        ("cat doc --from 2 --to 1", "", 2, "ends before it begins"),
        ("cat doc --follow --at 1s", "", 2, "cannot be followed"),
        ("cat doc --encoding UTF-16 --offset 2", "", 2, "only from the mark"),
        ("cat doc --at 1700000000", "", 2, "microseconds"),
        ("cat doc --at 2026-02-30", "", 2, "no '2026-02-30'"),
        ("cat doc --at 01/02/2026", "", 2, "is not a time"),
        ("get absent file", "", 7, "absent"),
        ("get doc .", "", 2, "not a regular file"),
        ("get doc no/folder", "", 4, "cannot write to no/folder"),
        ("cp absent doc", "", 7, "absent"),
    ]:
        result = broker.cli(*line.split(), input=content, status=status, cwd=tmp_path)
        assert message in result.stderr, line
    assert versions(broker.connect(), "doc") == [("live", 3)]
    assert list(tmp_path.iterdir()) == []


def test_get_overwrites_only_when_asked_and_only_with_the_whole(broker, tmp_path):
    broker.cli("put", "doc", "--block-size", 2, input=b"new\xff")
    file = tmp_path / "file"
    file.write_text("old")
    file.chmod(0o640)
    (tmp_path / "link").symlink_to(file)

    assert "--overwrite" in broker.cli("get", "doc", file, status=9).stderr
    broker.cli("get", "doc", file, "--overwrite", "--text", status=3)
    assert file.read_text() == "old"

    broker.cli("get", "doc", tmp_path / "link", "--overwrite")
    assert (file.read_bytes(), file.stat().st_mode & 0o777) == (b"new\xff", 0o640)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "link"]


def test_text_is_converted_both_ways_and_cut_at_its_own_line_ends(broker):
    # In UTF-16LE, the first two characters hold a line feed's bytes at an odd offset.
    lines = ["\u0a05\u4e00 🙂\r\n", "Ċ\n", "end"]
    broker.cli("put", "doc", "--text", "--encoding", "UTF-16LE", "--lines", "--block-size", 5,
               input="\ufeff" + "".join(lines))
    assert listed(broker.connect(), "doc", "data") == [line.encode("utf-16-le") for line in lines]
    assert cat(broker, "doc", "--text").decode() == "".join(lines)

    broker.cli("put", "doc", input="\ufeffé".encode("utf-16-be"))
    assert cat(broker, "doc", "--encoding", "UTF-16BE").decode() == "é"


def test_the_past_is_read_at_any_form_of_time(broker):
    broker.cli("put", "doc", input="old")
    connection = broker.connect()
    time_us = as_map(connection.call("QUEUE.STATS", "doc"))["time"]
    broker.cli("put", "doc", input="new")

    moment = datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)
    moment += datetime.timedelta(microseconds=time_us)
    local = moment.astimezone(datetime.timezone(-datetime.timedelta(hours=3, minutes=30)))
    for form in (time_us, f"{moment:%FT%T.%fZ}", local.isoformat(), f"{local:%F %T,%f}"):
        assert broker.cli("cat", "doc", "--at", form, env={"TZ": "NST3:30"}).stdout == "old"
    broker.cli("cat", "doc", "--at", "1h ago", status=7)

    broker.cli("cp", "doc", "doc", "--at", time_us)
    assert cat(broker, "doc") == b"old"


def test_cp_keeps_blocks_and_properties_or_appends(broker, connection):
    broker.cli("put", "a", "-", "k=v", "l=w", "--block-size", 2, input="abcde")
    broker.cli("put", "b", "-", "old=1", input="old")
    copied = broker.cli("cp", "a", "b", "l=x", "--json")
    assert objects(copied) == [{"from": "a", "to": "b", "version": 1, "blocks": 3}]
    broker.cli("cp", "a", "b", "--if-version", "none", status=9)
    broker.cli("cp", "a", "b", "--append", "--from", 1, "--to", 2)
    assert listed(connection, "b", "data") == [b"ab", b"cd", b"e", b"cd"]
    assert meta(connection, "b") == {"k": "v", "l": "x"}


def test_a_slow_append_reaches_a_follower_in_whole_lines(broker):
    broker.cli("put", "log", "--append", input="first\n")
    follower = broker.spawn("cat", "log", "--follow")
    writer = broker.spawn("put", "log", "--append", "--lines", stdin=subprocess.PIPE)
    writer.feed(b"second\nthi")
    wait_until(lambda: follower.output() == "first\nsecond\n", "the second line")

    broker.restart(kill=True)
    assert writer.finish(input=b"rd\n").returncode == 0
    wait_until(lambda: follower.output() == "first\nsecond\nthird\n", "the third line")
    follower.terminate()
    assert follower.finish().returncode == 0


def test_a_stopped_put_leaves_the_old_version_and_nothing_else(broker, connection):
    broker.cli("put", "doc", input="old")
    writer = broker.spawn("put", "doc", "--block-size", 2, stdin=subprocess.PIPE)
    writer.feed(b"half")
    wait_until(lambda: ("staged", 4) in versions(connection, "doc"), "the staged blocks")
    writer.terminate()
    assert writer.finish().returncode == EXIT_SIGNAL_BASE + signal.SIGTERM
    assert versions(connection, "doc") == [("live", 3)]


@pytest.mark.parametrize("mode", [[], ["--append"]])
def test_an_upload_and_a_download_outlast_a_killed_broker(broker, mode):
    content = NOISE * 4
    writer = broker.spawn("put", "doc", "--block-size", "64KiB", *mode, stdin=subprocess.PIPE)
    writer.feed(content[:4 * MIB])
    broker.restart(kill=True)
    assert writer.finish(input=content[4 * MIB:]).returncode == 0, writer.errors()

    reader = broker.spawn("cat", "doc", stdout=subprocess.PIPE, bufsize=0)
    start = reader.stdout.read(1)
    broker.restart(kill=True)
    broker.connect().call("BLOCK.DELETE", "doc", 0, "COUNT", 1000)
    result = reader.finish(text=False)
    assert (result.returncode, start + result.stdout) == (0, content)


def test_a_read_whose_pin_ran_out_fails_and_does_not_end_early(shimmed):
    broker = shimmed.broker
    broker.cli("put", "doc", "--block-size", "64KiB", input=NOISE * 2)
    reader = broker.spawn("cat", "doc", stdout=subprocess.PIPE, bufsize=0)
    start = reader.stdout.read(1)

    with reader.suspended():
        shimmed.shim.advance(120_000)
        shimmed.call("FILE.DELETE", "doc")
        shimmed.call("ADMIN.COLLECT")

    result = reader.finish(text=False)
    assert result.returncode == 7 and b"collected" in result.stderr
    assert (NOISE * 2).startswith(start + result.stdout)


def test_a_certificate_that_may_only_write_can_put_but_not_cat(new_broker, programs, tmp_path):
    make = partial(make_certificate, programs, tmp_path, hosts=(), new_key=("-newkey", "ed25519"))
    ca, stranger = make("ca"), make("stranger")
    ada = make("ada", issuer=ca)
    broker = new_broker().start("--client-ca", ca[0])
    broker.connect().call("TOKEN.CREATE", "ada", "GRANT", "write", "doc")

    def holding(certificate, key):
        return {"BLOCKQ_CERT": certificate, "BLOCKQ_KEY": key}

    broker.cli("put", "doc", input="a\n", env=holding(*ada))
    broker.cli("put", "doc", "--append", "--lines", input="b\n", env=holding(*ada))
    assert cat(broker, "doc") == b"a\nb\n"

    # client.conf names the admin's token, which must not stand in.
    broker.cli("cat", "doc", env=holding(*ada), status=6)
    refused = broker.cli("cat", "doc", env=holding(*stranger), status=6)
    assert "certificate" in refused.stderr
    assert "ca.key" in broker.cli("cat", "doc", env=holding(ada[0], ca[1]), status=2).stderr


def test_a_word_count_over_the_splits_equals_wc(broker, programs, tmp_path):
    text = tmp_path / "manual"
    text.write_bytes(b"".join(page.read_bytes() for page in sorted(ROOT.glob("docs/*.md"))))
    broker.cli("put", "manual", text, "--lines", "--block-size", "1KiB")
    splits = objects(broker.cli("splits", "manual", "-n", 6, "--json"))
    assert len(splits) == 6

    writers = []
    for split in splits:
        reader = broker.spawn("cat", "manual", "--version", split["version"], "--from",
                              split["from"], "--to", split["to"], stdout=subprocess.PIPE)
        counter = programs.spawn("wc", "-w", stdin=reader.stdout, stdout=subprocess.PIPE)
        writers.append(broker.spawn("put", "counts", "--append", "--lines", stdin=counter.stdout))
    assert [writer.finish().returncode for writer in writers] == [0] * len(splits)

    counts = [int(line) for line in cat(broker, "counts").splitlines()]
    assert len(counts) == len(splits)
    assert sum(counts) == int(programs.run("wc", "-w", text).stdout.split()[0])
