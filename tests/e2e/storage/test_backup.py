"""Backups, restores and the segment commands. test_model.py restores every kind of state too."""

import random
from functools import partial

import pytest

from helpers.cli import EXIT_CONFLICT, EXIT_LOCAL_IO, EXIT_STORAGE, EXIT_USAGE, column, result_of
from helpers.faults.checker import Checker
from helpers.folders import all_blocks, flip, serve
from helpers.harness import BLOCKQD, MIB, SEED, file_size_limit, in_background, wait_until
from helpers.queues import Queues
from helpers.shim import SYNC_FAIL_ONCE, Shim
from helpers.wire import ReplyError


def churn(queues, n):
    queues.push("jobs", b"%d" % n, random.randbytes(3000))
    queues.push(f"files/{n % 7}", n)
    if n % 3 == 0:
        queues.ack_next("jobs")
        queues.call("FILE.DELETE", f"files/{n % 5}")


def test_each_backup_of_a_chain_restores_the_state_at_its_time(queues, new_broker, tmp_path):
    broker = queues.broker
    queues.call("ZONE.SET", "", "keep-blocks", 10**9)
    queues.push_each("bulk", [random.randbytes(MIB)] * 12)

    chain, results = [], []
    with in_background(partial(churn, Queues(broker))) as rounds:
        for n in range(3):
            seen = len(rounds)
            wait_until(lambda: len(rounds) > seen + 20, "the load to go on")
            base = ("--base", chain[-1]) if chain else ()
            chain.append(tmp_path / f"{n}.bqs")
            results.append(result_of(broker, "backup", chain[-1], *base))
            queues.call("BLOCK.DELETE", "bulk", n)

    assert results[0]["size"] > 12 * MIB > 2 * results[2]["size"]
    for n, result in enumerate(results):
        broker.cli("segment", "verify", chain[n])
        broker.cli("restore", *reversed(chain[:n + 1]), "--data", tmp_path / f"data{n}")
        restored = serve(new_broker, tmp_path / f"data{n}")
        assert all_blocks(restored) == all_blocks(queues, "AT", result["time"])
        assert all_blocks(restored, "AT", results[0]["time"])["bulk"][0][0] == b"0"


def test_a_prefix_backup_has_nothing_of_other_names(queues, new_broker, tmp_path):
    queues.call("ZONE.SET", "", "quota", 1000)
    queues.call("ZONE.SET", "other", "backoff", 1)
    secret = queues.call("TOKEN.CREATE", "team", "GRANT", "admin", "a/")
    for name in ("a/q", "other/secret-name", "b"):
        queues.push(name, f"record of {name}", options=("KEY", f"key of {name}"))

    team = {"BLOCKQ_TOKEN": secret.decode()}
    queues.broker.cli("backup", tmp_path / "0", "--prefix", "a/", env=team)
    queues.call("FILE.RENAME", "b", "a/b")
    queues.broker.cli("backup", tmp_path / "1", "--base", tmp_path / "0", env=team)
    assert not any(b"other" in (tmp_path / name).read_bytes() for name in "01")

    queues.broker.cli("restore", tmp_path / "0", tmp_path / "1", "--data", tmp_path / "data")
    restored = serve(new_broker, tmp_path / "data")
    assert restored.contents("a/b") == [[b"record of b"]]
    assert restored.push("a/q", "record of a/q", options=("KEY", "key of a/q"))["duplicate"] == 1
    assert restored.call("ZONE.GET", "")["used"] == 24
    assert restored.call("TOKEN.LIST")["tokens"] == []


@pytest.mark.parametrize("prefix", ["", "client-0/"], ids=["whole", "prefix"])
def test_a_chain_restores_groups_limits_subscriptions_and_deaths(queues, new_broker, tmp_path,
                                                                 prefix):
    broker, checker = queues.broker, Checker(SEED)
    chain, checkers = [], []
    for n in range(2):
        assert checker.work(broker, 200)
        options = ("--base", chain[-1]) if chain else ("--prefix", prefix) if prefix else ()
        chain.append(tmp_path / f"{n}.bqs")
        broker.cli("backup", chain[-1], *options)
        checkers.append(checker.as_of(checker.clock.now()))

    for n, then in enumerate(checkers):
        broker.cli("restore", *chain[:n + 1], "--data", tmp_path / f"data{n}")
        restored = new_broker(tmp_path / f"data{n}").start()
        then.check(restored)
        assert then.work(restored, 50)


