"""The commands on names, versions, history, blocks and zones."""

import os
import signal

import pytest

from helpers.cli import column, objects, read_until, result_of
from helpers.queues import ack_next, push, push_each, records, stats
from helpers.shim import SYNC_NORMAL
from helpers.wire import DEADLINE_S

EVERY_BYTE = bytes(range(256))
BLOCK_BYTES_MAX = 64 << 20


def now(connection):
    return stats(connection, "any")["time"]


def push_and_ack(connection, queue, record):
    push(connection, queue, record)
    ack_next(connection, queue)


def test_create_starts_a_version_beside_the_others_or_in_their_place(broker, connection):
    assert result_of(broker, "create", "jobs", "--if-version", "none")["version"] == 0
    push(connection, "jobs", "old")
    broker.cli("create", "jobs", "--if-version", "none", status=9)
    assert result_of(broker, "create", "jobs", "batch=b") == {"name": "jobs", "version": 1}
    assert stats(connection, "jobs")["records"] == 1
    assert broker.cli("meta", "jobs").stdout == "batch=b\n"

    broker.cli("create", "jobs", "--replace")
    rows = broker.cli("versions", "jobs").stdout.splitlines()
    assert [row.split()[1] for row in rows] == ["STATE", "deleted", "deleted", "current"]
    broker.cli("versions", "jbos", "--json", status=7)


def test_versions_pages_through_everything(broker, connection):
    connection.pipeline(*[("FILE.CREATE", "report")] * 1003, ("FILE.CREATE", "report", "STAGED"))
    assert column(broker, "version", "versions", "report") == list(range(1003))
    assert column(broker, "state", "versions", "report", "--staged")[-1] == "staged"


def test_meta_changes_only_what_is_named_and_shows_the_past(broker, connection):
    connection.call("FILE.CREATE", "report", "META", "kept", "1", "owner", "ana")
    then = now(connection)
    shown = broker.cli("meta", "report", "--remove", "owner", "url=a=b", "empty=").stdout
    assert shown == "empty=\nkept=1\nurl=a=b\n"
    past = result_of(broker, "meta", "report", "--at", then)["meta"]
    assert {key: past[key]["value"] for key in past} == {"kept": "1", "owner": "ana"}

    broker.cli("meta", "reprot", "a=b", status=7)
    assert column(broker, "name", "ls") == ["report"]


def test_properties_are_shown_whole_and_stay_text(broker, connection):
    connection.call("FILE.CREATE", "report", "META", "note", "\x1b[2J\0" + "x" * 20_000)
    for words in (["meta", "report"], ["info", "report"], ["ls", "--meta"]):
        assert r"note=\x1b[2J\x00" + "x" * 20_000 + "\n" in broker.cli(*words).stdout


def test_the_times_that_info_shows_read_back_exactly(broker, connection):
    push(connection, "log", "x" * 2048)
    facts = dict(line.split(None, 1) for line in broker.cli("info", "log").stdout.splitlines())
    assert (facts["size"], facts["next"]) == ("2048 (2.0KiB)", "1")
    push(connection, "log", "y")
    past = result_of(broker, "info", "log", "--at", facts["updated"], env={"TZ": "EST5"})
    assert past["size"] == 2048


def test_ls_takes_a_range_and_a_time(broker, connection):
    for name in "abcd":
        push(connection, name, "four")
    then = now(connection)
    connection.call("FILE.DELETE", "a")
    assert column(broker, "name", "ls", "--from", "c", "--to", "d") == ["c"]
    assert broker.cli("ls", "b").stdout.split()[-2:] == ["4B", "b"]
    rows = broker.cli("ls", "--at", then, "--to", "c").stdout.splitlines()
    assert [row.split()[-1] for row in rows] == ["NAME", "a", "b"]


def test_each_split_names_its_version_and_its_blocks(broker, connection):
    push_each(connection, "corpus", ["word"] * 4)
    same = {"name": "corpus", "version": 0, "blocks": 2, "size": 8}
    assert objects(broker.cli("splits", "corpus", "-n", 2, "--json")) == \
        [same | {"from": "0", "to": "2"}, same | {"from": "2", "to": "4"}]


