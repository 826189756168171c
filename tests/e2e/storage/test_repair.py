"""Checking and salvaging damaged folders."""

import random
import shutil

import pytest

from helpers.cli import EXIT_CONFLICT, EXIT_STORAGE, objects, result_of
from helpers.folders import PAGE, all_blocks, digests, flip, overwrite, serve
from helpers.queues import Queues

BRANCH_FLAGS = b"\1\0"


def findings(result):
    return [line["finding"] for line in objects(result) if "finding" in line]


def salvage(broker, new_broker, target):
    before = digests(broker.data)
    found = findings(broker.cli("salvage", broker.data, target, "--json"))
    assert digests(broker.data) == before
    return found, serve(new_broker, target)


def test_a_sound_store_passes_both_checks(queues):
    queues.push("q", "abc", "de")
    assert result_of(queues.broker, "verify") == {"blocks": 1, "bytes": 5, "findings": 0}
    refusal = queues.broker.cli("verify", "--data", queues.broker.data, status=EXIT_CONFLICT)
    assert "in use" in refusal.stderr

    queues.push("q", "only in the journal")
    queues.broker.kill()
    assert result_of(queues.broker, "verify", "--data", queues.broker.data)["blocks"] == 2


def test_a_damaged_block_is_named_and_its_neighbours_are_salvaged(queues, new_broker, tmp_path):
    broker = queues.broker
    queues.push_each("q", ["before", "." * 9000 + "to be damaged", "after"])
    broker.stop()
    flip(broker.data / "store.mdb", b"to be damaged")

    named = ["block 1 of 'q' version 0: its stored bytes are damaged"]
    offline = broker.cli("verify", "--data", broker.data, "--json", status=EXIT_STORAGE)
    assert findings(offline) == named
    found, salvaged = salvage(broker, new_broker, tmp_path / "new")
    assert found == ["block 1 of 'q' version 0 is lost: its bytes are damaged"]
    assert salvaged.contents("q") == [[b"before"], [b"after"]]
    assert salvaged.push("q", "next")["block"] == b"3"

    broker.start()
    assert findings(broker.cli("verify", "--json", status=EXIT_STORAGE)) == named
    assert "block 1 of 'q'" in broker.cli("backup", tmp_path / "b", status=EXIT_STORAGE).stderr


@pytest.mark.parametrize("marker, shift, finding, name", [
    (b"/the-queue", 10, "has lost its settings", "the-queue"),
    (b"\x09the-queue", 1, "has lost its totals", "the-queue"),
    (b"the-queue", 0, "has lost its name", "lost+found/1"),
], ids=["file", "version", "every name"])
def test_blocks_outlive_the_rows_that_led_to_them(queues, new_broker, tmp_path, marker, shift,
                                                  finding, name):
    queues.push("the-queue", "a", "b")
    queues.push("the-queue", "c")
    queues.ack_next("the-queue", "RECORDS", 0)
    queues.broker.stop()
    flip(queues.broker.data / "store.mdb", marker, shift)

    queues.broker.cli("verify", "--data", queues.broker.data, status=EXIT_STORAGE)
    found, salvaged = salvage(queues.broker, new_broker, tmp_path / "new")
    assert any(finding in line for line in found), found
    assert salvaged.contents(name) == [[None, b"b"], [b"c"]]


@pytest.mark.parametrize("content", [None, b"", bytes(21), bytes(PAGE)],
                         ids=["missing", "empty", "zeroed", "long"])
def test_salvage_does_without_the_format_file(queues, new_broker, tmp_path, content):
    queues.push("q", "kept")
    queues.broker.stop()
    marker = queues.broker.data / "format"
    marker.unlink()
    if content is not None:
        marker.write_bytes(content)

    found, salvaged = salvage(queues.broker, new_broker, tmp_path / "new")
    assert len(found) == 1 and "is missing or damaged" in found[0]
    assert salvaged.contents("q") == [[b"kept"]]


def test_salvage_goes_on_past_damage_in_the_journal(queues, new_broker, tmp_path, broker):
    queues.push("q", "first")
    queues.restart()
    checkpoint = (broker.data / "store.mdb").read_bytes()
    queues.push("q", "to be damaged")
    queues.push("q", "last")
    broker.kill()

    # Had a checkpoint come meanwhile, the journal would no longer matter.
    (broker.data / "store.mdb").write_bytes(checkpoint)
    flip(broker.data / "journal", b"to be damaged")

    check = broker.cli("verify", "--data", broker.data, status=EXIT_STORAGE)
    assert "blockq salvage" in check.stdout and "is unreadable" in check.stdout
    found, salvaged = salvage(broker, new_broker, tmp_path / "new")
    assert len(found) == 1 and "of the journal are lost" in found[0]
    assert salvaged.contents("q") == [[b"first"], [b"last"]]


