"""What each release stored must open whole.

`formats/N.tar.xz` is what `write_sample` made in format N, and is never changed. For a new format,
copy `sample.tar.xz` there from the temporary folder of the test named "today".
"""

import tarfile
from pathlib import Path

import pytest

from queues import Queues
from shim import WALL, Shim

SAMPLES = sorted(Path(__file__).with_name("formats").glob("*.tar.xz"))
LONGEST_MS = 10 * 365 * 24 * 3600 * 1000
LONG = b"compressible " * 1000
CONFIGURATION = "max-connections = 100\nlog-level = info\nlog-format = text\nplaintext = false\n"


def fill_queues(queues):
    queues.call("QUEUE.SET", "jobs", "order", "strict", "dedup-window", LONGEST_MS)
    queues.push("jobs", "acked", "dead", "left", options=("KEY", "k"))
    token = queues.lease("jobs")["token"]
    queues.call("QUEUE.ACK", "jobs", token, "RECORDS", 0)
    queues.call("QUEUE.NACK", "jobs", token, "REASON", "why", "DEAD", "RECORDS", 1)
    queues.call("QUEUE.NACK", "jobs", token, "DELAY", 0)
    queues.push("later", "x", options=("DELAY", LONGEST_MS))


def fill_files(queues):
    queues.call("ZONE.SET", "docs/", "compression", "zstd", "keep-versions", LONGEST_MS)
    for content in (b"first", LONG):
        queues.call("FILE.CREATE", "docs/a", "REPLACE", "META", "colour", "red")
        queues.call("BLOCK.WRITE", "docs/a", 7, "DATA", content)
    queues.call("TOKEN.CREATE", "app", "GRANT", "read", "docs/")


def write_sample(queues, folder):
    """The queues are in the tables and the full backup; the rest, in the journal and the other."""
    broker = queues.broker
    folder.mkdir()
    queues.push("archived", "one", "two")
    broker.cli("drain", "archived", "--archive", folder / "archive")
    fill_queues(queues)
    broker.cli("backup", folder / "full.bqs")
    fill_files(queues)
    broker.cli("backup", folder / "incremental.bqs", "--base", folder / "full.bqs")
    queues.push("journalled", "x")
    broker.kill()
    (folder / "blockqd.conf").write_text(CONFIGURATION)

    def anonymous(member):
        member.uname = member.gname = ""
        return member

    with tarfile.open(folder / "sample.tar.xz", "w:xz", preset=0) as sample:
        for name in ("archive", "full.bqs", "incremental.bqs", "blockqd.conf"):
            sample.add(folder / name, name, filter=anonymous)
        for name in ("format", "store.mdb", "journal"):
            sample.add(broker.data / name, f"data/{name}", filter=anonymous)
    return folder / "sample.tar.xz"


def check_content(queues):
    assert queues.call("QUEUE.GET", "jobs")["order"] == b"strict"
    assert queues.push("jobs", "acked", "dead", "left", options=("KEY", "k"))["duplicate"] == 1
    lease = queues.lease("jobs")
    assert (lease["records"], lease["deliveries"]) == ([None, None, b"left"], 2)
    assert queues.contents("jobs.dead") == [[b"dead"]]
    assert queues.stats("later", "delayed") == 1

    assert queues.call("BLOCK.READ", "docs/a", 7) == LONG
    assert queues.call("FILE.META", "docs/a")["colour"]["value"] == b"red"
    queues.call("FILE.RESTORE", "docs/a", "VERSION", 0)
    assert queues.call("BLOCK.READ", "docs/a", 7) == b"first"
    assert [token["name"] for token in queues.call("TOKEN.LIST")["tokens"]] == [b"app"]


def check_sample(sample, new_broker, folder):
    with tarfile.open(sample) as packed:
        packed.extractall(folder)

    def serve_at_its_time(data, *flags):
        """With today's clock, the sample's delays and history would one day have run out."""
        broker = new_broker(data)
        Shim(broker).controls[WALL] = int((folder / "blockqd.conf").stat().st_mtime + 1) * 10**6
        return Queues(broker.start(*flags))

    queues = serve_at_its_time(folder / "data", "--config", folder / "blockqd.conf")
    queues.broker.cli("verify")
    check_content(queues)
    assert queues.contents("journalled") == [[b"x"]]
    queues.broker.cli("load", folder / "archive", "loaded")
    assert queues.contents("loaded") == [[b"one", b"two"]]

    queues.broker.cli("restore", *folder.glob("*.bqs"), "--data", folder / "restored")
    check_content(serve_at_its_time(folder / "restored"))


def test_today(queues, new_broker, tmp_path):
    check_sample(write_sample(queues, tmp_path / "made"), new_broker, tmp_path / "opened")
    newest = (queues.broker.data / "format").read_text().split()[-1]
    assert f"{newest}.tar.xz" in [sample.name for sample in SAMPLES]


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: sample.name)
def test_a_released_format(sample, new_broker, tmp_path):
    check_sample(sample, new_broker, tmp_path)