def test_mv_never_merges_and_replaces_only_when_told(broker, connection):
    push(connection, "new", "a")
    push(connection, "index", "b")
    assert "blockq move" in broker.cli("mv", "new", "index", status=9).stderr
    broker.cli("mv", "new", "index", "--replace", "--if-version", 5, status=9)
    assert records(connection, "index") == [b"b"]
    assert result_of(broker, "mv", "new", "index", "--replace") == \
        {"from": "new", "to": "index", "version": 1}
    assert (records(connection, "new"), records(connection, "index")) == ([], [b"a"])


def test_undelete_undoes_the_last_rm_with_the_same_version_current(broker, connection):
    connection.pipeline(*[("FILE.CREATE", "jobs")] * 3, ("FILE.DELETE", "jobs", "VERSION", 0),
                        ("FILE.DELETE", "jobs", "VERSION", 2))
    assert result_of(broker, "undelete", "jobs", "--version", 0)["version"] == 0
    push(connection, "jobs", "a")

    assert "for 1d, 'blockq undelete'" in broker.cli("rm", "jobs", "--yes").stderr
    assert result_of(broker, "undelete", "jobs") == {"name": "jobs", "version": 0, "versions": 2}
    assert column(broker, "state", "versions", "jobs") == ["live", "live", "deleted"]
    assert column(broker, "current", "versions", "jobs") == [1, 0, 0]
    assert records(connection, "jobs") == [b"a"]


def test_rm_promises_no_way_back_where_there_is_none(broker, connection):
    connection.call("ZONE.SET", "", "keep-versions", 0)
    push(connection, "jobs", "a")
    assert "for good" in broker.cli("rm", "jobs", status=14).stderr
    assert broker.cli("rm", "jobs", "--yes").stderr == ""


def test_rm_of_a_range_deletes_only_what_it_asked_about(broker, connection, terminal):
    user, device = terminal
    for name in ("log", "logs/1", "logs/2", "logs/4", "logs/5"):
        push(connection, name, "x")
    process = broker.spawn("rm", "--prefix", "logs/", "--from", "logs/2", "--to", "logs/5",
                           stdin=device, stderr=device)
    assert b"2 names with 2B, starting at 'logs/2'" in read_until(user, b"[y/N]")
    push(connection, "logs/3", "made while it asks")
    os.write(user, b"y\n")
    assert process.wait(DEADLINE_S) == 0
    assert column(broker, "name", "ls") == ["log", "logs/1", "logs/3", "logs/5"]
    assert result_of(broker, "rm", "--prefix", "logs/", "--yes") == {"names": 3}


def test_collect_ends_the_history_of_a_prefix(broker, connection):
    for name in ("a", "b"):
        connection.pipeline(("FILE.CREATE", name), ("FILE.DELETE", name))
    broker.cli("collect", status=14)
    broker.cli("collect", "", "--yes", status=2)
    assert result_of(broker, "collect", "--until", "1h", "--yes")["items"] == 0
    assert result_of(broker, "collect", "a", "--yes") == {"prefix": "a", "items": 1}
    broker.cli("undelete", "a", status=7)
    broker.cli("undelete", "b")


def test_replay_takes_a_span_of_time(broker, connection):
    push_and_ack(connection, "other", "not kept")
    assert "zone set other keep-blocks" in broker.cli("replay", "other").stderr
    assert "zone set other keep-blocks" in \
        broker.cli("replay", "other", "--since", "1h", status=7).stderr
    assert "keep-blocks" not in broker.cli("replay", "missing", status=7).stderr

    connection.call("ZONE.SET", "jobs", "keep-blocks", 3_600_000)
    times = []
    for record in "abc":
        push_and_ack(connection, "jobs", record)
        push(connection, "tick", "")
        times.append(now(connection))
    broker.cli("replay", "jobs", "audit", "--since", times[0], "--until", times[1])
    assert records(connection, "audit") == [b"b"]
    assert result_of(broker, "replay", "jobs", "--since", "10m") == \
        {"from": "jobs", "to": "jobs", "blocks": 3}