def test_any_damaged_page_is_reported_and_most_is_still_salvaged(queues, new_broker, tmp_path):
    broker = queues.broker
    queues.pipeline(*(
        ["QUEUE.PUSH", f"q{n % 5}", "RECORDS", random.randbytes(20 + n * 9)] for n in range(400)))
    original = {data for blocks in all_blocks(queues).values() for _, _, data in blocks}
    queues.call("ADMIN.COMPACT")
    broker.stop()
    path = broker.data / "store.mdb"
    content = path.read_bytes().rstrip(b"\0")
    content += bytes(-len(content) % PAGE)

    saved = []
    for attempt in range(5):
        start = random.randrange(2, len(content) // PAGE) * PAGE + random.choice([0, 10, 16, 16])
        path.write_bytes(content[:start] + random.randbytes(40) + content[start + 40:])
        broker.cli("verify", "--data", broker.data, status=EXIT_STORAGE)

        found, salvaged = salvage(broker, new_broker, tmp_path / str(attempt))
        kept = {data for blocks in all_blocks(salvaged).values() for _, _, data in blocks}
        assert kept <= original and (found or kept == original)
        saved.append(len(kept))
        salvaged.broker.stop()
        shutil.rmtree(tmp_path / str(attempt))
    assert sorted(saved)[1] > 350


def test_a_file_that_was_cut_short_is_salvaged_as_far_as_it_goes(queues, new_broker, tmp_path):
    queues.push("q", "early")
    queues.push("q", bytes([1]) * 2000000)
    queues.call("ADMIN.COMPACT")
    queues.broker.stop()
    path = queues.broker.data / "store.mdb"
    content = path.read_bytes()
    path.write_bytes(content[:content.rindex(bytes([1]) * 1000) - PAGE])

    queues.broker.cli("verify", "--data", queues.broker.data, status=EXIT_STORAGE)
    found, salvaged = salvage(queues.broker, new_broker, tmp_path / "new")
    assert found and [b"early"] in salvaged.contents("q") + salvaged.contents("lost+found")


def test_leaves_that_lost_their_branches_are_found_and_old_ones_are_not(queues, new_broker,
                                                                        tmp_path):
    queues.pipeline(*(["QUEUE.PUSH", "q", "RECORDS", b"%100d" % n] for n in range(900)))
    queues.restart()
    queues.call("BLOCK.DELETE", "q", 0, "COUNT", 400)
    expected = all_blocks(queues)
    queues.broker.stop()

    path = queues.broker.data / "store.mdb"
    content = bytearray(path.read_bytes()[:2000 * PAGE])
    for start in range(2 * PAGE, len(content), PAGE):
        if content[start + 10:start + 12] == BRANCH_FLAGS:
            content[start:start + PAGE] = bytes(PAGE)
    path.write_bytes(content)

    found, salvaged = salvage(queues.broker, new_broker, tmp_path / "new")
    assert "of the blocks table cannot be read" in found[0]
    assert all_blocks(salvaged) == expected


def test_salvage_does_without_the_first_pages(queues, new_broker, tmp_path, broker):
    queues.push("q", "kept")
    queues.call("ADMIN.COMPACT")
    broker.stop()
    overwrite(broker.data / "store.mdb", 0, bytes(2 * PAGE))

    assert "name a new folder" in broker.cli("salvage", broker.data, broker.data, status=2).stderr
    found, salvaged = salvage(broker, new_broker, tmp_path / "new")
    assert "the first two pages" in found[0] and salvaged.contents("q") == [[b"kept"]]


def with_longer_headers(content):
    """LMDB 1.0 has eight more bytes at the start of each page."""
    return b"".join(content[at:at + 8] + bytes(8) + content[at + 8:at + PAGE - 8]
                    for at in range(0, len(content), PAGE))


@pytest.mark.parametrize("damage", [
    with_longer_headers,
    lambda content: bytes(len(content)),
    lambda content: content[:2 * PAGE] + random.randbytes(len(content) - 2 * PAGE),
], ids=["another format", "zeros", "noise"])
def test_a_salvage_that_finds_nothing_fails(queues, new_broker, tmp_path, damage, broker):
    queues.push("q", "lost")
    broker.stop()
    database = broker.data / "store.mdb"
    database.write_bytes(damage(database.read_bytes()))

    result = broker.cli("salvage", broker.data, tmp_path / "new", status=EXIT_STORAGE)
    assert "no name and no block could be read" in result.stderr
    assert not new_broker(tmp_path / "new").try_start()


def test_a_salvage_that_finds_only_zones_fails_and_keeps_them(queues, new_broker, tmp_path, broker):
    queues.call("ZONE.SET", "kept", "quota", 5)
    queues.call("ADMIN.COMPACT")
    broker.stop()
    assert findings(broker.cli("salvage", broker.data, tmp_path / "sound", "--json")) == []
    overwrite(broker.data / "store.mdb", 0, bytes(2 * PAGE))

    result = broker.cli("salvage", broker.data, tmp_path / "new", status=EXIT_STORAGE)
    assert "has at most tokens and zones" in result.stderr
    assert "kept" in new_broker(tmp_path / "new").start().cli("zone", "list").stdout


def test_a_record_that_goes_on_its_own_is_read_on_its_own(shimmed):
    """Else a large block would be read once for each record, and here be parked at the first."""
    shimmed.call("QUEUE.SET", "q", "max-deliveries", 1)
    shimmed.push("q", "first", bytes(2 * PAGE) + b"to be damaged")
    shimmed.advance(shimmed.lease("q")["ttl"])
    shimmed.broker.stop()
    flip(shimmed.broker.data / "store.mdb", b"to be damaged")
    queues = Queues(shimmed.broker.start())

    lease = queues.lease("q")
    assert lease["records"] == [b"first", None]
    queues.call("QUEUE.ACK", "q", lease["token"])
    assert queues.lease("q") is None
    assert queues.stats("q", "parked") == 1
