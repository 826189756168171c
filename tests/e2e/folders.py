"""Looking into data folders and damaging them, for the tests of backups and repairs."""

import hashlib

from queues import Queues

PAGE = 4096


def flip(path, marker, shift=0):
    """Flips a bit `shift` bytes into every copy of the marker in the file."""
    content = bytearray(path.read_bytes())
    position = content.find(marker)
    assert position >= 0
    while position >= 0:
        content[position + shift] ^= 1
        position = content.find(marker, position + len(marker))
    path.write_bytes(content)


def files_with(folder, marker):
    return [path.name for path in folder.iterdir()
            if path.is_file() and marker in path.read_bytes()]


def digests(folder):
    return {path.name: (hashlib.sha256(path.read_bytes()).digest(), path.stat().st_mtime_ns)
            for path in folder.iterdir() if path.is_file()}


def serve(new_broker, folder):
    """A broker on a folder that was restored or salvaged, and has passed a check."""
    queues = Queues(new_broker(folder).start())
    queues.broker.cli("verify")
    return queues


def all_blocks(queues, *place):
    """The id, time and bytes of each block of each name's current version."""
    found = {}
    for file in queues.call("FILE.LIST", "COUNT", 1000, *place)["files"]:
        blocks, start = found.setdefault(file["name"].decode(), []), 0
        while start is not None:
            page = queues.call("BLOCK.LIST", file["name"], *place, "FROM", start, "COUNT", 1000,
                               "DATA")
            blocks += [(block["block"], block["time"], block["data"]) for block in page["blocks"]]
            start = page["next"]
    return found