@pytest.mark.parametrize("words", [("replay", "jobs", "again", "--since", "10m"),
                                   ("block", "copy", "jobs", "again")])
def test_a_stopped_bulk_command_says_how_to_go_on_without_doubles(shimmed, words):
    broker, shim = shimmed.broker, shimmed.shim
    connection = broker.connect()
    connection.call("ZONE.SET", "jobs", "keep-blocks", 3_600_000)
    push_and_ack(connection, "jobs", "a")
    push(connection, "jobs", "a")

    with shim.holding_next_sync():
        process = broker.spawn(*words)
    process.send_signal(signal.SIGINT)
    stopped = process.finish()
    shim.set_syncs(SYNC_NORMAL)
    assert stopped.returncode == 130

    advice = stopped.stderr.replace(",", "").split()
    options = [f"{word}={advice[index + 1]}" for index, word in enumerate(advice) if "--" in word]
    assert result_of(broker, *words[:words.index("again") + 1], *options)["blocks"] == 1
    assert records(connection, "again") == [b"a"]


def test_bytes_go_in_and_out_unchanged(broker, tmp_path):
    (tmp_path / "part").write_bytes(EVERY_BYTE * 1000)
    assert result_of(broker, "block", "append", "f", tmp_path / "part", "--compress", "zstd") == \
        {"name": "f", "block": "0"}
    broker.cli("block", "append", "f", input="")

    def read(*words):
        return broker.cli("block", "read", "f", *words, text=False).stdout

    assert read(0) == EVERY_BYTE * 1000
    assert read(0, "--offset", 254, "--length", 3) == b"\xfe\xff\x00"
    assert read(0, "--offset", 255_999) == b"\xff"
    assert read(1) == b""
    assert column(broker, "codec", "block", "list", "f") == ["zstd", "none"]
    assert "no block 2" in broker.cli("block", "read", "f", 2, status=7).stderr


def test_input_that_is_too_large_or_missing_stores_nothing(broker, tmp_path):
    with (tmp_path / "large").open("wb") as large:
        large.truncate(BLOCK_BYTES_MAX + 1)
    assert "blockq put" in broker.cli("block", "append", "f", tmp_path / "large", status=2).stderr
    broker.cli("block", "write", "f", 0, tmp_path / "missing", status=4)
    assert column(broker, "name", "ls") == []


def test_an_append_with_a_key_is_stored_once(broker, connection):
    for _ in range(2):
        broker.cli("block", "append", "f", "--key", "k", input="once")
    assert records(connection, "f") == [b"once"]


def test_write_replaces_only_when_told(broker, connection):
    write = ("block", "write", "f", 7)
    assert result_of(broker, *write, input="a") == {"name": "f", "block": "7", "replaced": 0}
    assert "--replace" in broker.cli(*write, input="b", status=9).stderr
    first = result_of(broker, "block", "info", "f", 7)["time"]
    assert result_of(broker, *write, "--if-time", first, input="c")["replaced"] == 1
    broker.cli(*write, "--if-time", first, input="d", status=9)
    assert records(connection, "f") == [b"c"]
    assert "replaced block 7" in broker.cli(*write, "--replace", input="e").stdout


def test_skip_uses_up_ids(broker):
    assert result_of(broker, "block", "skip", "f", 3, "--if-next", 0) == {"name": "f", "next": "3"}
    broker.cli("block", "skip", "f", 3, "--if-next", 0, status=9)
    broker.cli("block", "append", "f", input="a")
    assert [result_of(broker, "block", "info", "f", block)["status"] for block in (2, 3, 4)] == \
        ["gone", "live", "unissued"]


def test_a_terminal_gets_text_only(broker, connection, terminal):
    user, device = terminal
    push(connection, "f", b"one\n", b"\x1b[2J\xff end")
    broker.cli("block", "read", "f", 0, stdout=device)
    assert read_until(user, b"end\r\n") == b"one\r\n\\x1b[2J\\xff end\r\n"
    assert result_of(broker, "block", "read", "f", 0, "--records")["records"][0] == "one\n"