def test_a_prefix_backup_ends_the_links_that_lead_out_of_it(queues, new_broker, tmp_path):
    for topic, queue in (("a/topic", "a/q"), ("a/topic", "b/q"), ("b/topic", "a/q")):
        queues.call("QUEUE.SUBSCRIBE", topic, queue)
    queues.call("QUEUE.SET", "a/q", "dead-letter", "b/dead")
    queues.call("QUEUE.SET", "b/q", "dead-letter", "a/dead")
    queues.push("a/topic", "died")
    for name in ("a/q", "b/q"):
        queues.nack_next(name, "DEAD")
    queues.broker.cli("backup", tmp_path / "a", "--prefix", "a/")

    queues.broker.cli("restore", tmp_path / "a", "--data", tmp_path / "data")
    restored = serve(new_broker, tmp_path / "data")
    restored.push("a/topic", "inside")
    restored.push("b/topic", "outside")
    assert (restored.contents("a/q"), restored.contents("b/q")) == ([[b"inside"]], [])
    assert restored.call("RECORD.INFO", "a/q", "0-0-0")["state"] == b"finished"
    restored.ack_next("a/dead")
    restored.call("FILE.DELETERANGE", "PREFIX", "")
    restored.broker.cli("verify")


def test_a_whole_backup_keeps_tokens_but_no_secret(queues, new_broker, tmp_path):
    secret = queues.call("TOKEN.CREATE", "app", "GRANT", "read", "")
    queues.broker.cli("backup", tmp_path / "all")
    assert secret[4:] not in (tmp_path / "all").read_bytes()
    assert (tmp_path / "all").stat().st_mode & 0o077 == 0
    queues.broker.cli("restore", tmp_path / "all", "--data", tmp_path / "data")
    assert serve(new_broker, tmp_path / "data").call("AUTH", secret) == "OK"


def test_restore_refuses_a_broken_chain_and_a_folder_with_a_store(queues, new_broker, tmp_path):
    broker, (full, first, second, target) = queues.broker, (tmp_path / name for name in "012d")
    broker.cli("backup", full)
    broker.cli("backup", first, "--base", full)
    broker.cli("backup", second, "--base", first)
    assert "exists" in broker.cli("backup", full, status=EXIT_CONFLICT).stderr

    for files in ([full, second], [first, second], [full, first, first]):
        refusal = broker.cli("restore", *files, "--data", target, status=EXIT_USAGE)
        assert "the chain is broken" in refusal.stderr and not target.exists()

    queues.push("q", "x")
    refusal = broker.cli("restore", full, "--data", broker.data, status=EXIT_CONFLICT)
    assert "in use" in refusal.stderr
    broker.stop()
    refusal = broker.cli("restore", full, "--data", broker.data, status=EXIT_CONFLICT)
    assert "holds a store" in refusal.stderr

    target.mkdir()
    (target / "journal").write_text("dear diary")
    broker.cli("restore", full, "--data", target, status=EXIT_CONFLICT)
    assert (target / "journal").read_text() == "dear diary"

    other = new_broker().start()
    refusal = other.cli("backup", tmp_path / "3", "--base", second, status=EXIT_CONFLICT)
    assert "take a full backup" in refusal.stderr


def test_a_restore_that_failed_is_never_served_and_can_be_run_again(queues, new_broker, programs,
                                                                    tmp_path):
    queues.push("q", "to be damaged")
    good, bad, data = tmp_path / "good", tmp_path / "bad", tmp_path / "data"
    queues.broker.cli("backup", good)
    bad.write_bytes(good.read_bytes())
    flip(bad, b"to be damaged")

    report = queues.broker.cli("segment", "verify", bad, status=EXIT_STORAGE)
    finding, _ = report.stdout.splitlines()
    assert finding.startswith("block 0 of 'q' version 0: ")
    queues.broker.cli("restore", bad, "--data", data, status=EXIT_STORAGE)
    refusal = programs.run(BLOCKQD, "--data", data, "--listen", "127.0.0.1:0", status=1)
    assert "did not finish" in refusal.stderr

    queues.broker.cli("restore", good, "--data", data)
    assert serve(new_broker, data).contents("q") == [[b"to be damaged"]]


