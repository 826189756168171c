"""The search index on a disk that fills up."""

import os
import shutil
from types import SimpleNamespace

from queues import Queues
from small_disk import SmallDisk

MIB = 1024 * 1024


def search(queues, word):
    page = queues.call("FILE.SEARCH", word, "WAIT", 60000)
    return [hit["name"] for hit in page["hits"]], page["complete"]


def test_the_index_leaves_the_store_its_room(programs, new_broker, tmp_path):
    disk = SmallDisk(programs, tmp_path, "tmpfs", 140 * MIB)
    broker = new_broker(disk.path / "data")

    # SQLite resolves links, so the broker has to run where the disk is mounted.
    broker.programs = SimpleNamespace(
        spawn=lambda *command, **options: programs.spawn(*disk.inside, *command, **options))
    queues = Queues(broker.start())
    queues.push("early", "needle")
    queues.call("FILE.INDEX", "early")
    assert search(queues, "needle") == ([b"early"], 1)

    # Copies share their bytes in the store, and each takes room of its own in the index.
    queues.push("text", os.urandom(MIB).hex("\n", 200))
    for number in range(40):
        queues.call("BLOCK.COPY", "text", f"copy{number}")
        queues.call("FILE.INDEX", f"copy{number}")
    broker.wait_for_log("the search index cannot grow")
    assert shutil.disk_usage(disk.path).free >= 32 * MIB
    queues.push("jobs", bytes(10 * MIB))
    assert search(queues, "needle") == ([b"early"], 0)

    filler = disk.fill()
    queues.restart(kill=True)
    assert search(queues, "needle") == ([b"early"], 0)
    queues.call("FILE.DELETERANGE", "PREFIX", "copy")
    filler.unlink()
    queues.call("ADMIN.REINDEX")
    assert search(queues, "needle") == ([b"early"], 1)