def test_the_head_is_read_and_then_deleted(broker, connection):
    push(connection, "f", "a")
    assert result_of(broker, "block", "head", "f") == {"name": "f", "block": "0", "data": "a"}
    broker.cli("block", "delete-head", "f", status=14)
    broker.cli("block", "delete-head", "f", "--if-id", 1, "--yes", status=9)
    assert result_of(broker, "block", "delete-head", "f", "--yes") == {"name": "f", "block": "0"}
    broker.cli("block", "head", "f", status=12)
    broker.cli("block", "delete-head", "f", "--yes", status=12)


def test_delete_head_spares_a_block_that_became_first_while_it_asked(broker, connection, terminal):
    user, device = terminal
    push_each(connection, "f", "ab")
    process = broker.spawn("block", "delete-head", "f", stdin=device, stderr=device)
    assert b"block 0 of 'f'" in read_until(user, b"[y/N]")
    connection.call("BLOCK.DELETEHEAD", "f")
    os.write(user, b"y\n")
    assert process.wait(DEADLINE_S) == 9
    assert records(connection, "f") == [b"b"]


def test_list_copy_and_delete_take_ranges(broker, connection):
    connection.pipeline(*[("BLOCK.APPEND", "f", "DATA", number) for number in range(1010)])
    assert column(broker, "block", "block", "list", "f", "--from", 2, "--to", 1008) == \
        [str(number) for number in range(2, 1008)]
    assert result_of(broker, "block", "copy", "f", "g", "--from", 5, "--to", 7)["blocks"] == 2
    assert records(connection, "g") == [b"5", b"6"]

    assert "blocks 1 to 1008" in broker.cli("block", "delete", "f", 1, "-n", 1008, status=14).stderr
    assert result_of(broker, "block", "delete", "f", 1, "-n", 1008, "--yes")["blocks"] == 1008
    broker.cli("block", "delete", "f", 0, "--yes")
    broker.cli("block", "delete", "f", 0, "--yes", status=7)
    assert records(connection, "f") == [b"1009"]


def test_a_zone_takes_units_and_shows_what_it_would_take(broker, connection):
    assert result_of(broker, "zone", "set", "a/", "quota=2MiB", "keep-blocks", "1.5h") == \
        {"prefix": "a/", "settings": {"keep-blocks": 5_400_000, "quota": 2 << 20}, "used": 0}
    push(connection, "a/file", "x" * 1024)
    assert broker.cli("zone", "get", "a/").stdout == \
        "keep-blocks     1h30m\nquota           2MiB\n(1.0KiB of the quota is used)\n"
    assert result_of(broker, "zone", "set", "a/", "quota=")["settings"].keys() == {"keep-blocks"}


def test_policy_says_where_each_value_comes_from(broker):
    broker.cli("zone", "set", "", "compression=zstd", "backoff=2s")
    broker.cli("zone", "set", "a/", "backoff=3s", "lease-ttl=4s")
    broker.cli("set", "a/jobs", "lease-ttl=5s")
    lines = broker.cli("zone", "policy", "a/jobs").stdout.splitlines()
    assert {"compression zstd zone ''", "backoff 3s zone 'a/'", "lease-ttl 5s queue",
            "keep-versions 1d default"} <= {" ".join(line.split()) for line in lines}
    assert result_of(broker, "zone", "policy", "a/jobs")["policy"]["backoff"] == \
        {"value": 3000, "source": "zone", "zone": "a/"}


def test_a_max_age_and_a_deletion_need_a_yes(broker, connection):
    push(connection, "a/file", "x")
    assert "older than 1d" in broker.cli("zone", "set", "a/", "MAX-AGE", "1d", status=14).stderr
    assert column(broker, "prefix", "zone", "list") == []
    broker.cli("zone", "set", "a/", "max-age=1d", "--yes")
    broker.cli("zone", "set", "", "max-age=0")

    broker.cli("zone", "delete", "a/", status=14)
    assert column(broker, "prefix", "zone", "list") == ["", "a/"]
    broker.cli("zone", "delete", "a/", "--yes")
    broker.cli("zone", "delete", "a/", "--yes", status=7)
    assert records(connection, "a/file") == [b"x"]