def test_a_backup_that_cannot_be_written_leaves_nothing(queues, tmp_path):
    queues.push("q", random.randbytes(3 * MIB))
    queues.broker.cli("backup", tmp_path / "b", status=EXIT_LOCAL_IO,
                      preexec_fn=file_size_limit(MIB))
    assert list(tmp_path.iterdir()) == []


def test_a_segment_is_read_with_no_broker(queues, tmp_path):
    broker, path = queues.broker, tmp_path / "b"
    queues.push("docs/a", "packed " * 100, "too", options=("COMPRESS", "zstd"))
    for record in "xyz":
        queues.push("jobs", record, record * 2)
    backup = result_of(broker, "backup", path, "--offset-bits", 38)
    refusal = broker.cli("backup", tmp_path / "narrow", "--offset-bits", 55, status=EXIT_USAGE)
    assert "choose fewer bits" in refusal.stderr
    broker.stop()

    info = result_of(broker, "segment", "info", path)
    assert (info["uuid"], info["offset_bits"]) == (backup["uuid"], 38)
    assert info["metadata"]["kind"] == "backup"
    assert column(broker, "name", "segment", "ls", path) == ["docs/a", "jobs", "jobs", "jobs"]
    assert broker.cli("segment", "cat", path, "--name", "docs/a").stdout == "packed " * 100 + "too"
    one = ("--name", "jobs", "--version", 0, "--block", 1, "--format", "lines")
    assert broker.cli("segment", "cat", path, *one).stdout == "y\nyy\n"
    broker.cli("segment", "cat", path, "--name", "job", status=7)
    assert "  42          4TiB           4MiB  the default" in broker.cli("segment", "bits").stdout


def burst(queues):
    queues.push_each("q", [bytes(MIB)] * 16)
    for lease in queues.call("QUEUE.LEASE", "q", "COUNT", 16):
        queues.call("QUEUE.ACK", "q", lease["token"])


def test_a_stalled_backup_is_cut_off_before_the_file_grows_without_bound(queues):
    stalled = queues.broker.connect(protocol=3)
    stalled.call("ADMIN.BACKUP")
    for _ in range(60):
        burst(queues)
        if "cut off a backup" in queues.broker.log():
            break
    assert "the store grew too much" in stalled.error("ADMIN.NEXT")

    # Where the checkpoints fall can still add a step. With the snapshot open, each burst would.
    store = queues.broker.data / "store.mdb"
    size = store.stat().st_size
    for _ in range(12):
        burst(queues)
    assert store.stat().st_size < min(size + 96 * MIB, 512 * MIB)


def test_an_idle_backup_is_cut_off_and_one_that_reads_is_not(shimmed):
    idle, active = shimmed.broker.connect(protocol=3), shimmed.broker.connect(protocol=3)
    shimmed.push_each("q", [bytes(MIB)] * 4)
    for connection in (idle, active):
        connection.call("ADMIN.BACKUP")
    for _ in range(2):
        shimmed.advance(40000)
        assert active.call("ADMIN.NEXT")[1] == {"finished": 0}
    assert idle.error("ADMIN.NEXT").startswith("STALE the snapshot was cut off")


def test_a_backup_ends_with_the_login_that_began_it(queues):
    secret = queues.call("TOKEN.CREATE", "reader", "GRANT", "read", "")
    queues.call("ADMIN.BACKUP")
    queues.call("AUTH", secret)
    with pytest.raises(ReplyError, match="no backup or check under way"):
        queues.call("ADMIN.NEXT")


def test_a_backup_whose_sync_fails_leaves_no_file(queues, tmp_path_factory, tmp_path):
    shim = Shim(folder=tmp_path_factory.mktemp("shim"))
    shim.set_syncs(SYNC_FAIL_ONCE)
    refusal = queues.broker.cli("backup", tmp_path / "all", env=shim.env, status=EXIT_LOCAL_IO)
    assert "Input/output error" in refusal.stderr and not any(tmp_path.iterdir())
